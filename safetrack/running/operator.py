"""The operator's end of a set-point: finding the run, checking the values, and hearing that they were taken."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from safetrack.identification.problem import make_limits
from safetrack.running.wiring import station_folder
from safetrack_common.errors import InputError, NodeError
from safetrack_common.files import make_folder, read_bytes, write_bytes
from safetrack_common.node.operator import REQUEST, Request, read_taken, with_set_point
from safetrack_common.scenario.schema import Reference, Scenario
from safetrack_common.scenario.stations import places_of
from safetrack_common.scenario.table import HalfSpaces, Rows, Table
from safetrack_common.sets.polytopes import show

RUNNING = ".running"  # in the --out of a run that is going on: its `Desk`
_LOOK_EVERY = 0.02  # seconds
_PATIENCE = 10.0  # seconds, and three periods more, for the controller to answer. It may only be starting


class Desk(Table, frozen=True):
    """All that it takes to give a run a set-point."""

    workspace: str
    positions: dict[str, list[int]]  # of each station's own values
    names: list[str]
    limits: Rows | HalfSpaces
    period: float  # 0 in lockstep

    @classmethod
    def of(cls, workspace: Path, scenario: Scenario) -> "Desk":
        period = scenario.network.period if scenario.network.realtime else 0.0
        names, limits = scenario.state_names, scenario.limits.measured
        return cls(str(workspace.absolute()), _positions(scenario), names, limits, period)

    def send(self, values: Sequence[float]) -> str:
        """Returns at once, with the request's ticket."""
        if len(values) != len(self.names):
            raise InputError(
                f"a set-point has a value for each of {', '.join(self.names)}, but got {len(values)}."
            )
        limits, point = make_limits("the limits", self.limits), np.array(values, float)
        if not (np.isfinite(point).all() and limits.contains(point)):
            ranges = ", ".join(
                f"{name} in {show(ends)}" for name, ends in zip(self.names, limits.box, strict=True)
            )
            raise InputError(
                f"the set-point {show(point)} is outside the limits, so it was not sent: {ranges}."
            )
        path = Path(self.workspace) / REQUEST
        check_owner(path.parent)
        request = Request(
            os.urandom(8).hex(), {name: point[own].tolist() for name, own in self.positions.items()}
        )
        write_bytes(path, msgspec.json.encode(request), mode=0o600)
        return request.ticket

    def step_of(self, ticket: str) -> int | None:
        """The step from which the request holds, once every link's controller has taken it."""
        steps = [
            each.reference.start
            for name in self.positions
            for each in read_taken(station_folder(Path(self.workspace), name) / "controller")
            if each.ticket == ticket
        ]
        return max(steps) if len(steps) >= len(self.positions) else None

    def change(self, values: Sequence[float]) -> int:
        """Sends it, and returns its step. One that is not taken is withdrawn, so that it surprises nobody later."""
        ticket, patience = self.send(values), _PATIENCE + 3 * self.period
        deadline, request = time.monotonic() + patience, Path(self.workspace) / REQUEST
        try:
            while self.step_of(ticket) is None and time.monotonic() < deadline and request.exists():
                time.sleep(_LOOK_EVERY)
        finally:
            with suppress(OSError):
                if ticket.encode() in request.read_bytes():
                    request.unlink()
        if (step := self.step_of(ticket)) is None:
            raise NodeError(
                "the controller has not confirmed the set-point, so it was withdrawn. The run may be over or paused, "
                "or its controller down or on another host."
            )
        return step


def send_setpoint(workspace: Path, scenario: Scenario, values: Sequence[float]) -> None:
    """Sends a set-point without waiting, for the live page, which sees in the trace when it holds."""
    Desk.of(workspace, scenario).send(values)


def open_the_desk(workspace: Path) -> None:
    """Makes a new run's folder for requests, which is its owner's alone, with none left from an earlier run."""
    make_folder((request := workspace / REQUEST).parent)
    request.parent.chmod(0o700)
    request.unlink(missing_ok=True)


def check_owner(path: Path) -> None:
    if not path.exists():
        raise InputError("this run takes no set-points: it is over, or an earlier release has prepared it.")
    if sys.platform != "win32" and path.stat().st_uid != os.getuid():
        raise InputError("another user has started this run, and only they can change its set-point.")


@contextmanager
def announced(out: Path | None, workspace: Path, scenario: Scenario) -> Iterator[None]:
    """Meanwhile, `safetrack setpoint` finds in `out` the run whose nodes work in `workspace`."""
    if out is not None:
        write_bytes(out / RUNNING, msgspec.json.encode(Desk.of(workspace, scenario)), mode=0o600)
    try:
        yield
    finally:
        if out is not None:
            with suppress(OSError):
                (out / RUNNING).unlink()


def announced_desk(out: Path) -> Desk:
    check_owner(out / RUNNING)
    try:
        return msgspec.json.decode(read_bytes(out / RUNNING), type=Desk)
    except msgspec.DecodeError:
        raise InputError(f"{out / RUNNING} is damaged, so the run cannot be found.") from None


def with_taken_set_points(workspace: Path, scenario: Scenario) -> Scenario:
    """The scenario with the reference as the controller has had it. Stations may take a set-point a step apart."""
    schedules, positions, changed = {}, _positions(scenario), False
    for name, own in positions.items():
        schedules[name] = [replace(each, value=[each.value[i] for i in own]) for each in scenario.reference]
        for taken in read_taken(station_folder(workspace, name) / "controller"):
            schedules[name], changed = with_set_point(schedules[name], taken.reference), True
    if not changed:
        return scenario
    references, value = [], np.zeros(scenario.n)
    for start in sorted({each.start for schedule in schedules.values() for each in schedule}):
        for name, schedule in schedules.items():
            value[positions[name]] = next(each.value for each in reversed(schedule) if each.start <= start)
        references.append(Reference(start=start, value=value.tolist()))
    return replace(scenario, reference=references)


def _positions(scenario: Scenario) -> dict[str, list[int]]:
    return {place.name: place.measured for place in places_of(scenario)} or {"": list(range(scenario.n))}
