"""Designs and runs from Python, with a python-control system as the true plant."""

import control
import numpy as np

import safetrack

spring = control.ss([[0, 1], [-2, -0.5]], [[0], [1]], np.eye(2), 0)
scenario = safetrack.make_scenario(
    system=spring,
    plant={"dt": 0.2, "x0": [0, 0]},
    limits={"x": [[-2, 2], [-3, 3]], "u": [[-5, 5]], "w": [[-1e-3, 1e-3]] * 2},
    reference=[1, 0],
    steps=150,
    attack=[{"channel": "measurement", "kind": "ramp", "start": 50, "value": [0.05, 0]}],
)
design = safetrack.design(scenario)
run = safetrack.run(scenario, design)

print("verified:", all(check.passed for check in safetrack.verify(design)))
print("safe:", run.safe)
print("last true state:", run.trace.x[-1].round(2), "as received:", run.trace.y[-1].round(2))
