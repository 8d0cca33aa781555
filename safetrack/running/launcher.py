"""Runs plant, proxy and controller as three processes over TCP, and leaves none of them behind."""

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
from pathlib import Path
from typing import IO, Any

from safetrack.running.records import NODES, Records, read_records, steps_recorded
from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes
from safetrack_common.node import objects
from safetrack_common.node.parent_pipe import TIME_TO_STOP, tell
from safetrack_common.node.process import time_to_close
from safetrack_common.node.settings import SETTINGS, PlantSettings, ProxySettings, read_settings
from safetrack_common.node.signal_guard import SignalGuard

ANY_PORT = "tcp://127.0.0.1:*"
_PACKAGES = {"proxy": "attacker_proxy", "plant": "plant_node", "controller": "controller_node"}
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


def run_processes(folder: Path, row_size: int, progress: Progress | None = None) -> Records:
    """Plays the run whose settings are in `folder`. `row_size` is that of the plant's record."""
    settings = read_settings(folder / "proxy", ProxySettings)
    processes: dict[str, Process] = {}
    ended: queue.SimpleQueue[str] = queue.SimpleQueue()
    failed, interrupted, guard = None, False, SignalGuard(settings.network.realtime)
    with guard:
        try:
            for node in _PACKAGES:
                flags = ["--managed"] if settings.watched else ["--managed", "--batched"]
                if node == "proxy":
                    flags += ["--plant-side", ANY_PORT, "--controller-side", ANY_PORT]
                output = subprocess.PIPE if node == "proxy" else None
                processes[node] = start_node(node, folder, *flags, stdout=output)
                threading.Thread(target=_monitor, args=(node, processes[node], ended), daemon=True).start()
            _introduce(processes, folder)
            while failed is None and processes["plant"].returncode != 0:
                with suppress(queue.Empty):
                    node = ended.get(timeout=_REFRESH)
                    failed = node if processes[node].returncode else None
                if progress and (done := steps_recorded(folder / "plant", row_size)):
                    guard.do(partial(progress, done))
        except KeyboardInterrupt:
            interrupted = True
        finally:
            stop_nodes(processes)
    records = read_records(folder)
    killed = {node for node, process in processes.items() if process.returncode < 0}
    if records.plant:  # a node that is killed has no time to write its last entries
        records = replace(records, incomplete=records.incomplete | killed)
    if failed is None or records.failure:
        return replace(records, interrupted=interrupted)
    return replace(records, failure=how_it_ended(failed, processes[failed].returncode))


def how_it_ended(node: str, status: int) -> str:
    how = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"stopped with exit status {status}"
    return f"the {node} node {how}"


def start_node(node: str, workspace: Path, *arguments: str, **streams: Any) -> Process:
    """With `--managed` or `--parent-pipe`, it waits for `hand_objects` and outlives not even a killed starter."""
    # -P keeps a user's files in the working directory from shadowing the packages that a node imports.
    command = [sys.executable, "-P", "-m", _PACKAGES[node], str(workspace / node), *arguments]
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    process = _Node(command, stdin=subprocess.PIPE, env=environment, **streams, **_APART)
    if node == "plant":
        with suppress(InputError):  # the node itself reports settings that cannot be read
            process.time_to_close = time_to_close(read_settings(workspace / node, PlantSettings))
    return process


def hand_objects(node: str, workspace: Path, process: Process) -> None:
    """Each node gets only those that its own settings name."""
    _tell(process, objects.parcel_for(read_bytes(workspace / node / SETTINGS)))


def stop_nodes(processes: Mapping[str, Process]) -> None:
    """Asks each to stop, and kills those that do not. The plant has the longest, to close its device."""
    began, hurried = time.monotonic(), False
    for process in processes.values():
        _tell(process, b"")
        _close(process.stdin)
    for node in filter(processes.__contains__, NODES):
        process = processes[node]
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


def _introduce(processes: dict[str, Process], workspace: Path) -> None:
    """Gives each node its objects, and tells plant and controller which free ports the proxy found."""
    for node, process in processes.items():
        hand_objects(node, workspace, process)
    assert processes["proxy"].stdout is not None
    for node, endpoint in zip(
        ("plant", "controller"), processes["proxy"].stdout.readline().split(), strict=False
    ):
        _tell(processes[node], endpoint)
