"""`safetrack run --live`: the monitor as a process of its own, beside the run."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import replace

from safetrack.preparing.readiness import made_ready
from safetrack.preparing.workspace import station_names
from safetrack.results.run import AnyRun, play_over_sockets
from safetrack.running.launcher import Progress
from safetrack.running.records import NODES
from safetrack.running.wiring import station_folder
from safetrack.scenarios.setup import write_setup
from safetrack.viewing.ending import ENDING, Ending, ending_of, write_ending
from safetrack_common.errors import InputError, SafetrackError
from safetrack_common.files import make_folder
from safetrack_common.node.commands import read_playback, send_command
from safetrack_common.node.settings import COMMANDS, PHYSICS
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.table import Mode, Table
from safetrack_common.sets.stations import AnyDesign

_TIME_TO_STOP = 4.0
_LOOK_EVERY = 0.2  # seconds


class Restart(Table, frozen=True):
    """The page's request for another run."""

    mode: Mode
    fallback: Literal["regions", "setpoint"]


def can_restart(scenario: Scenario) -> bool:
    """A plug-in in real time is taken for a device, which no click may leave with no defence."""
    return scenario.plant.is_simulated or not scenario.network.realtime


class LivePage:
    """Plays runs where the monitor sees them, and hears its requests for the next."""

    def __init__(self, workspace: Path, scenario: Scenario, design: AnyDesign) -> None:
        self.address, self.workspace = "", workspace
        self._first = scenario, design
        self._requests: list[Restart] = []
        self._enter: threading.Thread | None = None
        self._links = [station_folder(workspace, name) for name in station_names(scenario)]
        for link in self._links:
            make_folder((link / COMMANDS).parent)
        self._set_up(scenario)

    def play(self, key: bytes | None, progress: Progress, capture: Path | None = None) -> AnyRun:
        def watch(done: int) -> None:
            if self._requests:
                raise KeyboardInterrupt  # which the launcher takes as the end of this run
            progress(done)

        try:
            played = play_over_sockets(*self._next, key, watch, self.workspace, capture=capture)
        except SafetrackError as error:
            write_ending(self.workspace, Ending("failed", str(error)))
            raise
        if not self._requests:  # else the page is about to show the next run
            write_ending(self.workspace, ending_of(played.summary))
        return played

    def again(self, played: AnyRun, say: Callable[[str], None]) -> bool:
        """Whether the page wants another run, which is then set up. A person gets time to ask; a script does not."""
        if not self._requests and played.summary["status"] in ("complete", "incomplete"):
            self._linger(say)
        if not self._requests:
            return False
        restart = self._requests[-1]
        scenario = self._first[0]
        preview = scenario.defence.preview if restart.fallback == "setpoint" else 0
        defence = replace(scenario.defence, mode=restart.mode, fallback=restart.fallback, preview=preview)
        self._set_up(replace(scenario, defence=defence))
        self._requests.clear()
        return True

    def hear(self, lines: Iterable[str]) -> None:
        """Until the monitor ends. A paused run could then never be resumed, so it goes on."""
        with suppress(ValueError):  # the pipe was closed under us
            for line in lines:
                restart = msgspec.json.decode(line, type=Restart)
                self._resume()
                self._requests.append(restart)
        self._resume()

    def _set_up(self, scenario: Scenario) -> None:
        """The setup goes last: to the monitor, a new one is a new run."""
        self._next = made_ready(scenario, self._first[1])
        for folder, node in product({self.workspace, *self._links}, (*NODES, PHYSICS)):
            shutil.rmtree(folder / node, ignore_errors=True)
        (self.workspace / ENDING).unlink(missing_ok=True)
        write_setup(self.workspace, *self._next)

    def _linger(self, say: Callable[[str], None]) -> None:
        if not (sys.stdin.isatty() and sys.stdout.isatty()):
            return
        say(f"The page stays at {self.address} until you press Enter.")
        if self._enter is None or not self._enter.is_alive():
            self._enter = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1024), daemon=True)
            self._enter.start()
        with suppress(KeyboardInterrupt):
            while self._enter.is_alive() and not self._requests:
                self._enter.join(_LOOK_EVERY)

    def _resume(self) -> None:
        with suppress(OSError):
            if (playback := read_playback(self._links[0])).paused:
                send_command(self._links[0], replace(playback, paused=False))


@contextmanager
def live_page(scenario: Scenario, design: AnyDesign, port: int) -> Iterator[LivePage]:
    with tempfile.TemporaryDirectory(prefix="safetrack-", ignore_cleanup_errors=True) as workspace:
        page = LivePage(Path(workspace), scenario, design)
        command = [
            sys.executable,
            "-P",
            "-m",
            "safetrack",
            "monitor",
            workspace,
            f"--port={port}",
            "--managed",
        ]
        with subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C comes to us alone; Windows ignores this, and takes the flag
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as monitor:
            assert monitor.stdin is not None
            assert monitor.stdout is not None
            try:
                page.address = monitor.stdout.readline().strip()
                if not page.address:
                    raise InputError("the live page could not start, so nothing was run.")
                threading.Thread(target=page.hear, args=(monitor.stdout,), daemon=True).start()
                yield page
            finally:
                monitor.stdin.close()
                try:
                    monitor.wait(_TIME_TO_STOP)
                except (subprocess.TimeoutExpired, KeyboardInterrupt):
                    monitor.kill()
