"""Stands between the plant and its node: bridges lost steps, and keeps a failed sensor from steering."""

import logging
from contextlib import suppress

import numpy as np

from plant_node.bound_monitor import BoundMonitor
from plant_node.plants.plant import LinkLost, ReadyPlant, read_disturbances
from plant_node.sensing.freezing import FreezeTest
from plant_node.sensing.sensor_check import SensorCheck, SensorFailure
from safetrack_common.errors import NodeError
from safetrack_common.node.records import Reading
from safetrack_common.node.settings import PlantSettings
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector, show

log = logging.getLogger("safetrack")

_NEWS = {
    Reading.GOOD: "the reading is good again",
    Reading.STILL: "a reading stands still while it should move; the plant's side steers, to test its sensor",
    Reading.LOST: "the reading was lost; the prediction stands in for it",
    Reading.DOUBTED: "the plant cannot have reached this reading; the prediction stands in for it",
    Reading.INVALID: "a reading is outside its sensor's range; the prediction stands in for it",
}


def may_fail(settings: PlantSettings) -> bool:
    """Whether the readings need watching. Those of safetrack's own linear simulator are never lost or dead."""
    return not settings.plant.is_simulated or settings.plant.sensor_range is not None


class Readings:
    """Each step is `measure`, then `apply`. `verdict` says what became of the reading."""

    def __init__(
        self, settings: PlantSettings, design: Design, plant: ReadyPlant, monitor: BoundMonitor
    ) -> None:
        self._settings, self._design, self._plant, self._monitor = settings, design, plant, monitor
        names = settings.names or [f"y{index + 1}" for index in range(len(design.measured))]
        self._check = SensorCheck(
            design.measured,
            design.inputs,
            names,
            settings.plant.sensor_range,
            may_run_off=settings.mode == "none",
            profiles=design.sensor_profiles,
            noise=design.facts.noise.tolist(),
        )
        self._tests = [
            FreezeTest(design, *each, settings.mode != "none") for each in enumerate(self._check.sensors)
        ]
        self._confirmed: list[float] | None = None  # the last input that is known to have arrived
        self._step = 0
        self.verdict, self.input_lost = Reading.GOOD, False
        self.measured = np.zeros(0)
        self.disturbances: list[float] = []  # after a lost reading, the last that came

    @property
    def test(self) -> FreezeTest | None:
        """The one that is running, if any."""
        return next((test for test in self._tests if test.running), None)

    @property
    def rest(self) -> list[float]:
        """`plant.rest`, or else the input nearest to zero."""
        inputs, steering = self._design.inputs, self._design.steering
        zero = inputs.clip(np.zeros(len(inputs)))
        nearest = (
            zero.tolist()
            if inputs.contains(zero)
            else steering.actuate(steering.saturate(inputs.scale(zero)))
        )
        return self._settings.plant.rest or list(nearest)

    def measure(self) -> tuple[Vector, bool]:
        """As `BoundMonitor.read`, of what it puts in `measured`: the reading, or the prediction of a lost one.

        Raises `SensorFailure`, after which `leave` is due.
        """
        expected, before = self._monitor.expected, self.verdict
        measured = self._reading(can_bridge=expected is not None)
        if measured is None:
            assert expected is not None
            self.measured, self.verdict = expected, Reading.LOST
            self._monitor.lose_track()
        else:
            self.measured, last = measured, self._step == self._settings.steps - 1
            self.disturbances = read_disturbances(self._plant, self._design.sizes[2]).tolist()
            predicted = None if expected is None else expected.tolist()
            self.verdict = self._check.read(measured.tolist(), self._confirmed, predicted, last)
        if self.verdict is Reading.GOOD:
            state, broke = self._monitor.read(self.measured, self.disturbances)
            self._test_for_freezing(state, expected)
        else:
            state, broke = self._monitor.bridge(), self.verdict is Reading.DOUBTED
        if self.verdict is not before:
            log.info("step %d: %s", self._step, _NEWS[self.verdict])
        return state, broke

    def apply(self, wanted: list[float]) -> list[float]:
        """Returns the input that the plant is taken to have: after a lost write, the last one that arrived."""
        try:
            self._plant.apply(wanted)
            self._confirmed, self.input_lost = wanted, False
        except LinkLost as lost:
            log.info("step %d: %s", self._step, lost)
            self.input_lost = True
            self._monitor.lose_track()
        applied = self._confirmed or wanted
        scaled = self._design.inputs.scale(np.array(applied))
        for test in self._tests:
            test.advance(scaled, self._monitor.push)
        self._step += 1
        return applied

    def leave(self, failure: SensorFailure) -> SensorFailure:
        """Gives the plant its rest input and closes it. Returns the error that says how that went."""
        table, outcome = self._settings.plant, f"The rest input {show(self.rest)} was applied."
        try:
            try:
                if table.modbus is None and not (table.plugin and table.rest):  # those rest as they close
                    self._plant.apply(self.rest)
            finally:
                self._plant.close()
        except NodeError as error:
            outcome = f"Then, on the way to the rest input: {error}"
        return SensorFailure(f"at step {self._step}, {failure} {outcome}")

    def _reading(self, can_bridge: bool) -> Vector | None:
        """The first one has no prediction to stand in for it, so it is tried until the driver gives up."""
        while True:
            with suppress(LinkLost):
                return self._plant.measure()
            if can_bridge:
                return None

    def _test_for_freezing(self, state: Vector, expected: Vector | None) -> None:
        seen, estimator = self._design.scale(self.measured), self._monitor.estimator
        if estimator is not None:
            errors = estimator.error
        else:
            errors = seen - (seen if expected is None else self._design.scale(expected))
        for test, error in zip(self._tests, errors.tolist(), strict=True):
            test.read(state, seen, error)
        if self.test:
            self.verdict = Reading.STILL
