"""Beside the trial's plants: a watch's false alarms, the bump at a run's start, and the warning at its end.

python benchmarks/beside.py [PLANT...] [--seed 0]

Each is designed from an operator's log. Distances are shares of the limits' range.
"""

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from trial import scenario_of, write_operators_log

import safetrack
from plant_node.sensing.instruments import Sample
from safetrack.running.onlooker import Onlooker
from safetrack.scenarios import nonlinear
from safetrack_common.sets.resting import rest_warning

STEPS, JOINS = 300, (3, 10, 105, 203)  # a watch joins the loop at these steps, in the middle of its moves
LOAD, SETTLING = (
    0.04,
    1500,
)  # the process is found after so many steps with a load that its input makes up for


def watched(name: str, design: Any, seed: int) -> str:
    """The loop is a run of our own, whose reference moves every 100 steps."""
    points = design.equilibria()
    middle = points.mean(axis=0)
    moves = [
        {"start": 100 * i, "value": (middle + 0.7 * (points[i % len(points)] - middle)).tolist()}
        for i in range(6)
    ]
    trace = safetrack.run(scenario_of(name, seed=seed, steps=600, reference=moves), design).trace.bare()
    findings = []
    for first in JOINS:
        onlooker, steps = Onlooker(design, 30), range(first, first + STEPS)
        findings += [onlooker.judge(Sample(trace.x[k], []), trace.u[k].tolist()) for k in steps]
    judged = [each for each in findings if each.broke_the_bound is not None]
    breaks, refused = sum(each.broke_the_bound for each in judged), sum(each.refused for each in judged)
    return f"watch: {breaks} breaks and {refused} refusals in {len(judged)} judged of {len(findings)} steps"


def bumped(name: str, design: Any, seed: int) -> str:
    scenario = scenario_of(name)
    own = getattr(nonlinear, scenario.plant.plugin.rpartition(":")[2])
    found = design.inputs.unscale(design.middle[1]) + LOAD * own.input_range

    if rest_warning(design, own.rest):  # only its rest input keeps an integrating plant in place
        found = np.array(own.rest) + LOAD * own.input_range

    class Found(own):
        def reset(self, state: Any, rng: Any) -> None:
            self.load = -LOAD
            super().reset(state, np.random.default_rng(seed))  # so that it is found at the reference
            for _ in range(SETTLING):
                self.apply(found)

    class ReadBack(Found):
        def applied(self) -> Any:
            return self.position

    (plant := Found()).reset(None, None)
    reference, figures = [{"start": 0, "value": plant.output(plant.x)}], []
    for kind in (Found, ReadBack):
        keys = {"seed": seed, "steps": 100, "reference": reference, "plant.class": kind}
        trace = safetrack.run(scenario_of(name, **keys), design).trace.bare()
        jump = np.abs(trace.u[0] - found) / (2 * design.inputs.radius)
        figures.append((jump.max(), (np.abs(trace.x - trace.r) / (2 * design.measured.radius)).max()))
    (jump, upset), (jump_now, upset_now) = figures
    return f"without and with a read-back: first move {jump:.1%}, {jump_now:.1%}; upset {upset:.1%}, {upset_now:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=["column", "heater", "four_tanks", "surge_drum", "tank"])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.plants:
        with tempfile.TemporaryDirectory() as folder:
            write_operators_log(scenario := scenario_of(name), log := Path(folder, "log.csv"), options.seed)
            design = safetrack.design(scenario_of(name, **{"data.file": str(log)}))
        warning = "a warning" if rest_warning(design, scenario.plant.rest) else "no warning"
        seed = options.seed + 1000
        print(name, watched(name, design, seed), bumped(name, design, seed), warning, sep="\n  ", flush=True)


if __name__ == "__main__":
    main()
