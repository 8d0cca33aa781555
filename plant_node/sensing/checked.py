"""The instruments of a real plant: lost steps are bridged, and a failed sensor is kept from steering."""

import logging
from contextlib import suppress

import numpy as np

from plant_node.bound_monitor import BoundMonitor
from plant_node.plants.device import Device, LinkLost, read_disturbances
from plant_node.sensing.freezing import FreezeTest
from plant_node.sensing.instruments import Instruments, Sample
from plant_node.sensing.sensor_check import SensorCheck
from safetrack_common.node.records import Reading
from safetrack_common.node.settings import PlantSettings
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

log = logging.getLogger("safetrack")


class Checked(Instruments):
    """`read` and `sensor_test` raise `SensorFailure` once a sensor is beyond doubt."""

    def __init__(self, plant: Device, design: Design, settings: PlantSettings) -> None:
        self._plant, self._design, self._steps_left = plant, design, settings.steps
        defended = settings.mode != "none"
        self._check = SensorCheck(
            design.measured,
            design.inputs,
            settings.names or [f"y{index + 1}" for index in range(len(design.measured))],
            settings.plant.sensor_range,
            may_run_off=not defended,
            profiles=design.sensor_profiles,
            noise=design.facts.noise.tolist(),
        )
        self._tests = [FreezeTest(design, *each, defended) for each in enumerate(self._check.sensors)]
        self._confirmed: list[float] | None = None  # the last input that is known to have arrived
        self.sample = Sample(np.zeros(0), [])

    def read(self, monitor: BoundMonitor) -> Sample:
        expected, self._steps_left = monitor.expected, self._steps_left - 1
        if (measured := self._measure(can_bridge=expected is not None)) is None:
            assert expected is not None
            self.sample = Sample(expected, self.sample.disturbances, Reading.LOST)
            return self.sample
        self.sample = Sample(measured, read_disturbances(self._plant, self._design.sizes[2]).tolist())
        predicted = None if expected is None else expected.tolist()
        self.sample.quality = self._check.read(
            measured.tolist(), self._confirmed, predicted, not self._steps_left
        )
        return self.sample

    def sensor_test(self, sample: Sample, monitor: BoundMonitor) -> FreezeTest | None:
        """A good sample becomes `STILL` while one runs."""
        if sample.quality is Reading.GOOD:
            reading = self._design.scale(sample.values)
            for test, error in zip(self._tests, monitor.estimator.error.tolist(), strict=True):
                test.read(monitor.state, reading, error)
        running = next((test for test in self._tests if test.running), None)
        if running and sample.quality is Reading.GOOD:
            sample.quality = Reading.STILL
        return running

    def write(self, wanted: list[float], monitor: BoundMonitor) -> tuple[list[float], bool]:
        """After a lost write, the plant is taken to have the last input that arrived."""
        try:
            self._plant.apply(wanted)
            self._confirmed, lost = wanted, False
        except LinkLost as error:
            log.info("%s", error)
            lost = True
        applied = self._confirmed or wanted
        scaled = self._design.inputs.scale(np.array(applied))
        for test in self._tests:
            test.advance(scaled, monitor.push)
        return applied, lost

    def _measure(self, can_bridge: bool) -> Vector | None:
        """The first reading has no prediction to stand in for it, so it is tried until the driver gives up."""
        while True:
            with suppress(LinkLost):
                return self._plant.measure()
            if can_bridge:
                return None
