"""Follows a run by reading the nodes' records. The nodes do not know of it, and never wait for it."""

from functools import cached_property
from pathlib import Path

from safetrack.preparing.workspace import open_workspace
from safetrack.results.trace import join, steps_taken
from safetrack.running.records import NODES, lacks_entries, read_failure, read_record
from safetrack.scenarios.setup import SCENARIO, SETUP
from safetrack.viewing.offered_attacks import aimed_at
from safetrack.viewing.outlines import Outlines, PlaneProjector
from safetrack.viewing.payload import Json, backdrop, pack
from safetrack_common.errors import InputError
from safetrack_common.node.commands import Command, Playback, read_added, read_playback, send_command
from safetrack_common.node.records import Tampering, controller_row, parse_tampering, plant_row
from safetrack_common.node.settings import ProxySettings, read_settings


def run_stamp(workspace: Path) -> str:
    """Changes when the folder is prepared anew."""
    return str((workspace / SETUP / SCENARIO).stat().st_mtime_ns)


class Feed:
    def __init__(self, workspace: Path, managed: bool = False) -> None:
        """A `managed` run is one of `safetrack run --live`, which takes commands even before its nodes are up."""
        self._workspace = workspace
        self.stamp = run_stamp(workspace)
        self.scenario, self.design = open_workspace(workspace)
        self.backdrop = backdrop(self.scenario, self.design, self.scenario.n, self.scenario.m)
        self.watched = managed or self._is_watched()
        self._records = dict.fromkeys(NODES, b"")
        self._tampering: list[Tampering] = []
        self._tampering_read = self._done = 0

    def _is_watched(self) -> bool:
        try:
            return read_settings(self._workspace / "proxy", ProxySettings).watched
        except InputError:  # the proxy's folder is on another host
            return False

    @property
    def has_playback(self) -> bool:
        return self.watched and not self.scenario.network.realtime

    @cached_property
    def _projector(self) -> PlaneProjector:
        return PlaneProjector(self.design)

    def plane(self, first: int, second: int) -> Outlines:
        if not (0 <= first < self.scenario.n and 0 <= second < self.scenario.n):
            raise InputError(f"The states are counted from 0 to {self.scenario.n - 1}.")
        return self._projector.project((first, second))

    def since(self, first: int) -> Json:
        records, scenario = self._records, self.scenario
        # What the controller had heard before the plant's record is read shows whether that lacks steps.
        # The plant's row is the last to be written for a step, so the others are read again after it.
        heard = self._read("controller")
        self._done = steps_taken(scenario, self._read("plant"), heard)
        self._read("controller")
        fresh = read_record(self._workspace / "proxy", self._tampering_read)
        self._tampering_read += (whole := fresh.rfind(b"\n") + 1)
        self._tampering += parse_tampering(fresh[:whole])
        first = min(first, self._done)
        all_tampering = not lacks_entries(self._workspace / "proxy")
        trace = join(
            scenario,
            records["plant"],
            records["controller"],
            self._tampering,
            first,
            self._done,
            all_tampering,
        )
        return {
            "stamp": self.stamp,
            "first": first,
            "steps": pack(trace, self.design),
            "finished": self._done >= scenario.steps,
            "failure": read_failure(self._workspace)[0],
            "pace": read_playback(self._workspace),
            "started": [
                {
                    "index": index,
                    "kind": each.kind,
                    "channel": each.target,
                    "only": aimed_at(each),
                    "start": each.start,
                    "end": each.end,
                }
                for index, each in enumerate(read_added(self._workspace / "proxy"), len(scenario.attack))
            ],
        }

    def _read(self, node: str) -> bytes:
        """Whole rows only: a node takes back the part of one that did not fit on its disk."""
        row = (plant_row if node == "plant" else controller_row)(*self.scenario.sizes)
        fresh = read_record(self._workspace / node, len(self._records[node]))
        self._records[node] += fresh[: len(fresh) - len(fresh) % row.itemsize]
        return self._records[node]

    def command(self, command: Command) -> None:
        if not self.watched:
            raise InputError("This run takes no commands from the page. Prepare it with --live.")
        if isinstance(command, Playback):
            if not self.has_playback:
                raise InputError("This run is in real time, so it can be neither paused nor hurried.")
        elif self._done >= self.scenario.steps:
            raise InputError("The run is over.")
        send_command(self._workspace, command)
