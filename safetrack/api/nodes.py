"""Plant, proxy and controller as three processes that a test steers. docs/how-to/plugins.md describes it."""

import re
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from safetrack import api
from safetrack.preparing.designs import check_fit
from safetrack.preparing.workspace import as_played, open_workspace, prepare
from safetrack.results.run import Run
from safetrack.running import launcher
from safetrack.running.records import NODES, read_records, steps_recorded
from safetrack.scenarios.catalogue import load_scenario
from safetrack.scenarios.values import plain
from safetrack_common.errors import InputError, NodeError
from safetrack_common.node.commands import Start, Stop, read_added, send_command
from safetrack_common.node.records import plant_row
from safetrack_common.scenario.reading import build_scenario, to_tables
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design

T = TypeVar("T")

_LOOK_EVERY = 0.02  # seconds


class Nodes:
    """Plant, proxy and controller as three processes, which the pytest fixture `safetrack_nodes` starts.

    A wait fails with the nodes' logs as soon as a node has failed. A lockstep run is paced as on the live page.

    Attributes:
        timeout: the seconds for each wait, by default 60.
        folder: where the nodes work.
        endpoints: where the proxy listens for "plant" and "controller".

    >>> nodes = safetrack_nodes("cstr")
    >>> nodes.wait_for(3).safe
    True
    >>> nodes.stop().safe
    True
    """

    timeout = 60.0

    def __init__(self, folder: Path, scenario: Scenario | str | Path, design: Design | None = None) -> None:
        scenario = load_scenario(scenario)
        design = design or api.design(scenario)
        check_fit(design, scenario)
        prepare(folder, scenario, design, None, watched=True)
        self.folder, (self._scenario, self._design) = folder, open_workspace(folder)
        self.endpoints: dict[str, str] = {}  # where the proxy listens for "plant" and "controller"
        self.processes: dict[str, launcher.Process] = {}  # started, and not killed or stopped since
        self._row_size = plant_row(*scenario.sizes).itemsize
        self._seen = dict.fromkeys(NODES, 0)

    @property
    def step(self) -> int:
        """The last step that the plant has finished; -1 before the first."""
        return steps_recorded(self.folder / "plant", self._row_size) - 1

    def start(self, node: str, *arguments: str | Path) -> None:
        """Starts "plant", "proxy" or "controller", or starts it again, with any more options for its command line."""
        if node not in NODES or (node in self.processes and self.processes[node].poll() is None):
            raise InputError(f"cannot start {node!r}: name one of {', '.join(NODES)} that is not running.")
        if node == "proxy":
            sides = self.endpoints or dict.fromkeys(("plant", "controller"), launcher.ANY_PORT)
            flags = [f"--{side}-side={endpoint}" for side, endpoint in sides.items()]
        else:
            self.endpoints = self.endpoints or _free_endpoints()
            flags = [f"--proxy={self.endpoints[node]}"]
        self._end(node)
        self._seen[node] = len(self.log(node))
        with (self.folder / f"{node}.log").open("ab") as log:
            self.processes[node] = process = launcher.start_node(
                node,
                self.folder,
                "--parent-pipe",
                *flags,
                *map(str, arguments),
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        launcher.hand_objects(node, self.folder, process)
        if node == "proxy":
            found = self.expect(node, r"plant on (\S+) and the controller on (\S+)")
            self.endpoints = {"plant": found[1], "controller": found[2]}

    def kill(self, node: str) -> None:
        """Ends a node as a power cut would. Only a real-time run outlives that."""
        if node not in self.processes:
            raise InputError(
                f"cannot kill {node!r}: the nodes that run are {', '.join(self.processes) or 'none'}."
            )
        self.processes[node].kill()
        self._end(node)

    def start_attack(self, kind: str, **keys: Any) -> int:
        """Starts a built-in attack now, with the keys of an `[[attack]]`. Returns its number among the run's."""
        tables = to_tables(self._scenario) | {"attack": [plain({"kind": kind, **keys})]}
        attack, count = build_scenario(tables, self.folder).attack[0], len(self._added())
        if kind == "script" or {"start", "end"} & keys.keys():
            raise InputError(
                "this starts a built-in attack now. Put a script, a start or an end in the scenario."
            )
        self._command(Start(attack), lambda: len(self._added()) > count)
        return len(self._scenario.attack) + count

    def stop_attack(self, number: int) -> None:
        """Stops one that `start_attack` started."""
        if not 0 <= (place := number - len(self._scenario.attack)) < len(self._added()):
            raise InputError(f"attack {number} is not one that start_attack started.")
        self._command(Stop(number), lambda: self._added()[place].end is not None)

    def wait_for(self, goal: int | Callable[[Run], object]) -> Run:
        """Until the plant has finished this step, or the run so far meets this test. Returns the run so far."""
        judged = -1

        def met() -> Run | None:
            nonlocal judged
            if (step := self.step) == judged or not (callable(goal) or step >= goal):
                return None
            judged, run = step, self.read()
            return run if not callable(goal) or goal(run) else None

        return self._wait("the condition" if callable(goal) else f"step {goal}", met)

    def expect(self, node: str, pattern: str) -> re.Match[str]:
        """The next match of a regular expression in the whole lines that a node has printed."""
        compiled = re.compile(pattern, re.MULTILINE)

        def found() -> re.Match[str] | None:
            text = self.log(node)
            return compiled.search(text, self._seen[node], text.rfind("\n") + 1)

        match = self._wait(f"{pattern!r} from the {node}", found, node)
        self._seen[node] = match.end()
        return match

    def log(self, node: str) -> str:
        """All that a node has printed."""
        path = self.folder / f"{node}.log"
        return path.read_text("utf-8", "replace") if path.exists() else ""

    def read(self) -> Run:
        """The run so far."""
        running = "plant" in self.processes and self.processes["plant"].poll() is None
        scenario = as_played(self.folder, self._scenario)
        return Run.from_records(scenario, self._design, read_records(self.folder), running=running)

    def finish(self) -> Run:
        """Waits for the plant's last step, and stops the nodes."""
        self._wait("the last step", lambda: "plant" in self.processes and self.processes["plant"].poll() == 0)
        return self.stop()

    def stop(self) -> Run:
        """Stops the nodes now, as Ctrl-C would. It fails if one of them had failed."""
        failure = self._failure()
        self.close()
        if failure:
            raise NodeError(self._with_logs(failure))
        return self.read()

    def close(self) -> None:
        launcher.stop_nodes(self.processes)
        self.processes = {}

    def _end(self, node: str) -> None:
        if process := self.processes.pop(node, None):
            launcher.stop_nodes({node: process})

    def _added(self) -> list[Any]:
        return read_added(self.folder / "proxy")

    def _command(self, command: Start | Stop, done: Callable[[], bool]) -> None:
        if not done():
            send_command(self.folder, command)
            self._wait("the proxy to obey", done, "proxy")

    def _failure(self) -> str | None:
        ended = ((node, process.poll()) for node, process in self.processes.items())
        return next((launcher.how_it_ended(node, status) for node, status in ended if status), None)

    def _wait(self, what: str, attempt: Callable[[], T | None], node: str = "plant") -> T:
        deadline = time.monotonic() + self.timeout
        while True:
            over = node not in self.processes or self.processes[node].poll() is not None
            problem = self._failure() or (f"the {node} node is not running" if over else None)
            if outcome := attempt():
                return outcome
            if problem or time.monotonic() > deadline:
                cause = problem or f"{self.timeout:g} s have passed"
                raise NodeError(self._with_logs(f"waited for {what}, but {cause}, at step {self.step}"))
            time.sleep(_LOOK_EVERY)

    def _with_logs(self, text: str) -> str:
        return "\n".join(
            [f"{text}.", *(line for node in NODES for line in self.log(node).splitlines()[-10:])]
        )


def _free_endpoints() -> dict[str, str]:
    """For a node that starts before the proxy, which would otherwise choose them."""
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return {
            side: f"tcp://127.0.0.1:{server.getsockname()[1]}"
            for side, server in (("plant", one), ("controller", other))
        }
