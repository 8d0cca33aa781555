"""How a run ended. `safetrack run --live` leaves word of it for the monitor, since no record shows it."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from safetrack.results.summary import Summary
from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes

ENDING = "ending.json"


class Ending(msgspec.Struct, frozen=True):
    how: Literal["finished", "stopped", "failed"]
    cause: str | None = None  # of a failure


def ending_of(summary: Summary) -> Ending:
    if summary.get("failure"):
        return Ending("failed", str(summary["failure"]))
    return Ending("finished" if summary.get("status") in ("complete", "incomplete") else "stopped")


def write_ending(workspace: Path, ending: Ending) -> None:
    with suppress(InputError):  # a full disk must not cost the run its results
        write_bytes(workspace / ENDING, msgspec.json.encode(ending))


def read_ending(workspace: Path) -> Ending | None:
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode((workspace / ENDING).read_bytes(), type=Ending)
    return None
