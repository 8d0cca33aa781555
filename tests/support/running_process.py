"""A plug-in that is at work before safetrack comes: two lags behind a curved valve, with a PI loop of its own."""

from pathlib import Path

import numpy as np


class Column:
    """With a `setpoint` its own loop steers, and it moves as it is measured. Else it moves with `apply`.

    From step `change[0]` its gain is `change[1]`. Over the steps `override[:2]` the input is `override[2]`.
    """

    def __init__(self, found=70.0, setpoint=None, change=(0, 1.0), override=(0, 0, 0.0), warm_up=0, lost=()):
        self.u, self.setpoint, self.change, self.override = found, setpoint, change, override
        self.warm_up, self.lost, self.k = warm_up, lost, -1

    def reset(self, state, rng):
        self.rng, self.x, self.integral = rng, np.full(2, self._level()), self.u
        for _ in range(self.warm_up):
            self.measure()
        self.k = -1

    def measure(self):
        self.k += 1
        if self.setpoint is not None:
            self._move()
        reading = self.x[1] + self.rng.uniform(-0.05, 0.05)
        if self.setpoint is not None:
            error = self.setpoint[self.k // 60 % len(self.setpoint)] - reading
            self.integral = np.clip(self.integral + 0.15 * error, 0, 100)
            self.u = float(np.clip(self.integral + 1.5 * error, 0, 100))
        return [np.nan if self.k in self.lost else reading]

    def applied(self):
        return [self.u]

    def apply(self, applied):
        Path("written").touch()
        self.u = self.override[2] if self.override[0] <= self.k < self.override[1] else float(applied[0])
        self._move()

    def _level(self):
        return (self.change[1] if self.k >= self.change[0] else 1.0) * self.u * (1.1 - 0.002 * self.u)

    def _move(self):
        self.x = self.x + np.array([0.3 * (self._level() - self.x[0]), 0.1 * (self.x[0] - self.x[1])])


class Blind(Column):
    applied = None


SCENARIO = f"""steps = 300
plant = {{ class = '{__file__}:Column', rest = [0] }}
limits = {{ y = [[0, 100]], u = [[0, 100]] }}
data = {{ file = "log.csv", margin = 2 }}
reference = [{{ start = 0, value = [67.2] }}]
"""


def write_scenario():
    """With a log of random moves."""
    plant, rng, rows = Column(), np.random.default_rng(0), ["y1,u1"]
    plant.reset(None, rng)
    for step in range(2000):
        reading = plant.measure()[0]
        if step % 40 == 0 or rng.random() < 0.05:
            plant.u = rng.uniform(5, 98)
        rows.append(f"{reading},{plant.u}")
        plant._move()
    Path("log.csv").write_text("\n".join(rows))
    Path("column.toml").write_text(SCENARIO)
    return "column.toml"
