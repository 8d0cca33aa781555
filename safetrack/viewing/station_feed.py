"""Follows one station by reading its nodes' records. The nodes do not know of it, and never wait for it."""

from functools import cached_property
from pathlib import Path

from msgspec.structs import replace

from safetrack.results.trace import Trace, join, steps_taken
from safetrack.results.watched import is_watch, verdict
from safetrack.running.records import lacks_entries, read_failure, read_record
from safetrack.running.wiring import station_folder
from safetrack.viewing.ending import Ending
from safetrack.viewing.listed_attacks import listed
from safetrack.viewing.outlines import Outlines, PlaneProjector
from safetrack.viewing.payload import OF_A_WATCH, Json, backdrop, pack
from safetrack_common.errors import InputError
from safetrack_common.node.commands import read_added
from safetrack_common.node.records import Tampering, controller_row, parse_tampering, plant_row
from safetrack_common.scenario.schema import Reference, Scenario
from safetrack_common.scenario.stations import StationScenario
from safetrack_common.sets.design import Design


class StationFeed:
    def __init__(self, workspace: Path, name: str, scenario: Scenario, design: Design) -> None:
        """The scenario and design are the station's own. A plant that is not divided is one station, with no name."""
        self._workspace, self._name, self.scenario, self.design = workspace, name, scenario, design
        self.folder = station_folder(workspace, name)
        self._positions = list(range(scenario.n))  # of its values among the whole plant's
        if isinstance(scenario, StationScenario):
            self._positions = scenario.place.measured
        self.backdrop = backdrop(scenario, design, scenario.n, scenario.m)
        self.backdrop |= {"name": name, "positions": self._positions}
        self._is_watch = is_watch(workspace)
        if self._is_watch:
            self.backdrop |= OF_A_WATCH
        self._records = {"plant": b"", "controller": b""}
        self._tampering: list[Tampering] = []
        self._first_at_work: dict[int, int] = {}  # the step, for each attack that has been
        self._tampering_read = self._done = 0

    @property
    def is_finished(self) -> bool:
        """As of the last `since`."""
        return self._done >= self.scenario.steps

    @cached_property
    def _projector(self) -> PlaneProjector:
        return PlaneProjector(self.design)

    def plane(self, first: int, second: int) -> Outlines:
        if not (0 <= first < self.scenario.n and 0 <= second < self.scenario.n):
            raise InputError(f"The states are counted from 0 to {self.scenario.n - 1}.")
        return self._projector.project((first, second))

    def since(self, first: int, references: list[Reference]) -> Json:
        """The steps from `first` on, and the attacks: the scenario's own, and those that were started later.

        `references` are the whole plant's, with the operator's set-points so far.
        """
        own_references = [
            replace(each, value=[each.value[i] for i in self._positions]) for each in references
        ]
        self.scenario = replace(self.scenario, reference=own_references)
        self._catch_up()
        first, own = min(first, self._done), self.scenario.attack
        attacks = [
            listed(index, attack, self.design, self._first_at_work.get(index))
            for index, attack in enumerate(own + read_added(self.folder / "proxy"))
        ]
        return {
            "first": first,
            "steps": pack(self._trace(first), self.design),
            "watch": verdict(self._trace(0)) if self._is_watch else None,
            "ending": self._ending_on_record(),
            "reference": [each.value for each in own_references if each.start <= max(0, self._done - 1)][-1],
            "scheduled": attacks[: len(own)],
            "started": attacks[len(own) :],
        }

    def _ending_on_record(self) -> Ending | None:
        """A node that is killed or stopped leaves no word. Its station then seems to go on, with no new step."""
        if (failure := read_failure(self._workspace, self._name)[0]) is not None:
            return Ending("failed", failure)
        return Ending("finished") if self.is_finished else None

    def _trace(self, first: int) -> Trace:
        plant, controller = self._records["plant"], self._records["controller"]
        all_tampering = not lacks_entries(self.folder / "proxy")
        return join(self.scenario, plant, controller, self._tampering, first, self._done, all_tampering)

    def _catch_up(self) -> None:
        # What the controller had heard before the plant's record is read shows whether that lacks steps.
        # The plant's row is the last to be written for a step, so the others are read again after it.
        heard = self._read_rows("controller")
        self._done = steps_taken(self.scenario, self._read_rows("plant"), heard)
        self._read_rows("controller")
        self._read_tampering()

    def _read_rows(self, node: str) -> bytes:
        """Whole rows only: a node takes back the part of one that did not fit on its disk."""
        row = (plant_row if node == "plant" else controller_row)(*self.scenario.sizes)
        fresh = read_record(self.folder / node, len(self._records[node]))
        self._records[node] += fresh[: len(fresh) - len(fresh) % row.itemsize]
        return self._records[node]

    def _read_tampering(self) -> None:
        fresh = read_record(self.folder / "proxy", self._tampering_read)
        whole_lines = fresh[: fresh.rfind(b"\n") + 1]
        self._tampering_read += len(whole_lines)
        for entry in parse_tampering(whole_lines):
            self._tampering.append(entry)
            for index in entry.attacks:
                self._first_at_work.setdefault(index, entry.step)
