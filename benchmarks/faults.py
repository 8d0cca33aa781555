"""Failed sensors and lost steps: is each failure caught, and no healthy run stopped?

python benchmarks/faults.py oven [--runs 1000]
python benchmarks/faults.py plants [PLANT...] [--seeds 1]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads

import argparse
import logging
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

sys.path += [str(Path(__file__).parent), str(Path(__file__).parents[1] / "tests")]

import numpy as np
from msgspec.structs import replace
from trial import HELD_BACK, TUNED_ON, cases, scenario_of, write_operators_log

import safetrack
from safetrack.results.run import play_in_process
from safetrack.scenarios import nonlinear
from safetrack_common.errors import SafetrackError
from safetrack_common.network import wire
from safetrack_common.scenario.schema import Reference, Scenario
from safetrack_common.sets.design import Design
from support.nodes import Wired
from support.oven import LIMIT, LINK_FAULTS, PERIOD, FailingSensor, Fault, Oven, write_scenario
from support.oven_lines import simulated

STEPS, LAST_FAULT = 300, 180  # of a run on the oven. A freeze at rest takes time to show
OPEN_CIRCUIT = -3276.8  # what the register's -32768 stands for


@dataclass
class OvenRun:
    """What was done to one run, and the truth about it."""

    seed: int
    sensor: str | None  # how it failed
    outage: float  # the seconds of the longest
    failure: str | None
    peak: float
    at_rest: bool
    delay: int | None  # steps from the sensor's failure to the end


def oven_scenario(folder: Path) -> tuple[Scenario, Design]:
    settings = {"plant.modbus.host": "oven", "plant.modbus.rest_for": 5, "steps": STEPS}
    scenario = safetrack.load_scenario(write_scenario(folder), settings)
    return scenario, safetrack.design(scenario)


def play_oven(scenario: Scenario, design: Design, seed: int, faulty: bool) -> OvenRun:
    """Every run has random references up to the limit, and may have a load, forged inputs and a stated range.

    A faulty one has a failed sensor, faults of the link, or both. Any other may have a coarse sensor.
    """
    rng = random.Random(2 * seed + faulty)
    starts = [0, *sorted(rng.sample(range(1, STEPS), rng.randrange(3)))]
    scenario = replace(
        scenario,
        reference=[Reference(start=start, value=[min(rng.uniform(25, 160), LIMIT)]) for start in starts],
        plant=replace(scenario.plant, sensor_range=rng.choice([None, [[-50.0, 400.0]]])),
        defence=replace(scenario.defence, fallback=rng.choice(["regions", "setpoint"])),
    )
    of_sensor, of_link = (
        rng.choice([(True, False), (False, True), (True, True)]) if faulty else (False, False)
    )
    kind, sensor = _failed_sensor(rng) if of_sensor else (None, None if faulty else _coarse_sensor(rng))
    faults = [_link_fault(rng) for _ in range(rng.randint(1, 4) * of_link)]
    oven, failure = Oven(faults, latency=0.005, sensor=sensor, seed=seed), None
    load, load_from = rng.choice([0, rng.uniform(-40, 0 if faulty else 40)]), rng.randrange(STEPS)
    forged = range(start := rng.randrange(STEPS), start + rng.choice([0, 100]))
    with simulated(oven) as line:
        try:
            nodes = Wired(scenario, design)
            with closing(nodes.plant):
                for step in range(STEPS):
                    began, oven.load = line.now(), load * (step >= load_from)
                    nodes.step(to_plant=full_power if step in forged else bytes)
                    line.sleep(began + PERIOD - line.now())
        except SafetrackError as error:
            failure = str(error)
    truth, outage = oven.outcome(line.now()), sum(each.seconds for each in faults if each.requests is None)
    delay = len(oven.writes) - 1 - sensor.after if kind and "sensor of" in (failure or "") else None
    return OvenRun(seed, kind, outage, failure, truth["peak"], truth["heater"] == 0, delay)


def _failed_sensor(rng: random.Random) -> tuple[str, FailingSensor]:
    kinds = {
        "frozen": "frozen",
        "zero": 0.0,
        "open": OPEN_CIRCUIT,
        "full scale": 3276.7,
        "stuck": rng.uniform(0, LIMIT),
    }
    kind = rng.choice(list(kinds))
    after = 0 if rng.random() < 0.1 else rng.randrange(LAST_FAULT)
    return kind, FailingSensor(kinds[kind], after)


def _coarse_sensor(rng: random.Random) -> Any:
    """Coarser than in the log, with the oven's noise or with none."""
    quantum, noisy = rng.choice([0.1, 0.1, 0.5, 2.0]), rng.random() < 0.5
    return lambda oven, reading: quantum * round((reading if noisy else oven.temperature) / quantum)


def _link_fault(rng: random.Random) -> Fault:
    kind, after = rng.choice(LINK_FAULTS), rng.randrange(1, STEPS)
    length = rng.choice(
        [
            {"requests": rng.randint(1, 8)},
            {"seconds": rng.uniform(0.1, 0.8)},
            {"seconds": rng.uniform(0.1, 3)},
        ]
    )
    return Fault(kind, after, delay=rng.uniform(0.1, 0.5) * (kind == "late"), **length)


def full_power(payload: bytes) -> bytes:
    message = wire.decode_payload(payload)
    return wire.content(wire.Actuation(message.step, [100.0])) + wire.NO_TAG


