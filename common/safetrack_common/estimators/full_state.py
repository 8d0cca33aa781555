"""The simplest estimator, and the paper's: the reading is the state.

the bound holds  if  the reading  lies in  M [last state; last input; 1] + W,  for some M of the model set
"""

import numpy as np

from safetrack_common.sets.design import Design
from safetrack_common.sets.model_set import ModelSet, StepTest
from safetrack_common.sets.polytopes import Polytope, Vector, largest_size
from safetrack_common.sets.qp import solve_qp
from safetrack_common.sets.steering import Prediction


class FullState:
    """The `Estimator` of a plant whose whole state is measured."""

    remembers = False

    def __init__(self, model: ModelSet) -> None:
        self._model, self._step_test = model, StepTest(model)
        self.state: Vector | None = None
        self.expected = np.zeros(len(model.A))

    @property
    def error(self) -> Vector:
        assert self.state is not None
        return self.state - self.expected

    def band(self) -> tuple[Vector, Vector]:
        low, high = self._model.successors(self._z)
        return low + self._push, high + self._push

    def start(self, reading: Vector, push: Vector | float = 0.0) -> Vector:
        self.state = self.expected = reading
        return reading

    def misfit(self, reading: Vector) -> float:
        """It is 1 where the noise alone cannot explain the reading, but the doubt about the model can."""
        size = largest_size((reading - self.expected) / self._model.noise)
        return 1.0 if size > 1 and self._step_test.explains(self._z, reading - self._push) else size

    def correct(self, reading: Vector) -> Vector:
        self.state = reading
        return reading

    def pass_over(self) -> Vector:
        return self.correct(self.expected)

    def resynchronise(self, reading: Vector) -> Vector:
        return self.correct(reading)

    def predict(self, prediction: Prediction, push: Vector | float) -> None:
        self._z, self._push = prediction.z, push
        self.expected = prediction.next_state if isinstance(push, float) else prediction.next_state + push


class FullStateAndInputs:
    """The `Estimator` of a measured state behind slow actuators, whose own states follow from the inputs alone."""

    remembers = True

    def __init__(self, design: Design) -> None:
        self._design, self._model, self._n = design, design.model, len(design.measured)
        self.state: Vector | None = None
        self.expected = np.zeros(self._n)

    @property
    def error(self) -> Vector:
        assert self.state is not None
        return self.state[: self._n] - self.expected

    def band(self) -> tuple[Vector, Vector]:
        low, high = self._model.successors(self._z)
        return (low + self._push)[: self._n], (high + self._push)[: self._n]

    def start(self, reading: Vector, push: Vector | float = 0.0) -> Vector:
        """The last input is the one that holds the plant best, of those that put it in the safe set if any does."""
        design, model, n, last = self._design, self._model, self._n, self._design.last_inputs
        state = np.append(reading, design.middle[0][n:])
        drift = (model.A @ state + model.c + push - state)[:n].clip(-1e3, 1e3)
        state[last] = holding = np.linalg.lstsq(model.B[:n], -drift)[0].clip(-1, 1)
        safe = Polytope.of(design.safe_set.H[:, last], design.safe_set.h - design.safe_set.H @ state)
        shift = solve_qp(np.eye(len(holding)), np.zeros(len(holding)), safe.H, safe.h)
        if shift is not None:
            state[last] += shift
        self.state, self.expected = state, reading
        return state

    def misfit(self, reading: Vector) -> float:
        """As for `FullState`."""
        size = largest_size((reading - self.expected) / self._model.noise[: self._n])
        if size <= 1:
            return size
        low, high = self.band()
        return 1.0 if ((low <= reading) & (reading <= high)).all() else size

    def correct(self, reading: Vector) -> Vector:
        if self.state is None:
            return self.start(reading)
        self.state = np.append(reading, self.state[self._n :])
        return self.state

    def pass_over(self) -> Vector:
        return self.correct(self.expected)

    def resynchronise(self, reading: Vector) -> Vector:
        return self.correct(reading)

    def predict(self, prediction: Prediction, push: Vector | float) -> None:
        self._z, self._push, self.state = prediction.z, push, prediction.next_state + push
        self.expected = self.state[: self._n]
