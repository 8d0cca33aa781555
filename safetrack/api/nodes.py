"""Plant, proxy and controller as three processes that a test steers. docs/how-to/plugins.md describes it."""

import re
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeVar

from safetrack import api
from safetrack.preparing.station_designs import check_whole_fit
from safetrack.preparing.workspace import as_played, open_any_workspace, prepare, station_names
from safetrack.results.run import run_from_records
from safetrack.running import launcher
from safetrack.running.operator import Desk
from safetrack.running.records import read_records, steps_recorded
from safetrack.running.wiring import nodes_of, plant_nodes, station_folder
from safetrack.scenarios.catalogue import load_scenario
from safetrack.scenarios.values import plain
from safetrack_common.errors import InputError, NodeError
from safetrack_common.node.commands import Start, Stop, read_added, send_command
from safetrack_common.node.records import plant_row
from safetrack_common.node.settings import PHYSICS
from safetrack_common.scenario.reading import build_scenario, to_tables
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.stations import AnyDesign, designs_in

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

    def __init__(
        self, folder: Path, scenario: Scenario | str | Path, design: AnyDesign | None = None
    ) -> None:
        scenario = load_scenario(scenario)
        design = design or api.design(scenario)
        check_whole_fit(design, scenario)
        prepare(folder, scenario, design, None, watched=True)
        self.folder, (self._scenario, self._design) = folder, open_any_workspace(folder)
        self.endpoints: dict[str, str] = {}  # where the proxy listens for "plant" and "controller"
        self.processes: dict[str, launcher.Process] = {}  # started, and not killed or stopped since
        self._stations = station_names(scenario)
        plants = [f"station {name}" if name else "plant" for name in self._stations]
        # Each node's folder, by the name that a test gives it, in the order in which they can be started.
        self._paths = {node: node for node in nodes_of(self._stations) if "/" not in node}
        self._paths |= dict(zip(plants, plant_nodes(self._stations), strict=True))
        self._plants, self._seen = plants, dict.fromkeys(self._paths, 0)
        self._started: list[
            tuple[str, int]
        ] = []  # of each attack that a test started: its link, and its place there

    @property
    def step(self) -> int:
        """The last step that the plant, or any station, has finished; -1 before the first."""
        sizes = [plant_row(*each.sizes).itemsize for each in designs_in(self._design).values()]
        return max(map(steps_recorded, (self.folder / self._paths[each] for each in self._plants), sizes)) - 1

    def start_all(self) -> None:
        for node in sorted(self._paths, key=lambda node: node == "controller"):
            self.start(node)

    def start(self, node: str, *arguments: str | Path) -> None:
        """Starts "plant", "proxy" or "controller", or starts it again, with any more options for its command line.

        With stations, there are "physics" and "station NAME" in place of "plant".
        """
        if node not in self._paths or (node in self.processes and self.processes[node].poll() is None):
            raise InputError(
                f"cannot start {node!r}: name one of {', '.join(self._paths)} that is not running."
            )
        if node == "proxy":
            flags = [
                f"--{side}-side={self.endpoints.get(side, launcher.ANY_PORT)}"
                for side in ("plant", "controller")
            ]
        elif node == PHYSICS:
            flags = [f"--physics={self.endpoints.get(PHYSICS, launcher.ANY_PORT)}"]
        else:
            flags = self._dialling(node)
        self._end(node)
        self._seen[node] = len(self.log(node))
        with (self.folder / f"{node}.log").open("ab") as log:
            self.processes[node] = process = launcher.start_node(
                self._paths[node],
                self.folder,
                "--parent-pipe",
                *flags,
                *map(str, arguments),
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        launcher.hand_objects(self._paths[node], self.folder, process)
        if node == "proxy":
            found = self.expect(node, r"plant on (\S+) and the controller on (\S+)")
            self.endpoints |= {"plant": found[1], "controller": found[2]}
        elif node == PHYSICS:
            self.endpoints[PHYSICS] = self.expect(node, r"stations on (\S+)")[1]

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
        attack = build_scenario(tables, self.folder).attack[0]
        if (link := attack.station or "") not in self._stations:
            raise InputError(f"say on which link, with station= one of: {', '.join(self._stations)}.")
        if kind == "script" or {"start", "end"} & keys.keys():
            raise InputError(
                "this starts a built-in attack now. Put a script, a start or an end in the scenario."
            )
        count = len(self._added(link))
        self._command(link, Start(attack), lambda: len(self._added(link)) > count)
        self._started.append((link, count))
        return len(self._scenario.attack) + (len(self._started) - 1 if link else count)

    def stop_attack(self, number: int) -> None:
        """Stops one that `start_attack` started."""
        started = (
            self._started if self._scenario.station else [("", each) for each in range(len(self._added("")))]
        )
        if not 0 <= number - len(self._scenario.attack) < len(started):
            raise InputError(f"attack {number} is not one that start_attack started.")
        link, place = started[number - len(self._scenario.attack)]
        own = sum(each.station in (None, link) for each in self._scenario.attack)
        self._command(link, Stop(own + place), lambda: self._added(link)[place].end is not None)

    def setpoint(self, values: Sequence[float]) -> int:
        """Changes the reference for the rest of the run, as an operator would. Returns the step from which it holds."""
        desk = Desk.of(self.folder, self._scenario)
        ticket = desk.send(values)
        self._wait(
            "the controller to take the set-point", lambda: desk.step_of(ticket) is not None, "controller"
        )
        return desk.step_of(ticket) or 0

    def wait_for(self, goal: int | Callable[[Any], object]) -> Any:
        """Waits until the plant has finished this step, or the run so far meets this test. Returns the run so far."""
        judged = -1

        def met() -> Any:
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

    def read(self) -> Any:
        """The run so far."""
        scenario, records = (
            as_played(self.folder, self._scenario),
            [read_records(self.folder, each) for each in self._stations],
        )
        return run_from_records(scenario, self._design, records, running=any(map(self._runs, self._plants)))

    def finish(self) -> Any:
        """Waits for the plant's last step, and stops the nodes."""
        self._wait(
            "the last step",
            lambda: {self.processes[each].poll() for each in self._plants if each in self.processes} == {0},
        )
        return self.stop()

    def stop(self) -> Any:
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

    def _runs(self, node: str) -> bool:
        return node in self.processes and self.processes[node].poll() is None

    def _dialling(self, node: str) -> list[str]:
        """A node that starts before the one that it dials chooses the ports."""
        for side, count in (("plant", len(self._plants)), ("controller", len(self._plants)), (PHYSICS, 1)):
            if side not in self.endpoints and (side != PHYSICS or self._scenario.station):
                self.endpoints[side] = _free_endpoints(count)
        if node == "controller":
            return [f"--proxy={self.endpoints[node]}"]
        flags = [f"--proxy={self.endpoints['plant'].split(',')[self._plants.index(node)]}"]
        return [*flags, f"--physics={self.endpoints[PHYSICS]}"] if self._scenario.station else flags

    def _added(self, link: str) -> list[Any]:
        return read_added(station_folder(self.folder, link) / "proxy")

    def _command(self, link: str, command: Start | Stop, done: Callable[[], bool]) -> None:
        if not done():
            send_command(station_folder(self.folder, link), command)
            self._wait("the proxy to obey", done, "proxy")

    def _failure(self) -> str | None:
        ended = ((node, process.poll()) for node, process in self.processes.items())
        return next((launcher.how_it_ended(node, status) for node, status in ended if status), None)

    def _wait(self, what: str, attempt: Callable[[], T | None], node: str | None = None) -> T:
        deadline = time.monotonic() + self.timeout
        while True:
            over = not any(map(self._runs, [node] if node else self._plants))
            problem = self._failure() or (f"the {node or 'plant'} node is not running" if over else None)
            if outcome := attempt():
                return outcome
            if problem or time.monotonic() > deadline:
                cause = problem or f"{self.timeout:g} s have passed"
                raise NodeError(self._with_logs(f"waited for {what}, but {cause}, at step {self.step}"))
            time.sleep(_LOOK_EVERY)

    def _with_logs(self, text: str) -> str:
        return "\n".join(
            [f"{text}.", *(line for node in self._paths for line in self.log(node).splitlines()[-10:])]
        )


def _free_endpoints(count: int) -> str:
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return ",".join(f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in servers)