def _report_oven(runs: int, folder: Path) -> None:
    scenario, design = oven_scenario(folder)
    faulty = [play_oven(scenario, design, seed, faulty=True) for seed in range(runs)]
    dead, links = [each for each in faulty if each.sensor], [each for each in faulty if not each.sensor]
    in_time = [each for each in faulty if each.outage < scenario.plant.modbus.rest_for]
    print(
        f"{len(dead)} runs with a failed sensor; with status 0: {[each.seed for each in dead if not each.failure]}"
    )
    for kind in sorted({each.sensor for each in dead}):
        own = [each for each in dead if each.sensor == kind]
        delays = [each.delay for each in own if each.delay is not None] or [np.nan]
        print(
            f"  {kind}: {len(own)} runs, named after {np.median(delays):.0f} steps, at most {max(delays)}; "
            f"peak {max(each.peak for each in own):.1f}"
        )
    print(
        f"{len(in_time)} whose link came back in time; not at rest: {[e.seed for e in in_time if not e.at_rest]}"
    )
    print(
        f"{len(links)} with faults of the link alone: {sum(not each.failure for each in links)} went on to the end; "
        f"a sensor was blamed in {[each.seed for each in links if 'sensor of' in (each.failure or '')]}"
    )
    print(
        "over the limit:",
        [(e.seed, e.sensor, round(e.outage, 1), round(e.peak)) for e in faulty if e.peak > LIMIT],
    )
    healthy = [play_oven(scenario, design, seed, faulty=False) for seed in range(runs)]
    print(
        f"{runs} runs with no fault; stopped: {[(each.seed, each.failure) for each in healthy if each.failure]}"
    )


def _with(scenario: Scenario, sensor: dict[str, float], **options: Any) -> tuple[Scenario, list[Any]]:
    """The scenario with other options, on a plant whose sensor has other attributes, and where its truth will be."""
    truth: list[Any] = []

    class Observed(getattr(nonlinear, scenario.plant.plugin.rpartition(":")[2])):
        def measure(self) -> Any:
            truth.append(self.output(self.x))
            return super().measure()

    for name, value in sensor.items():
        setattr(Observed, name, value)
    sys.modules[__name__].Observed = Observed
    plant = replace(scenario.plant, plugin=f"{__name__}:Observed", options=scenario.plant.options | options)
    return replace(scenario, plant=plant), truth


def healthy_cases(scenario: Scenario, steps: int) -> Iterator[tuple[str, Scenario]]:
    """The trial's cases, large loads, and its attacks with no defence. Each is to be played before the next is made."""
    low, high = scenario.limits.y[0]
    sensors = {
        "as logged": {},
        "noise-free": {"noise": 0},
        "coarse": {"noise": 0, "resolution": (high - low) / 50},
    }
    own = list(cases(scenario, steps))
    attacked = [case for name, case in own if name == "sabotage"]
    for label, sensor in sensors.items():
        for name, case in own:
            yield f"{name}, {label}", _with(case, sensor)[0]
        for load in (-0.3, -0.1, 0.1, 0.3):
            yield f"load {load}, {label}", _with(own[0][1], sensor, load=load, load_from=steps // 2)[0]
        for case in attacked[:4]:
            yield (
                f"undefended, {label}",
                _with(replace(case, defence=replace(case.defence, mode="none")), sensor)[0],
            )


def failed_cases(scenario: Scenario, steps: int) -> Iterator[tuple[str, Scenario, list[Any]]]:
    """Cases in which a sensor fails: at the start, on the move and at rest; with references that move or stay, under
    attack, and undefended.
    """
    own = list(cases(scenario, steps))[:3]
    own.append(("undefended", replace(own[0][1], defence=replace(scenario.defence, mode="none"))))
    own.append(("steady", replace(own[0][1], reference=own[0][1].reference[:1])))
    for (name, case), value, step in product(own, ("frozen", 0.0, -32768.0), (0, 5, steps // 2)):
        yield f"{name}, {value} from {step}", *_with(case, {}, fails=[step + (value == "frozen"), value])


def _report_plant(name: str, seed: int, folder: Path, steps: int = 400) -> None:
    write_operators_log(scenario_of(name), path := folder / f"{name}-{seed}.csv", seed)
    scenario = scenario_of(name, **{"data.file": str(path)})
    design, count, notes = safetrack.design(scenario), Counter[str](), []
    for label, case in healthy_cases(scenario, steps):
        summary = play_in_process(replace(case, seed=count["healthy"]), design).summary
        count.update(healthy=1, stopped=summary["sensor_failed"])
        if label.endswith("as logged"):
            count.update(test_steps=summary["sensor_test_steps"])
        if summary["failure"]:
            notes.append(f"{label}: {summary['failure']}")
    for label, case, truth in failed_cases(scenario, steps):
        try:
            named = play_in_process(replace(case, seed=count["failed"]), design).summary["sensor_failed"]
        except safetrack.InputError:  # its first reading is outside the limits
            count.update(failed=1, refused=1)
            continue
        crossed = case.defence.mode != "none" and not design.measured.holds(np.array(truth)).all()
        count.update(failed=1, named=named, crossed=crossed)
        notes += [f"{label}: {'crossed a limit' if named else 'MISSED'}"] * (crossed or not named)
    print(f"{name}, seed {seed}: {dict(count)}", *notes, sep="\n    ", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["oven", "plants"])
    parser.add_argument("plants", nargs="*", default=TUNED_ON + HELD_BACK)
    parser.add_argument("--runs", type=int, default=1000, help="with faults, and as many with none")
    parser.add_argument("--seeds", type=int, default=1, help="logs of each plant")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory(prefix="safetrack-") as folder:
        os.environ.setdefault("SAFETRACK_CACHE", folder)
        if options.part == "oven":
            _report_oven(options.runs, Path(folder))
        else:
            for name, seed in product(options.plants, range(options.seeds)):
                _report_plant(name, seed, Path(folder))


if __name__ == "__main__":
    main()
