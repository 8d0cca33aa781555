"""The three nodes' records of one link."""

import os
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from safetrack.running.wiring import plant_nodes, station_folder
from safetrack_common.node.process import FAILURE, REFUSAL
from safetrack_common.node.record_file import BEHIND, INCOMPLETE
from safetrack_common.node.records import RECORD
from safetrack_common.node.settings import PHYSICS

NODES = ("plant", "proxy", "controller")


@dataclass(frozen=True)
class Records:
    plant: bytes
    proxy: bytes
    controller: bytes
    failure: str | None = None  # why the run ended early, if a node failed
    bad_input: bool = False  # whether that was the user's input
    interrupted: bool = False
    incomplete: frozenset[str] = frozenset()  # the nodes whose records are known to lack entries


def read_record(folder: Path, start: int = 0) -> bytes:
    """What a node has written so far, from a position on. A node that never started has written nothing."""
    with suppress(OSError), (folder / RECORD).open("rb") as file:
        file.seek(start)
        return file.read()
    return b""


def steps_recorded(folder: Path, row_size: int) -> int:
    """How far a node has come, by its last whole row. A count of the rows would miss a gap."""
    with suppress(OSError, struct.error), (folder / RECORD).open("rb") as file:
        file.seek((file.seek(0, os.SEEK_END) // row_size - 1) * row_size)
        return int(struct.unpack("<d", file.read(8))[0]) + 1
    return 0


def name_of(node: str) -> str:
    """A node's name for messages. `node` is the path of its folder in the workspace."""
    return f"the node of station {Path(node).parent.name}" if "/" in node else f"the {node} node"


def read_failure(workspace: Path, station: str = "") -> tuple[str | None, bool]:
    """Why a node that serves this station failed, if one says so, and whether that was the user's input."""
    for name in (FAILURE, REFUSAL):
        for node in (PHYSICS, *plant_nodes([station]), "proxy", "controller"):
            with suppress(OSError):
                cause = (workspace / node / name).read_text("utf-8", "replace")
                return cause or f"{name_of(node)} failed, and had no room to write down why", name == REFUSAL
    return None, False


def lacks_entries(folder: Path) -> bool:
    """Whether a node's disk did not take all of its record, or the record cannot be had at all."""
    marked = any((folder / mark).exists() for mark in (BEHIND, INCOMPLETE))
    return marked or not os.access(folder / RECORD, os.R_OK)


def read_records(workspace: Path, station: str = "") -> Records:
    """Reads the records of one link."""
    folder = station_folder(workspace, station)
    plant, proxy, controller = (read_record(folder / node) for node in NODES)
    began = (folder / "plant" / RECORD).exists()  # until then no node has anything to record
    incomplete = frozenset(node for node in NODES if began and lacks_entries(folder / node))
    return Records(plant, proxy, controller, *read_failure(workspace, station), incomplete=incomplete)
