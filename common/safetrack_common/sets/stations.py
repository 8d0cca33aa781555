"""The design of a plant that is divided among stations: an ordinary design for each, and its place in the whole."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes
from safetrack_common.sets.design import FORMAT, Design, parse_design
from safetrack_common.sets.design_versions import VERSION
from safetrack_common.sets.polytopes import Limits
from safetrack_common.text import read_text


class Place(msgspec.Struct, frozen=True):
    """The place of a station in the whole plant. Positions count from 0."""

    name: str
    measured: list[int]  # its states or outputs
    inputs: list[int]
    reads: list[int]
    unread: list[int]  # the other states or outputs of its neighbours
    other_inputs: list[int]  # and their inputs


class _Entry(msgspec.Struct):
    place: Place
    design: msgspec.Raw  # as in a file of its own


class _File(msgspec.Struct):
    format: str
    version: int
    stations: list[_Entry] | None = None


@dataclass(frozen=True, repr=False)
class WholeDesign:
    places: list[Place]
    stations: dict[str, Design]

    @cached_property
    def measured(self) -> Limits:
        """The box of all the stations' limits."""
        return self._box(
            [each.measured for each in self.stations.values()], [each.measured for each in self.places]
        )

    @cached_property
    def inputs(self) -> Limits:
        return self._box(
            [each.inputs for each in self.stations.values()], [each.inputs for each in self.places]
        )

    @property
    def doubts(self) -> list[str]:
        """A sentence for each thing that speaks against a station's design."""
        return [f"Station {name}: {doubt}" for name, each in self.stations.items() for doubt in each.doubts]

    @property
    def trusted(self) -> bool:
        """True only if nothing known speaks against any station's design, since each relies on the others."""
        return not self.doubts

    @cached_property
    def digest(self) -> str:
        parts = self.places, [each.digest for each in self.stations.values()]
        return hashlib.sha256(msgspec.msgpack.encode(parts)).hexdigest()

    def to_bytes(self) -> bytes:
        entries = [_Entry(each, msgspec.Raw(self.stations[each.name].to_bytes())) for each in self.places]
        return msgspec.json.encode(_File(FORMAT, VERSION, entries)) + b"\n"

    def save(self, path: str | Path) -> None:
        """Writes one file with every station's design."""
        write_bytes(Path(path), self.to_bytes())

    @staticmethod
    def _box(parts: list[Limits], positions: list[list[int]]) -> Limits:
        low, high = np.vstack([each.box for each in parts])[np.argsort(np.concatenate(positions))].T
        return Limits(low, high, np.zeros((0, len(low))), np.zeros(0))


AnyDesign = Design | WholeDesign


def designs_in(design: AnyDesign) -> dict[str, Design]:
    """Each station's design, by name. A plant that is not divided is one station, which has no name."""
    return design.stations if isinstance(design, WholeDesign) else {"": design}


def parse_any_design(content: bytes, origin: object) -> AnyDesign:
    try:
        file = msgspec.json.decode(content, type=_File)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        return parse_design(content, origin)  # which says what is wrong
    if not file.stations or file.format != FORMAT or file.version > VERSION:
        return parse_design(content, origin)
    places = [each.place for each in file.stations]
    stations = {each.place.name: parse_design(bytes(each.design), origin) for each in file.stations}
    if len(stations) < len(places) or not _is_shared_out(places, list(stations.values())):
        raise InputError(
            f"{origin}: the design is damaged: its stations do not make a whole. Run `safetrack design` again."
        )
    return WholeDesign(places, stations)


def _is_shared_out(places: list[Place], designs: list[Design]) -> bool:
    measured = sorted(position for each in places for position in each.measured)
    inputs = sorted(position for each in places for position in each.inputs)
    fits = all(
        (len(place.measured), len(place.inputs)) == design.sizes[:2]
        and {*place.reads, *place.unread} <= {*measured}
        and {*place.other_inputs} <= {*inputs}
        for place, design in zip(places, designs, strict=True)
    )
    return fits and measured == list(range(len(measured))) and inputs == list(range(len(inputs)))


def load_any_design(path: str | Path) -> AnyDesign:
    return parse_any_design(read_text(Path(path)).encode(), path)
