"""Why a station has no design: the coupling that costs it most, and a remedy with which a design was found."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from safetrack.identification.problem import Problem
from safetrack.preparing.data import data_of
from safetrack.preparing.designs import design_for, problem_of
from safetrack.preparing.station_data import station_problems
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import places_of
from safetrack_common.sets.polytopes import Vector, show
from safetrack_common.sets.stations import Place
from safetrack_common.tolerances import MAX_INPUTS

_WORTH_READING = 0.1  # of the strongest coupling. A weaker one costs little as noise, and would cost a sensor
_SHARES = (0.5, 0.25)  # of a step, or of a neighbour's limits, that are tried


def why_no_design(scenario: Scenario, name: str, cause: str) -> str:
    places = {each.name: each for each in places_of(scenario)}
    place, n, text = places[name], scenario.n, f"station {name}: {cause}"
    sizes = _couplings(scenario, place)
    if not sizes.any():
        return text
    worst = int(sizes.argmax())
    owner = next(each.name for each in places.values() if worst in each.measured or worst - n in each.inputs)
    signal = [*scenario.state_names, *scenario.input_names][worst]
    coupling = (
        f'The coupling that costs it most is "{signal}" of station {owner}, which can move it by '
        f"{sizes[worst] / 2:.2%} of its range in a step."
    )
    if owner not in [
        each.name for each in places.values() if {*each.measured} & {*place.reads, *place.unread}
    ]:
        return f"{text} {coupling} That station is not among its neighbours: add it."
    if "no design" not in cause:  # the data is at fault
        return text
    for remedy, changed in _remedies(scenario, place, sizes):
        with suppress(InputError):
            design_for(station_problems(changed)[name])
            return f"station {name}: no design exists. {coupling} With {remedy} we found one."
    return f"{text} {coupling} We tried more reads, narrower limits there, and with plant.dt a shorter step, in vain."


def _couplings(scenario: Scenario, place: Place) -> Vector:
    """The largest effect of each other state and input on the station in one step, in half-ranges."""
    whole = problem_of(scenario, data_of(replace(scenario, station=None), lambda _: None))
    if isinstance(whole, Problem):
        now, driving, following = whole.samples.states, whole.samples.inputs, whole.samples.following
    else:
        parts = ((each.outputs[:-1], each.inputs[:-1], each.outputs[1:]) for each in whole.stretches)
        now, driving, following = (np.vstack(part) for part in zip(*parts, strict=True))
    rows = np.column_stack([whole.measured.scale(now), whole.driving.scale(driving), np.ones(len(now))])
    fitted = np.linalg.lstsq(rows, whole.measured.scale(following)[:, place.measured])[0]
    sizes = np.abs(fitted[: scenario.n + scenario.m]).max(axis=1)
    sizes[[*place.measured, *(scenario.n + each for each in place.inputs)]] = 0
    return np.asarray(sizes)


def _remedies(scenario: Scenario, place: Place, sizes: Vector) -> Iterator[tuple[str, Scenario]]:
    strong = [each for each in np.argsort(-sizes).tolist() if sizes[each] >= _WORTH_READING * sizes.max()]
    unread = [each for each in strong if each in place.unread][: MAX_INPUTS - len(place.reads) - scenario.q]
    if unread:
        reads = sorted(each + 1 for each in [*place.reads, *unread])
        stations = [
            replace(each, reads=reads) if each.name == place.name else each for each in scenario.station or ()
        ]
        yield f"reads = {reads}", replace(scenario, station=stations)
    if (dt := scenario.plant.dt) is not None and not scenario.data.files:
        for share in _SHARES:
            shorter = replace(scenario, plant=replace(scenario.plant, dt=share * dt))
            yield f"a shorter step, plant.dt = {share * dt:g},", shorter
    worst, limits = strong[0], scenario.limits
    key, index = (limits.measured_key, worst) if worst < scenario.n else ("limits.u", worst - scenario.n)
    if isinstance(rows := getattr(limits, key[-1]), list):
        for share in _SHARES:
            narrow = (np.mean(rows[index]) + share * np.ptp(rows[index]) / 2 * np.array([-1, 1])).tolist()
            narrowed = replace(limits, **{key[-1]: [*rows[:index], narrow, *rows[index + 1 :]]})
            yield (
                f"narrower limits there, {key}[{index}] = {show(narrow)},",
                replace(scenario, limits=narrowed),
            )
