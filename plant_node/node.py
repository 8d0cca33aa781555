"""The plant node without its socket and clock: payloads go in, payloads come out."""

import logging

import numpy as np
from msgspec.structs import replace

from plant_node.bound_monitor import BoundMonitor
from plant_node.emergency import LocalController
from plant_node.input_selector import BareActuator, InputSelector
from plant_node.plants.plant import make_plant, read_disturbances
from plant_node.sensing.readings import Readings, may_fail
from plant_node.sensing.sensor_check import SensorFailure
from plant_node.setpoint_queue import SetPointQueue
from safetrack_common.network import wire
from safetrack_common.network.session import PlantSession
from safetrack_common.network.wire import Actuation, Measurement, PlantMode
from safetrack_common.node.records import NOTHING, Delivery, Reading, Sink, packer, plant_row
from safetrack_common.node.settings import PlantSettings
from safetrack_common.randomness import Stream, generator
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

log = logging.getLogger("safetrack")

_NEWS = {
    PlantMode.NETWORK: "the network's input is applied again",
    PlantMode.HOLD: "no valid input arrived; repeating the last one",
    PlantMode.EMERGENCY: "the emergency controller takes over",
    PlantMode.LOCAL: "steering to the set-point from the plant's side",
}


class PlantNode:
    """Each step is `report`, any number of `receive`, then `advance`."""

    def __init__(self, settings: PlantSettings, design: Design, key: bytes | None, record: Sink) -> None:
        self.session = PlantSession(design.digest, settings.period, key)
        self.step = 0
        self._design, (n, self._m, self._q) = design, design.sizes
        self._keyed, self._realtime = key is not None, settings.network.realtime
        self._monitor = BoundMonitor(design, settings.agreement)
        local = (
            LocalController(design) if settings.fallback == "setpoint" and settings.mode != "none" else None
        )
        self._selector = (BareActuator if settings.mode == "none" else InputSelector)(
            design, settings.grace, local
        )
        self._setpoints = local and SetPointQueue(n, settings.preview)
        self._offset = local and local.offset
        self._setpoint, self._no_input = [NOTHING] * n, [NOTHING] * self._m
        self._write, self._pack = record.write, packer(plant_row(*design.sizes))
        self._applied = [0.0] * self._m
        self._mode = PlantMode.NETWORK
        self._disturbed = False
        self._plant = make_plant(replace(settings.plant, w=settings.plant.w or settings.noise), n)
        self._readings = (
            Readings(settings, design, self._plant, self._monitor) if may_fail(settings) else None
        )
        self._closed = False
        try:
            self._plant.reset(np.array(settings.plant.x0, float), generator(settings.seed, Stream.NOISE))
        except BaseException:
            self._plant.close()
            raise

    def report(self) -> bytes:
        """Measures the plant, and returns the message that tells of it."""
        if self._readings:
            measured = self._checked_reading(self._readings)
        else:
            measured = self._plant.measure()
            self._disturbances = read_disturbances(self._plant, self._q).tolist()
            self._state, self._left_model = self._monitor.read(measured, self._disturbances)
        if self._left_model:
            log.info(
                "step %d: the plant broke the noise bound; the guarantees do not cover this step", self.step
            )
        self._measured = measured.tolist()
        self._delivery, self._arrived = Delivery.MISSING, self._no_input
        message = Measurement(
            self.step, self._measured, self._applied, self._mode, self._selector.listens(self._covered)
        )
        if self.session.peer_speaks >= 3 and self._q:
            message.disturbances = self._disturbances
        if self.session.peer_speaks >= 2:
            message.disturbed = self._disturbed
            if self._monitor.estimator is not None:
                message.estimate = self._state.tolist()
        elif self._mode is PlantMode.LOCAL:  # told by an earlier controller
            message.mode = PlantMode.EMERGENCY
        return self.session.seal(message)

    def receive(self, payload: bytes) -> bool:
        """Keeps the first valid input for this step. Returns whether there is one now."""
        if self._delivery is Delivery.VALID:
            return True
        message = wire.decode_payload(payload)
        if type(message) is Actuation and len(message.values) == self._m:
            self._arrived = message.values
            if message.step <= self.step and self.session.verifies(payload):
                if self._setpoints:
                    self._setpoints.hear(message)
                if message.step == self.step:
                    self._delivery = Delivery.VALID
                    return True
                if self._realtime:
                    self._delivery = Delivery.LATE
                    return False
        self._delivery = Delivery.REJECTED
        return False

    def advance(self, began: float = NOTHING) -> None:
        """Applies an input and records the step, which `began` so many seconds into a real-time run."""
        received = self._arrived if self._delivery is Delivery.VALID else None
        if self._setpoints:
            self._follow(self._setpoints.at(self.step))
        readings = self._readings
        if readings and (test := readings.test):
            wanted, mode, _ = self._selector.probe(test.model_state, test.aim)
            prediction = None  # that of the probe is from the test's state, not ours
        else:
            wanted, mode, prediction = self._selector.decide(self._state, received, self._covered)
        if readings:
            self._applied, reading, input_lost = readings.apply(wanted), readings.verdict, readings.input_lost
        else:
            self._applied, reading, input_lost = wanted, Reading.GOOD, False
            self._plant.apply(wanted)
        if prediction is None or input_lost:
            prediction = self._design.steering.predict(self._state, self._applied)
        self._monitor.advance(prediction)
        self._disturbed = (
            mode >= PlantMode.EMERGENCY and not self._keyed and received != self._design.hand_over
        )
        emergency = self._selector.emergency
        region = NOTHING if emergency.region is None else emergency.region
        level = NOTHING if emergency.level is None else emergency.level
        if mode is not self._mode:
            detail = f" (region {region}, level {level})" if mode is PlantMode.EMERGENCY else ""
            if mode is PlantMode.EMERGENCY and not self._monitor.covered:
                detail = ", and steers away from the limits until plant and design agree"
            log.info("step %d: %s%s", self.step, _NEWS[mode], detail)
            self._mode = mode
        row = self._pack(
            self.step, mode, self._delivery, region, level, self._left_model, began, reading, input_lost,
            *self._measured, *self._arrived, *self._applied, *self._setpoint, *self._disturbances,
        )  # fmt: skip
        self._write(row)
        self.step += 1

    def close(self) -> None:
        if not self._closed:
            self._plant.close()

    @property
    def _covered(self) -> bool:
        return self._monitor.covered and not (self._readings and self._readings.verdict)

    def _checked_reading(self, readings: Readings) -> Vector:
        """A failed sensor ends the run, with a last row that holds its reading and the rest input."""
        try:
            self._state, self._left_model = readings.measure()
        except SensorFailure as failure:
            row = self._pack(
                self.step, PlantMode.EMERGENCY, NOTHING, NOTHING, NOTHING, False, NOTHING, Reading.FAILED, False,
                *readings.measured.tolist(), *self._no_input, *readings.rest, *self._setpoint,
                *readings.disturbances,
            )  # fmt: skip
            self._write(row)
            error, self._closed = readings.leave(failure), True
            raise error from None
        self._disturbances = readings.disturbances
        return readings.measured

    def _follow(self, setpoint: list[float] | None) -> None:
        if self._offset:
            self._offset.learn(self._monitor.estimator, self._monitor.push)
        if setpoint is not None and setpoint != self._setpoint:
            self._setpoint = setpoint
            self._selector.aim_at(self._design.scale_reference(setpoint))
