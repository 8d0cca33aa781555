"""What each fallback costs against no defence, under mild attacks: `python benchmarks/mild_attacks.py [SEED...]`.

Each cell is the mean tracking error over that of `defence.mode = "none"`, for the worst of the attacks and seeds.
"""

import logging
import sys

import numpy as np

import safetrack

PLANTS = [
    "cstr",
    "tanks",
    "tanks_two_sensors",
    "batch_reactor",
    "rod",
    "aircraft",
    "lane",
    "pendulum",
    "quadrotor",
]
STEPS, FIRST, LAST = 200, 20, 190
DEFENCES = {
    "regions": {},
    "regions, handover": {"defence.forged_input": "handover"},
    "setpoint": {"defence.fallback": "setpoint"},
}


def mild_attacks(design, channel):
    radius = (design.inputs if channel == "actuation" else design.measured).radius
    values = [
        ("bias", 0.005 * radius),
        ("bias", 0.02 * radius),
        ("noise", 0.05 * radius),
        ("scale", np.full(len(radius), 0.8)),
    ]
    timing = {"channel": channel, "start": FIRST, "end": LAST}
    return [{"kind": kind, "value": value.tolist()} | timing for kind, value in values]


def ratios(name, seed, channel):
    """For each attack that the undefended plant survives, the ratio of each defence."""
    scenario = safetrack.load_scenario(name, {"seed": seed, "data.seed": 0, "steps": STEPS})
    design = safetrack.design(scenario)
    for attack in mild_attacks(design, channel):
        undefended, *defended = (
            safetrack.run(safetrack.load_scenario(scenario, {"attack": [attack]} | keys), design)
            for keys in ({"defence.mode": "none"}, *DEFENCES.values())
        )
        assert all(run.safe for run in defended)
        if undefended.safe:
            yield [run.summary["tracking_error"] / undefended.summary["tracking_error"] for run in defended]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    seeds = list(map(int, sys.argv[1:])) or [0]
    for channel in ("actuation", "measurement"):
        print(f"{channel}: cases, then", " / ".join(DEFENCES))
        for name in PLANTS:
            cases = [each for seed in seeds for each in ratios(name, seed, channel)]
            worst = " / ".join(f"{max(column):.2f}" for column in zip(*cases, strict=True))
            print(f"  {name}: {len(cases)}, {worst}", flush=True)
