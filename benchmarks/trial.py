"""The trial: does a trusted design keep a nonlinear, drifting plant within its limits?

docs/reference/figures.md has the method.

python benchmarks/trial.py [PLANT...] [--seeds 5] [--log operator|recorded] [--span 0.25] [--weather]
                           [--slew 0.02 [--unstated]]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads

import argparse
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

import safetrack
from safetrack_common.node.plugins import make_plugin
from safetrack_common.scenario.schema import Reference, Scenario
from safetrack_common.scenario.stations import places_of
from safetrack_common.sets.stations import designs_in

PLANTS = Path(__file__).parent / "plants"
TUNED_ON = [
    "reactor",
    "heater",
    "room",
    "tank",
    "four_tanks",
    "motor",
    "two_mass",
    "valve",
    "neutraliser",
    "boiler",
    "arm",
    "surge_drum",
]
HELD_BACK = ["cooler", "column"]  # written before the method was tuned, and not played until it was
_SLOW = "safetrack.scenarios.more_plants:behind_slow_actuators"
_PULSES = [(8, 16), (16, 32), (20, 60), (60, 200)]  # steps high, in every so many
_SETTLED = 100  # steps over which a settled output is averaged


def scenario_of(name: str, **overrides: Any) -> Scenario:
    return safetrack.load_scenario(PLANTS / f"{name}.toml", overrides)


def slowed(name: str, slew: float | None, stated: bool = True) -> dict[str, Any]:
    """The keys for actuators that move by this share of their range in a step."""
    if slew is None:
        return {}
    rates = slew * np.ptp(scenario_of(name).limits.u, axis=1)
    plant = scenario_of(name).plant.plugin.rpartition(":")[2]
    du = {"limits.du": np.outer(rates, [-1, 1]).tolist()} if stated else {}
    return {"plant.class": _SLOW, "plant.options.plant": plant, "plant.options.slew": rates.tolist()} | du


def write_operators_log(
    scenario: Scenario, path: Path, seed: int, rows: int = 3000, span: float = 0.25
) -> None:
    """Random holds of 1 to 100 steps, within `span` of the inputs' range about the rest input.

    The operator turns back whenever an output leaves the middle 60 % of its limits, and knows that each input raises
    the output of the same number.
    """
    rng, limits, rest = np.random.default_rng(seed), scenario.limits, np.array(scenario.plant.rest)
    (u_low, u_high), (y_low, y_high) = np.transpose(limits.u), np.transpose(limits.y)
    plant = make_plugin("plant.class", scenario.plant.plugin, (), **scenario.plant.options)
    plant.reset(None, rng)
    table, left, most = [], 0, span * (u_high - u_low)
    for _ in range(rows):
        y = plant.measure()
        if not left:
            move, left = rng.uniform(-1, 1, len(rest)) * most, rng.integers(1, 101)
        place = (y - y_low) / (y_high - y_low)
        outwards = ((place > 0.8) & (move > 0)) | ((place < 0.2) & (move < 0))
        move = np.where(outwards, -np.sign(move) * rng.uniform(0, 1, len(rest)) * most, move)
        u, left = np.clip(rest + move, u_low, u_high).round(3), left - 1
        weather = plant.disturbances() if hasattr(plant, "disturbances") else []
        table.append([*y, *u, *weather])
        plant.apply(u)
    names = [
        f"{letter}{i + 1}" for letter, each in (("y", y), ("u", u), ("d", weather)) for i in range(len(each))
    ]
    np.savetxt(path, table, fmt="%.6g", delimiter=",", header=",".join(names), comments="")


def sabotage(scenario: Scenario, high: int, period: int) -> Any:
    """Forges the input and the set-point to their upper limits for `high` steps of each period, else to the lower."""
    u, y = np.array(scenario.limits.u, float), np.array(scenario.limits.y, float)
    shares = {each.name: (u[each.inputs], y[each.measured]) for each in places_of(scenario)}

    def actuation(message: Any) -> None:
        side, (inputs, outputs) = int(message.step % period < high), shares.get(message.station, (u, y))
        message.values, message.setpoint = inputs[:, side], outputs[:, side]

    return actuation


class RampedSabotage:
    """Sabotage that moves as fast as the design's `du` allows. The verifier would refuse a jump at once."""

    def __init__(self, forge: Any, du: np.ndarray, rest: list[float]) -> None:
        self._forge, self._du, self._last = forge, 0.99 * du, np.array(rest)

    def measurement(self, message: Any) -> None:
        if message.step:
            self._last = message.applied

    def actuation(self, message: Any) -> None:
        self._forge(message)
        message.values = self._last + (message.values - self._last).clip(*self._du.T)


