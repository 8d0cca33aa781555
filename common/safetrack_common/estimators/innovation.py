"""The estimator of a plant with hidden states, in innovation form. Its state z is known exactly:

    z+ = A z + B u + c + L e        y = (the first entries of z) + e        |e| <= bound

The design's model set holds A, B, c and, as its drive, L times the bound.
"""

import numpy as np

from safetrack_common.sets.model_set import ModelSet
from safetrack_common.sets.polytopes import Vector, largest_size
from safetrack_common.sets.sensors import Sensors
from safetrack_common.sets.steering import Prediction

_FARTHEST = 1e6  # bounds; a wilder reading is cut there, so that nothing overflows
_INSIDE = 1e-3  # how far within the limits a start is put, so that round-off does not refuse it
_WELL_WITHIN = 0.5  # bounds. After a lost step, a lesser error is taken for noise


class InnovationForm:
    """An `Estimator`. Its `error` is in bounds."""

    remembers = True

    def __init__(self, model: ModelSet, sensors: Sensors) -> None:
        assert model.drive is not None
        self._model, self._drive, self._rest, self._width = model, model.drive, sensors.rest, sensors.width
        catch_up = sensors.rest[:, :-1] if sensors.catch_up is None else sensors.catch_up
        self._catch_up = catch_up * sensors.width
        self.state: Vector | None = None
        self.error = np.zeros(len(sensors))

    @property
    def expected(self) -> Vector:
        assert self.state is not None
        return self.state[: len(self._width)]

    def band(self) -> tuple[Vector, Vector]:
        return self.expected - self._width, self.expected + self._width

    def start(self, reading: Vector, push: Vector | float = 0.0) -> Vector:
        """Where the reading is at the edge of the limits, as much of it as need be counts as noise."""
        width, reading = 0.999 * self._width, reading.clip(-_FARTHEST, _FARTHEST)
        inward = (reading.clip(_INSIDE - 1, 1 - _INSIDE) - reading).clip(-width, width)
        self.state = state = np.asarray(self._rest @ np.append(reading + inward, 1.0))
        if not isinstance(push, float):  # the hidden states and the inputs balance it
            A, B, p = self._model.A, self._model.B, len(width)
            state[p:] -= np.linalg.lstsq(np.hstack([(A - np.eye(len(A)))[:, p:], B]), push)[0][: len(A) - p]
        return state

    def misfit(self, reading: Vector) -> float:
        return largest_size(self._error_of(reading))

    def correct(self, reading: Vector) -> Vector:
        """After a break the state catches up until the reading is within the bound.

        The limits on the state thus go on speaking of the real outputs.
        """
        state = self.start(reading) if self.state is None else self.state
        error = self._error_of(reading)
        if not largest_size(error) <= 1:
            excess, error = error.clip(-_FARTHEST, _FARTHEST), error.clip(-1, 1)
            self.state = state = (state + self._catch_up.dot(excess - error)).clip(-_FARTHEST, _FARTHEST)
        self.error = error
        return state

    def pass_over(self) -> Vector:
        assert self.state is not None
        self.error = np.zeros(len(self._width))
        return self.state

    def resynchronise(self, reading: Vector) -> Vector:
        """Moves all the way to the reading. `correct` stops at the bound, which the next step may then break."""
        error = self._error_of(reading)
        if largest_size(error) <= _WELL_WITHIN:
            return self.correct(reading)
        self.correct(reading + np.sign(error) * self._width)
        return self.pass_over()

    def predict(self, prediction: Prediction, push: Vector | float) -> None:
        following = prediction.next_state if isinstance(push, float) else prediction.next_state + push
        self.state = following + self._drive.dot(self.error)

    def _error_of(self, reading: Vector) -> Vector:
        return (reading - self.expected) / self._width
