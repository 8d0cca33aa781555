"""The simplest estimator, and the paper's: the reading is the state.

the bound holds  if  the reading  lies in  M [last state; last input; 1] + W,  for some M of the model set
"""

import numpy as np

from safetrack_common.sets.model_set import ModelSet, StepTest
from safetrack_common.sets.polytopes import Vector, largest_size
from safetrack_common.sets.steering import Prediction


class FullState:
    """An `Estimator`."""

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
