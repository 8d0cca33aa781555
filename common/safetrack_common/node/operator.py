"""An operator's set-point, on its way to a running controller. It goes by files, and never crosses the network.

The request is in the folder `operator`, which only the run's owner can use, and which the proxy is not given. Each
link's controller lists in its own folder what it has taken, and from which step.
"""

import logging
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes
from safetrack_common.scenario.schema import Reference
from safetrack_common.scenario.table import Table
from safetrack_common.sets.polytopes import show

log = logging.getLogger("safetrack")

REQUEST, TAKEN = "operator/setpoint.json", "setpoints.json"
_LOOK_EVERY = 0.02  # seconds. A step in lockstep is shorter than a look at the disk


class Request(Table, frozen=True):
    ticket: str  # tells it from an earlier request for the same values
    values: dict[str, list[float]]  # for each station. A plant that is not divided is one, which has no name


class Taken(Table, frozen=True):
    ticket: str
    reference: Reference


def read_taken(folder: Path) -> list[Taken]:
    """The set-points that the controller with this folder has taken."""
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode((folder / TAKEN).read_bytes(), type=list[Taken])
    return []


def with_set_point(references: list[Reference], change: Reference) -> list[Reference]:
    """The references with this change, which replaces all of them from its step on."""
    return [*(each for each in references if each.start < change.start), change]


class OperatorInbox:
    """Where one link's controller gets the operator's set-points. `folder` is that controller's own."""

    def __init__(self, workspace: Path, folder: Path, station: str, size: int) -> None:
        self._request, self._folder, self._station, self._size = workspace / REQUEST, folder, station, size
        self._taken, self._told, self._look_at = read_taken(folder), 0, 0.0

    def news(self, step: int) -> list[Reference]:
        """The set-points since the last call. A controller that starts again first gets those that it had."""
        if (now := time.monotonic()) >= self._look_at:
            self._look_at = now + _LOOK_EVERY
            with suppress(OSError, msgspec.DecodeError):
                self._take(msgspec.json.decode(self._request.read_bytes(), type=Request), step)
        told, self._told = self._told, len(self._taken)
        return [each.reference for each in self._taken[told:]]

    def _take(self, request: Request, step: int) -> None:
        values = request.values.get(self._station, [])
        if len(values) != self._size or (self._taken and self._taken[-1].ticket == request.ticket):
            return
        taken = [*self._taken, Taken(request.ticket, Reference(start=step, value=values))]
        with suppress(
            InputError
        ):  # one that cannot be written down would be missing from the trace, so it waits
            write_bytes(self._folder / TAKEN, msgspec.json.encode(taken))
            self._taken = taken
            log.info("step %d: the operator's set-point is %s", step, show(values))
