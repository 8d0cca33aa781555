"""Whether a reading that stands still is frozen. The estimator cannot tell: its drift states soon absorb one.

While a reading stands still, the model's state goes on without it, with that sensor's error held at its
recent mean. Once that state has moved away, or the sensor's noise or flicker has ceased, a test begins: the plant's
side steers that state to an equilibrium some way off, as near the middle as will do. That is safe if the sensor is
frozen, and moves the reading if it is not. The sensor has failed if that state gets far, and so does the response to
the change of the input alone,

    d+ = A d + B (u - the mean of u while the reading stood still),      d = 0 at the start of the test.

A steady load can mislead that state but not d, and the inputs' past can mislead d but not that state.
"""

import math

import numpy as np

from plant_node.sensing.sensor_check import RIDE_THROUGH, Sensor
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.straightened import curves_of

# Distances are scaled, so the limits span 2.
# The way of the model's state at which a test begins. With less, a sticking valve would begin many.
_SUSPECT = 0.1
_OF_THE_ROOM = 1 / 3  # or this share of the way to the limit, so that the plant can still be turned
_DECISIVE = 0.2  # a way that a reading must show, even if the plant's gain is a fraction of the model's
_FARTHER = 1.5  # times that, a test aims
_QUANTA = 1.5  # that a healthy reading may lag; twice as many are decisive
_LEAST_STEPS = 4  # of a standstill. A fine sensor repeats itself for fewer by chance
# After which a test with no verdict ends, or twice the design's settling time if that is longer.
_TEST_STEPS = 100
_MEAN_OVER = 20  # steps, for the sensor's recent error and the recent input
_FARTHEST = 1e3  # an unstable model's state is cut there


class FreezeTest:
    """Tests whether the sensor at `index` is frozen, in scaled units. At each step call `read`, then `advance`.

    A test takes over a plant that is not `defended` too, but later.
    """

    def __init__(self, design: Design, index: int, sensor: Sensor, defended: bool = True) -> None:
        self._defended = defended
        self._design, self._index, self._sensor = design, index, sensor
        sensors = design.sensors
        self._radius = float(design.unit[index])
        self._curve = curves_of(design).get(index)
        self._coarsest = float(np.ptp(design.facts.noise[index]))  # the bound has room for the rounding
        self._test_steps = max(_TEST_STEPS, 2 * sensors.settling if sensors else 0)
        self.aim = design.middle
        self._aims = [*((region.state, region.input) for region in design.regions), self.aim]
        self._middle = self.aim[0][index]
        self._value = math.nan  # at which the reading stands
        self._mean_error = self._start = self._decisive = 0.0
        self.model_state = self._response = self._held = self._mean_input = self._seen = np.zeros(0)
        self._tested = self._unshown = 0  # steps of this test, and those at which the way was decisive

    @property
    def running(self) -> bool:
        """Whether the plant's side is to steer `model_state` to `aim`, and the network to have no say."""
        return self._tested > 0

    def read(self, state: Vector, seen: Vector, error: float) -> None:
        """Takes a good reading, the state from it, and this sensor's error as the model takes it in."""
        still, index, self._seen = self._sensor.standstill, self._index, seen
        if still.value != self._value or not still.steps:
            self._mean_error += (error - self._mean_error) / _MEAN_OVER
            self._value, self.model_state, self._start, self._tested = still.value, state, state[index], 0
            return
        if self._design.sensors is None:
            self.model_state = np.where(np.arange(len(state)) == index, self.model_state, state)
        if self.running:
            self._judge()
        elif still.steps >= _LEAST_STEPS and not self._sensor.has_run_off:
            moved = self.model_state[index] - self._start
            room = 1 - np.sign(moved) * seen[index]
            suspect = min(_SUSPECT, _OF_THE_ROOM * room) if self._defended else _DECISIVE
            if abs(moved) > max(self._lag, suspect) or still.suspect:
                self._begin()

    def advance(self, applied: Vector, push: Vector | float) -> None:
        """Moves the test on, with the input that was applied, and what the measured disturbances add to the state."""
        model, sensors, steps = self._design.model, self._design.sensors, self._sensor.standstill.steps
        weight = 1 / min(steps + 1, _MEAN_OVER)
        self._mean_input = (
            applied if weight == 1 else self._mean_input + weight * (applied - self._mean_input)
        )
        following = model.A.dot(self.model_state) + model.B.dot(applied) + model.c + push
        if sensors is None or model.drive is None:
            following[self._index] += self._mean_error
        else:
            errors = ((self._seen - self.model_state[: len(sensors)]) / sensors.width).clip(-1, 1)
            errors[self._index] = self._mean_error
            following += model.drive.dot(errors)
        self.model_state = following.clip(-_FARTHEST, _FARTHEST)
        if self.running:
            response = model.A.dot(self._response) + model.B.dot(applied - self._held)
            self._response = response.clip(-_FARTHEST, _FARTHEST)

    @property
    def _lag(self) -> float:
        """How far a healthy reading may be from its place."""
        still = self._sensor.standstill
        quantum = min(still.quantum, self._coarsest)
        if self._curve is not None:
            quantum = float(np.diff(self._curve.straighten(still.value + quantum * np.arange(-1, 2))).max())
        return _QUANTA * quantum / self._radius

    def _in_units(self, way: float) -> float:
        """A way from the reading towards the test's aim, in the plant's units."""
        there = self._seen.copy()
        there[self._index] += math.copysign(way, self.aim[0][self._index] - self._start)
        return float(abs(self._design.unscale(there) - self._design.unscale(self._seen))[self._index])

    def _begin(self) -> None:
        """Where the design has little room, less is decisive, down to what the sensor can show."""
        index, self._start = self._index, self.model_state[self._index]
        ways = [abs(state[index] - self._start) for state, _ in self._aims]
        self._decisive = max(2 * self._lag, min(_DECISIVE, max(ways) / _FARTHER))
        far_enough = min(_FARTHER * self._decisive, max(ways))
        aims = (aim for aim, way in zip(self._aims, ways, strict=True) if way >= far_enough)
        self.aim = min(aims, key=lambda aim: abs(aim[0][index] - self._middle))
        self._tested, self._unshown = 1, 0
        self._response, self._held = np.zeros(len(self.model_state)), self._mean_input

    def _judge(self) -> None:
        still, here = self._sensor.standstill, self.model_state[self._index]
        way = min(abs(self._response[self._index]), abs(here - self._start))
        self._tested += 1
        self._unshown += way > self._decisive
        if self._unshown > RIDE_THROUGH:
            raise self._sensor.failure(
                f"it has read {still.value:.6g} for {still.steps} steps, though the inputs should have moved it "
                f"by {self._in_units(way):.3g}. A dead actuator can look the same"
            )
        if abs(here - self._start) > self._decisive > _FARTHER * way:
            self._begin()  # the old input was taking that state there anyway, so it shows nothing
        elif self._tested > self._test_steps:
            self._tested, self._start = 0, here
