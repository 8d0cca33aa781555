"""A scenario with `[[station]]` tables, divided into an ordinary scenario for each station."""

from collections.abc import Sequence
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from safetrack_common.errors import InputError
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.schema import LabelsTable, Scenario
from safetrack_common.scenario.table import HalfSpaces, Rows, Table
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.scenario.tables.limits import LimitsTable
from safetrack_common.scenario.tables.station import StationTable
from safetrack_common.sets.stations import Place

T = TypeVar("T")
Keys = TypeVar("Keys", bound=Table)


class StationScenario(Scenario, frozen=True, kw_only=True):
    """One station's share. What it reads of the others are its first measured disturbances.

    Its `plant` is still the whole one, which says what kind of plant it is a part of, and is never played for it.
    """

    whole: Scenario
    place: Place

    @property
    def q(self) -> int:
        return len(self.place.reads) + self.whole.q


def places_of(scenario: Scenario) -> list[Place]:
    """Each station's place, with positions from 0. A station's unread states and inputs are those of its neighbours."""
    stations = {each.name: each for each in scenario.station or ()}
    places = []
    for name, own in stations.items():
        others = [
            stations[each]
            for each in (stations if own.neighbours is None else own.neighbours)
            if each != name
        ]
        unread = [each for other in others for each in other.measured if each not in own.reads]
        driving = [each for other in others for each in other.inputs]
        positions = own.measured, own.inputs, own.reads, unread, driving
        places.append(Place(name, *([each - 1 for each in some] for some in positions)))
    return places


def stations_of(scenario: Scenario) -> list[StationScenario]:
    tables = zip(scenario.station or (), places_of(scenario), strict=True)
    return [_share(scenario, index, *each) for index, each in enumerate(tables)]


def _share(whole: Scenario, index: int, table: StationTable, place: Place) -> StationScenario:
    own, inputs, names = place.measured, place.inputs, whole.state_names
    plant = replace(
        whole.plant,
        C=None,
        x0=None,
        rest=_some(whole.plant.rest, inputs),
        sensor_range=_some(whole.plant.sensor_range, own),
    )
    labels = LabelsTable(
        states=_some(names, own),
        inputs=_some(whole.input_names, inputs),
        disturbances=[*(names[each] for each in place.reads), *whole.disturbance_names],
    )
    return StationScenario(
        name=f"{whole.name}, station {place.name}",
        steps=whole.steps,
        seed=int(generator(whole.seed, Stream.STATION, index).integers(2**62)),
        plant=plant,
        limits=_limits(whole.limits, place),
        data=replace(whole.data, states=None, outputs=None, inputs=None, disturbances=None),
        defence=laid_over(_defence(whole.defence, place), table.defence),
        network=laid_over(whole.network, table.network),
        labels=labels,
        reference=[replace(each, value=[each.value[i] for i in own]) for each in whole.reference],
        attack=[each for each in whole.attack if each.station in (None, place.name)],
        whole=whole,
        place=place,
    )


def laid_over(table: Keys, keys: dict[str, Any]) -> Keys:
    return msgspec.convert(msgspec.to_builtins(table) | keys, type(table)) if keys else table


def _some(values: Sequence[T] | None, positions: list[int]) -> list[T] | None:
    return None if values is None else [values[each] for each in positions]


def _limits(whole: LimitsTable, place: Place) -> LimitsTable:
    """One station's limits. Its limits.d are left open: they follow from the others' limits, and from the data."""
    measured = _cut(whole.measured_key, whole.measured, place.measured)
    noise = _some(whole.noise, place.measured) or "estimate"
    keys = {"x": measured, "w": noise} if whole.y is None else {"y": measured, "e": noise}
    return replace(
        whole, u=_cut("limits.u", whole.u, place.inputs), du=_some(whole.du, place.inputs), d=None, **keys
    )


def _cut(key: str, limits: Rows | HalfSpaces, positions: list[int]) -> Rows | HalfSpaces:
    if not isinstance(limits, HalfSpaces):
        return [limits[each] for each in positions]
    H, box = np.array(limits.H), _some(limits.box, positions)
    own = np.flatnonzero(H[:, positions].any(axis=1))
    if (shared := np.delete(H, positions, axis=1)[own].any(axis=1)).any():
        raise InputError(
            f"{key}.H[{own[shared.argmax()]}] ties two stations together, so neither can keep it alone."
        )
    if not len(own) and box is None:
        raise InputError(f"{key} does not bound component {positions[0] + 1}. Add a half-space or {key}.box.")
    return (
        HalfSpaces(H=H[own][:, positions].tolist(), h=[limits.h[row] for row in own], box=box)
        if len(own)
        else box or []
    )


def _defence(whole: DefenceTable, place: Place) -> DefenceTable:
    """A plug-in tracker is one for the whole plant. Where it fails, each station's built-in one stands in."""
    listed = whole.equilibria
    own = replace(
        whole,
        equilibria=listed
        if isinstance(listed, int)
        else [[each[i] for i in place.measured] for each in listed],
        weights=_some(whole.weights, place.measured),
        watermark=_some(whole.watermark, place.inputs),
    )
    return replace(own, tracker="lqr", options={}) if ":" in whole.tracker else own
