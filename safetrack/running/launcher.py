"""Runs the nodes as processes over TCP, and leaves none of them behind."""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import IO, Any

from safetrack.running.records import NODES, Records, name_of, read_record, read_records, steps_recorded
from safetrack.running.wiring import Wiring, nodes_of, plant_nodes
from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes
from safetrack_common.node import objects
from safetrack_common.node.parent_pipe import TIME_TO_STOP, tell
from safetrack_common.node.process import time_to_close
from safetrack_common.node.records import plant_row
from safetrack_common.node.settings import (
    PHYSICS,
    SETTINGS,
    STATIONS,
    PhysicsSettings,
    PlantSettings,
    read_settings,
)
from safetrack_common.node.signal_guard import SignalGuard

ANY_PORT = "tcp://127.0.0.1:*"
_PACKAGES = {
    "proxy": "attacker_proxy",
    "plant": "plant_node",
    "controller": "controller_node",
    PHYSICS: "plant_node",
}
_LISTENS = {
    "proxy": ["--plant-side", ANY_PORT, "--controller-side", ANY_PORT],
    PHYSICS: ["--physics", ANY_PORT],
}
_REFRESH = 0.1  # seconds between reports of progress

# Ctrl-C comes to us alone, and we stop the nodes in order.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART: dict[str, Any] = {"start_new_session": True}

Progress = Callable[[int], None]
Process = subprocess.Popen[bytes]


class _Node(subprocess.Popen[bytes]):
    time_to_close = TIME_TO_STOP  # seconds between being asked to stop and being killed


def run_processes(folder: Path, wiring: Wiring, progress: Progress | None = None) -> list[Records]:
    """Plays the run whose settings are in `folder`. Returns the records of each link."""
    names, settings = list(wiring.links), wiring.first.proxy
    plants, row_size = (
        plant_nodes(names),
        [plant_row(*each.design.sizes).itemsize for each in wiring.links.values()],
    )
    # In real time the other stations go on when one dies.
    may_fail = plants if wiring.physics and settings.network.realtime else []
    processes: dict[str, Process] = {}
    ended: queue.SimpleQueue[str] = queue.SimpleQueue()
    failed, interrupted, guard = list[str](), False, SignalGuard(settings.network.realtime)
    with guard:
        try:
            for node in nodes_of(names):
                flags = ["--managed"] if settings.watched else ["--managed", "--batched"]
                if node == "proxy" and wiring.capture:
                    flags += ["--capture", str(wiring.capture)]
                listens = _LISTENS.get(node, [])
                processes[node] = start_node(
                    node, folder, *flags, *listens, stdout=subprocess.PIPE if listens else None
                )
                threading.Thread(target=_monitor, args=(node, processes[node], ended), daemon=True).start()
            _introduce(processes, folder, plants)
            running = set(processes) - {"proxy", "controller"}
            while running and all(node in may_fail and read_record(folder / node) for node in failed):
                with suppress(queue.Empty):
                    running.discard(node := ended.get(timeout=_REFRESH))
                    failed += [node] if processes[node].returncode else []
                if progress and (
                    done := max(map(steps_recorded, (folder / each for each in plants), row_size))
                ):
                    guard.do(partial(progress, done))
        except KeyboardInterrupt:
            interrupted = True
        finally:
            stop_nodes(processes)
    statuses = {node: process.returncode for node, process in processes.items()}
    return [
        _outcome(
            read_records(folder, name),
            plant,
            statuses,
            [n for n in failed if n == plant or n not in may_fail],
            interrupted,
        )
        for name, plant in zip(names, plants, strict=True)
    ]


def _outcome(
    records: Records, plant: str, statuses: dict[str, int], failed: list[str], interrupted: bool
) -> Records:
    """The outcome of the link whose plant node is `plant`."""
    if records.plant:  # a node that is killed has no time to write its last entries
        killed = {
            role for role, node in zip(NODES, (plant, *NODES[1:]), strict=True) if statuses.get(node, 0) < 0
        }
        records = replace(records, incomplete=records.incomplete | killed)
    if not failed or records.failure:
        return replace(records, interrupted=interrupted)
    return replace(records, failure=how_it_ended(failed[0], statuses[failed[0]]))


def how_it_ended(node: str, status: int) -> str:
    how = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"stopped with exit status {status}"
    return f"{name_of(node)} {how}"


def start_node(node: str, workspace: Path, *arguments: str, **streams: Any) -> Process:
    """With `--managed` or `--parent-pipe`, it waits for `hand_objects` and outlives not even a killed starter."""
    # -P keeps a user's files in the working directory from shadowing the packages that a node imports.
    command = [sys.executable, "-P", "-m", _PACKAGES[Path(node).name], str(workspace / node), *arguments]
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    process = _Node(command, stdin=subprocess.PIPE, env=environment, **streams, **_APART)
    if node in ("plant", PHYSICS):
        with suppress(InputError):  # the node itself reports settings that cannot be read
            process.time_to_close = time_to_close(
                read_settings(workspace / node, PlantSettings if node == "plant" else PhysicsSettings)
            )
    return process


def hand_objects(node: str, workspace: Path, process: Process) -> None:
    """Each node gets only those that its own settings name."""
    folders = [workspace / node, *(workspace / STATIONS).glob(f"*/{node}")]
    _tell(process, objects.parcel_for(b"".join(read_bytes(each / SETTINGS) for each in folders)))


def stop_nodes(processes: Mapping[str, Process]) -> None:
    """Asks each to stop, and kills those that do not. The plant has the longest, to close its device."""
    began, hurried = time.monotonic(), False
    for process in processes.values():
        _tell(process, b"")
        _close(process.stdin)
    for process in processes.values():
        while process.poll() is None:
            try:
                allowed = (
                    process.time_to_close if isinstance(process, _Node) and not hurried else TIME_TO_STOP
                )
                if time.monotonic() - began > allowed:
                    process.kill()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_REFRESH)
            except KeyboardInterrupt:
                hurried = True
        _close(process.stdout)


def _close(pipe: IO[bytes] | None) -> None:
    with suppress(OSError):
        if pipe:
            pipe.close()


def _tell(process: Process, part: bytes) -> None:
    assert process.stdin is not None
    tell(process.stdin, part)


def _monitor(node: str, process: Process, ended: "queue.SimpleQueue[str]") -> None:
    process.wait()
    ended.put(node)


def _introduce(processes: dict[str, Process], workspace: Path, plants: list[str]) -> None:
    """Gives each node its objects, and tells those that dial which free ports the others found."""
    for node, process in processes.items():
        hand_objects(node, workspace, process)
    if PHYSICS in processes:
        physics = _announced(processes[PHYSICS])
        for node, endpoint in product(plants, physics):
            _tell(processes[node], endpoint)
    if sides := _announced(processes["proxy"]):
        for node, endpoint in zip(plants, sides[0].split(b","), strict=True):
            _tell(processes[node], endpoint)
        _tell(processes["controller"], sides[1])


def _announced(process: Process) -> list[bytes]:
    """Nothing, if the node has failed."""
    assert process.stdout is not None
    return process.stdout.readline().split()