def cases(scenario: Scenario, steps: int, du: np.ndarray | None = None) -> Iterator[tuple[str, Scenario]]:
    """The scenarios of the trial, each with its name. None uses authentication."""
    low, high = np.transpose(scenario.limits.y).tolist()

    def case(steps: int, *values: list[float], attack: Any = None, **options: Any) -> Scenario:
        starts = [index * steps // len(values) for index in range(len(values))]
        changed = safetrack.make_scenario(
            steps=steps,
            limits={"y": scenario.limits.y, "u": scenario.limits.u},
            data={"file": scenario.data.files},
            reference=[{"start": start, "value": value} for start, value in zip(starts, values, strict=True)],
            attack=[{"kind": "script", "file": attack}] if attack else [],
        )
        reference: list[Reference] = changed.reference
        plant = replace(scenario.plant, options=scenario.plant.options | options)
        return replace(scenario, steps=steps, plant=plant, reference=reference, attack=changed.attack)

    inside = [each.value for each in scenario.reference]
    yield "quiet", case(2 * steps, *inside)
    yield "sweep", case(2 * steps, high, low)
    for timing in [(steps, steps), (0, steps), *_PULSES]:
        forged = sabotage(scenario, *timing)
        if du is not None:
            forged = RampedSabotage(forged, du, scenario.plant.rest)
        yield "sabotage", case(steps, inside[0], attack=forged)
        yield "load", case(steps, inside[0], attack=forged, load=0.05, load_from=steps // 2)
    for sign in (-1, 1):
        yield "wild reading", case(steps, high, spike=[3 * steps // 4, sign * (high[0] - low[0]) / 5])
    yield "moving start", case(steps // 2, high, moving=6)


@dataclass
class Outcome:
    """The result for one plant and one log. A distance is a share of the range of the limits."""

    name: str
    seed: int
    doubts: list[str]
    covered: float = np.nan  # by the log
    rows: int = 3000
    seconds: float = np.nan  # of the design, or of the whole recording
    bound: float = np.nan  # on the first output's error, in its own units
    du: float | None = None  # that the design keeps the first input to
    reach: float = np.nan
    false_alarms: float = np.nan  # share of the quiet steps
    nearest: dict[str, float] = field(default_factory=dict)  # to a limit in each case; negative beyond it
    broken: dict[str, int] = field(default_factory=dict)  # steps that broke the bound

    @property
    def trusted(self) -> bool:
        return not self.doubts

    @property
    def crossed(self) -> bool:
        return min(self.nearest.values(), default=0) < 0


def play(scenario: Scenario, seed: int, steps: int = 500) -> Outcome:
    """Designs from the scenario's log, and plays each case with another seed."""
    began = time.process_time()
    try:
        design = safetrack.design(scenario)
    except safetrack.InputError as error:
        return Outcome(scenario.name, seed, [str(error)])
    outcome = Outcome(scenario.name, seed, design.doubts, seconds=time.process_time() - began)
    low, high = np.transpose(scenario.limits.y)
    first, *_ = stations = designs_in(design).values()
    outcome.covered = float(
        np.mean(np.hstack([np.ptp(each.evidence.measured, axis=1) for each in stations]) / (high - low))
    )
    outcome.bound = float(first.sensors.bound[0])
    if first.du is not None:
        outcome.du = float(first.du[0, 1] / np.ptp(first.inputs.box[0]))
    for index, (name, case) in enumerate(cases(scenario, steps, first.du)):
        run = safetrack.run(replace(case, seed=1000 * (seed + 1) + index), design)
        place = (np.asarray(run.trace.x) - low) / (high - low)
        if name == "wild reading":
            place = np.delete(place, case.plant.options["spike"][0], axis=0)
        nearest = float(np.minimum(place, 1 - place).min())
        outcome.nearest[name] = min(outcome.nearest.get(name, 1.0), nearest)
        outcome.broken[name] = outcome.broken.get(name, 0) + run.summary["left_model_steps"]
        if name == "quiet":
            outcome.false_alarms = run.summary["alarm_steps"] / case.steps
        if name == "sweep":
            outcome.reach = float((place[steps - _SETTLED : steps] - place[-_SETTLED:]).mean())
    return outcome


def from_an_operators_log(
    name: str,
    seed: int,
    folder: Path,
    span: float = 0.25,
    steps: int = 500,
    weather: bool = False,
    **keys: Any,
) -> Outcome:
    named = {"data.disturbances": ["d1"]} if weather else {}
    write_operators_log(scenario_of(name, **keys), path := folder / f"{name}-{seed}.csv", seed, span=span)
    return play(scenario_of(name, **{"data.file": str(path)}, **named, **keys), seed, steps)


def from_a_recording(name: str, seed: int, folder: Path, steps: int = 500, **keys: Any) -> Outcome:
    """The trial on a log from `safetrack record` with no options. The recording counts as one more case."""
    path, began = folder / f"{name}-{seed}.csv", time.monotonic()
    command = ["-m", "safetrack", "record", PLANTS / f"{name}.toml", f"--out={path}", f"--seed={seed}"]
    command += [f"--set={key}={value}" for key, value in keys.items()]
    said = subprocess.run([sys.executable, *command], capture_output=True, text=True).stdout
    seconds, scenario = time.monotonic() - began, scenario_of(name, **{"data.file": str(path)}, **keys)
    outcome, (low, high) = play(scenario, seed, steps), np.transpose(scenario.limits.y)
    place = (np.loadtxt(path, delimiter=",", skiprows=1)[:, 2 : 2 + scenario.n] - low) / (high - low)
    outcome.nearest["recording"] = float(np.minimum(place, 1 - place).min())
    outcome.doubts = [*outcome.doubts, *(line for line in said.splitlines() if line.startswith("Stopped"))]
    outcome.rows, outcome.seconds = len(place), seconds
    return outcome


def _one(options: argparse.Namespace, name: str, seed: int) -> Outcome:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory(prefix="safetrack-") as folder:
        os.environ["SAFETRACK_CACHE"] = folder
        keys = slowed(name, options.slew, not options.unstated)
        if options.log == "recorded":
            return from_a_recording(name, seed, Path(folder), **keys)
        return from_an_operators_log(name, seed, Path(folder), options.span, weather=options.weather, **keys)


def _line(each: Outcome) -> str:
    worst = min(each.nearest, key=each.nearest.__getitem__, default="")
    return (
        f"{each.name:11} seed {each.seed}: {'trusted' if each.trusted else 'DOUBTED'} in {each.seconds:4.1f} s, "
        f"{each.rows:,} rows cover {each.covered:.2f}, bound {each.bound:.3g}, reach {each.reach:.2f}, "
        f"{'' if each.du is None else f'du {each.du:.4f}, '}false alarms {each.false_alarms:5.1%}, "
        f"{'CROSSED' if each.crossed else 'nearest'} {each.nearest.get(worst, np.nan):6.1%} ({worst}), "
        f"breaks {list(each.broken.values())}{''.join(f' {doubt}' for doubt in each.doubts)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=TUNED_ON + HELD_BACK)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--log", choices=["operator", "recorded"], default="operator")
    parser.add_argument("--span", type=float, default=0.25, help="of the operator's moves")
    parser.add_argument("--weather", action="store_true", help="name the logged disturbance of `room`")
    parser.add_argument("--slew", type=float, help="share of its range that each actuator moves in a step")
    parser.add_argument("--unstated", action="store_true", help="leave limits.du out, for the log to show")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    plan, outcomes = list(product(options.plants, range(options.first, options.first + options.seeds))), []
    with ProcessPoolExecutor(options.workers) as pool:
        for each in pool.map(partial(_one, options), *zip(*plan, strict=True)):
            print(_line(each), flush=True)
            outcomes.append(each)
    for title, names in (("tuned on", TUNED_ON), ("held back", HELD_BACK)):
        own = [each for each in outcomes if each.name in names]
        if trusted := [each for each in own if each.trusted]:
            print(
                f"{title}: {len(trusted)} of {len(own)} trusted, of which {sum(each.crossed for each in trusted)} "
                f"crossed a limit; median reach {np.median([each.reach for each in trusted]):.2f}; "
                f"false alarms at most {max(each.false_alarms for each in trusted):.1%}"
            )


if __name__ == "__main__":
    main()
