"""What a run costs: its start, its steps and its memory."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from msgspec.structs import replace
from timing import compare, python

import safetrack
from safetrack.preparing.wiring import wire_up
from safetrack.preparing.workspace import write_settings
from safetrack.results.run import play_over_sockets
from safetrack.running.launcher import run_processes
from safetrack_common.network import wire
from safetrack_common.node.records import plant_row
from safetrack_common.scenario.schema import Scenario

_LAPS = 20


def laps(count: int, **overrides: object) -> Scenario:
    """The paper's scenario so many times over, references and attacks alike."""
    one = safetrack.load_scenario("cstr", {key.replace("__", "."): value for key, value in overrides.items()})
    starts = range(0, count * one.steps, one.steps)
    return replace(
        one,
        steps=count * one.steps,
        reference=[replace(each, start=each.start + k) for k in starts for each in one.reference],
        attack=[
            replace(each, start=each.start + k, end=(each.end or 0) + k)
            for k in starts
            for each in one.attack
        ],
    )


def _nodes_alone(scenario: Scenario) -> float:
    design = safetrack.design(scenario)
    with tempfile.TemporaryDirectory() as workspace:
        write_settings(Path(workspace), wiring := wire_up(scenario, design))
        began = time.perf_counter()
        (records,), row = run_processes(Path(workspace), wiring), plant_row(*scenario.sizes).itemsize
    assert len(records.plant) == scenario.steps * row
    return time.perf_counter() - began


def tcp() -> None:
    long, short = laps(_LAPS + 1, network__auth=True), laps(1, network__auth=True)
    steps, values = long.steps - short.steps, [0.1, 0.1]
    bodies = wire.Measurement(300, values, values, wire.PlantMode.NETWORK, True), wire.Actuation(300, values)
    sizes = [
        len(wire.encode(wire.Frame(300, [wire.PREFIX + wire.encode(body) + wire.NO_TAG]))) for body in bodies
    ]

    def bare() -> float:
        command = [sys.executable, Path(__file__).with_name("bare_relay.py"), *map(str, (steps, *sizes))]
        return 1e6 * float(subprocess.check_output(command))

    compare(
        "lockstep step over TCP, bare relay",
        lambda: 1e6 * (_nodes_alone(long) - _nodes_alone(short)) / steps,
        bare,
        "us",
    )


def startup() -> None:
    Path("first.py").write_text(
        "import time\ndef actuation(message):\n    if not message.step:\n        print('first', time.time())\n"
    )

    def ours() -> float:
        began = time.time()
        output = subprocess.check_output(
            [sys.executable, "-m", "safetrack", "run", "--script=first.py"], stderr=subprocess.STDOUT
        )
        return float(output.partition(b"first ")[2].split()[0]) - began

    ours()
    compare(
        "start to first step, import of numpy and zmq",
        ours,
        lambda: python("-c", "import numpy, zmq"),
        "s",
        11,
    )


def memory() -> None:
    for name, tracker in (("cstr", "lqr"), ("rod", "mpc")):
        scenario = safetrack.load_scenario(
            name, {"steps": 5000, "network.auth": True, "defence.tracker": tracker}
        )
        peaks = {}

        def look(steps: int, peaks: dict[str, float] = peaks) -> None:
            for child in psutil.Process().children() if 0 < steps < 4000 else ():
                peaks[child.cmdline()[3]] = child.memory_info().rss / 2**20

        play_over_sockets(scenario, safetrack.design(scenario), progress=look)
        print(
            f"memory, {name} with {tracker}:",
            ", ".join(f"{node} {size:.0f} MB" for node, size in peaks.items()),
        )


def _rod(n: int, mode: str) -> Scenario:
    """A rod of n segments, with a heater on every third."""
    A, B = 0.65 * np.eye(n) + 0.13 * (np.eye(n, k=1) + np.eye(n, k=-1)), 0.2 * np.eye(n)[:, ::3]
    attacks = {
        "tracking": [],
        "supervising": [{"kind": "drop", "channel": "measurement", "start": 20}],
        "emergency": [{"kind": "drop", "channel": "actuation"}],
    }
    return safetrack.make_scenario(
        system=(A, B),
        plant={"x0": np.zeros(n)},
        limits={"x": [[-10, 10]] * n, "u": [[-15, 15]] * B.shape[1], "w": [[-1e-3, 1e-3]] * n},
        data={"trajectories": 15 * n, "samples": 4},
        defence={"equilibria": 1},
        reference=np.ones(n),
        attack=attacks[mode],
        steps=3000,
    )


def step_time(scenario: Scenario) -> float:
    """Seconds a step in one process, with the trace and the summary."""
    design, began = safetrack.design(scenario), time.perf_counter()
    safetrack.run(scenario, design)
    return (time.perf_counter() - began) / scenario.steps


def states() -> None:
    for n in (1, 2, 4, 8, 16, 32):
        times = {
            mode: min(step_time(_rod(n, mode)) for _ in range(3))
            for mode in ("tracking", "supervising", "emergency")
        }
        print(
            f"step in one process, {n} states:",
            ", ".join(f"{mode} {1e6 * each:.0f} us" for mode, each in times.items()),
            flush=True,
        )


def outputs() -> None:
    def microseconds(name: str, **keys: object) -> float:
        return 1e6 * step_time(safetrack.load_scenario(name, {"attack": [], "steps": 4000} | keys))

    for name, step in {
        "tanks_two_sensors": partial(microseconds, "tanks_two_sensors"),
        "heater's log, on the plant that fits it": partial(microseconds, "heater", plant={"x0": [40]}),
        "heater, with its own simulation and the watch on its sensor": partial(microseconds, "heater"),
    }.items():
        compare(f"step of {name}, of tanks", step, partial(microseconds, "tanks"), "us")


def realtime() -> None:
    for period in (0.005, 0.003, 0.002, 0.001):
        scenario = laps(9, network__auth=True, network__clock="realtime", network__period=period)
        missed = safetrack.run(scenario, sockets=True).summary["missed_deadlines"]
        print(
            f"real time at {1e3 * period:g} ms: {missed / scenario.steps:.2%} of {scenario.steps} deadlines missed",
            flush=True,
        )
