"""The true plant. No other module sees its matrices."""

from collections.abc import Iterator

import numpy as np

from plant_node.plants.device import Device
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.polytopes import Matrix, Values, Vector, largest_size
from safetrack_common.tolerances import MAX_MAGNITUDE

# Standard deviations to the bound of Gaussian noise. Fewer cut off the tail that a 1 % threshold counts on
# (3 takes half of it); more only widen the bound.
DEFAULT_SIGMAS = 4.0


class LinearPlant(Device):
    """x+ = A x + B u + G d + c + w, measured as it is or as y = C x + v. The rows of `plant.d` repeat."""

    def __init__(self, table: PlantTable) -> None:
        self._AB = np.hstack([np.array(table.A, float), np.array(table.B, float)])
        self._c = np.array(table.c or np.zeros(len(self._AB)), float)
        self._w = np.array(table.w or np.zeros((len(self._AB), 2)), float)
        self._C = None if table.C is None else np.array(table.C, float)
        self._v = np.array(table.v or np.zeros((len(table.C or []), 2)), float)
        self._G = None if table.G is None else np.array(table.G, float)
        self._d, self._step = np.array(table.d or [[]], float), 0  # a reset does not turn the weather back
        self._law, self._sigmas = table.noise, table.sigmas or DEFAULT_SIGMAS

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        self._state = state
        self._offsets = self._endless(self._c, self._w, rng)
        self._errors = self._endless(np.zeros(len(self._v)), self._v, rng)

    @property
    def state(self) -> Vector:
        """The true state, for the trace alone."""
        return self._state

    def measure(self) -> Vector:
        return self._state if self._C is None else self._C.dot(self._state) + next(self._errors)

    def disturbances(self) -> Vector:
        return np.asarray(self._d[self._step % len(self._d)])

    def apply(self, applied: Values) -> None:
        state = self._AB.dot(np.array([*self._state.tolist(), *applied])) + next(self._offsets)
        if self._G is not None:
            state += self._G.dot(self.disturbances())
        if largest_size(state) > MAX_MAGNITUDE:  # an undefended unstable plant would overflow
            state = state.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        self._state, self._step = state, self._step + 1

    def _endless(self, offset: Vector, noise: Matrix, rng: np.random.Generator) -> Iterator[Vector]:
        size, (low, high) = 8, noise.T
        while True:
            yield from offset + low + (high - low) * self._shares((size, len(offset)), rng)
            size = min(2 * size, 1024)

    def _shares(self, shape: tuple[int, int], rng: np.random.Generator) -> Matrix:
        """Where each noise lies between its bounds, from 0 to 1."""
        if self._law != "gaussian":
            return rng.random(shape).round() if self._law == "vertex" else rng.random(shape)
        normal = rng.standard_normal(shape)
        while (beyond := np.abs(normal) > self._sigmas).any():
            normal[beyond] = rng.standard_normal(int(beyond.sum()))
        return 0.5 + normal / (2 * self._sigmas)
