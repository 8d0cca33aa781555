"""A nonlinear plant, and a tracker of one's own for it."""

import numpy as np

from controller_node import TrackerContext


class Pendulum:
    """Hangs from a motor. The state is its angle in rad and its speed in rad/s; the input is a torque."""

    def __init__(self, period: float) -> None:
        self.period = period

    def reset(self, state: np.ndarray, rng: np.random.Generator) -> None:
        self.angle, self.speed = state

    def measure(self) -> list[float]:
        return [self.angle, self.speed]

    def apply(self, applied: np.ndarray) -> None:
        for _ in range(10):
            self.speed += self.period / 10 * (applied[0] - 4 * np.sin(self.angle) - 1.5 * self.speed)
            self.angle += self.period / 10 * self.speed


class ProportionalDerivative:
    def __init__(self, context: TrackerContext, gains: list[float]) -> None:
        self.context, self.gains = context, np.array(gains)

    def input(self, state: np.ndarray, reference: np.ndarray) -> np.ndarray:
        aim, holding = self.context.equilibrium(reference)
        return holding + self.gains @ (aim - state)
