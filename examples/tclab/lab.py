"""The simulator of the Temperature Control Lab, from the tclab package, as a safetrack plant."""

import contextlib
import io
import random

import numpy as np
import tclab


class Lab:
    """Two heaters in % and two temperatures in degrees Celsius. It starts at room temperature, whatever is asked."""

    def __init__(self, period: float) -> None:
        self.period = period

    def reset(self, state: np.ndarray, rng: np.random.Generator) -> None:
        random.seed(int(rng.integers(2**32)))  # tclab draws its sensor noise from here
        with contextlib.redirect_stdout(io.StringIO()):
            self.lab = tclab.TCLabModel(synced=False)
        self.time = self.lab.tlast = 0.0  # so that a run does not depend on the wall clock

    def measure(self) -> list[float]:
        return [self.lab.T1, self.lab.T2]

    def apply(self, applied: np.ndarray) -> None:
        self.lab.Q1(applied[0])
        self.lab.Q2(applied[1])
        self.time += self.period
        self.lab.update(self.time)
