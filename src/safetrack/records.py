"""The three nodes' records of one run."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from common.records import RECORD


@dataclass(frozen=True)
class Records:
    plant: bytes
    proxy: bytes
    controller: bytes
    failure: str | None = None  # why the run ended early, if a node failed
    bad_input: bool = False  # whether that was the user's input
    interrupted: bool = False


def read_record(folder: Path, start: int = 0) -> bytes:
    """What a node has written so far, from a position on. A node that never started has written nothing."""
    with suppress(OSError), (folder / RECORD).open("rb") as file:
        file.seek(start)
        return file.read()
    return b""
