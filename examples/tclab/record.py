"""Logs an experiment on the simulated lab: random heater settings, some held for long and some not.

python examples/tclab/record.py examples/tclab/log.csv
"""

import csv
import sys

import numpy as np
from lab import Lab

PERIOD, ROWS = 120, 600

rng = np.random.default_rng(0)
lab = Lab(PERIOD)
lab.reset(np.zeros(2), rng)
heaters = np.zeros(2)
with open(sys.argv[1], "w", newline="", encoding="utf-8") as file:
    log = csv.writer(file)
    log.writerow(["Time (s)", "T1 (°C)", "T2 (°C)", "Heater 1 (%)", "Heater 2 (%)"])
    for row in range(ROWS):
        fresh = rng.uniform(-50, 150, 2).clip(0, 100).round()
        heaters = np.where(rng.random(2) < 0.4, fresh, heaters)
        log.writerow([row * PERIOD, *np.round(lab.measure(), 3), *heaters])
        lab.apply(heaters)
