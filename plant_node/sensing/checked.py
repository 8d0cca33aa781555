"""The instruments of a real plant: lost steps are bridged, and a failed sensor is kept from steering."""

import logging
from contextlib import suppress

import numpy as np

from plant_node.bound_monitor import BoundMonitor
from plant_node.plants.device import Device, LinkLost, read_back, read_disturbances
from plant_node.sensing.freezing import FreezeTest
from plant_node.sensing.instruments import Instruments, Sample
from plant_node.sensing.sensor_check import SensorCheck
from safetrack_common.node.records import Reading
from safetrack_common.node.settings import PlantSettings
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import show

log = logging.getLogger("safetrack")


class Checked(Instruments):
    """`read` and `sensor_test` raise `SensorFailure` once a sensor is beyond doubt."""

    def __init__(self, plant: Device, design: Design, settings: PlantSettings) -> None:
        self._plant, self._design, self.steps_left = plant, design, settings.steps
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
        self._realtime, self._has_written, self._has_warned = settings.network.realtime, False, False
        self.sample = Sample(np.zeros(0), [])

    def read(self, monitor: BoundMonitor) -> Sample:
        expected, self.steps_left = monitor.expected, self.steps_left - 1
        if (sample := self._measure(can_bridge=expected is not None)) is None:
            assert expected is not None
            self.sample = Sample(expected, self.sample.disturbances, Reading.LOST)
            return self.sample
        self.sample, predicted = sample, None if expected is None else expected.tolist()
        self._note_read_back(sample.applied)
        sample.quality = self._check.read(
            sample.values.tolist(), self._confirmed, predicted, not self.steps_left
        )
        return sample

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
        self._has_written = not lost
        scaled = self._design.inputs.scale(np.array(self._confirmed or wanted))
        for test in self._tests:
            test.advance(scaled, monitor.push)
        if not (lost or self._realtime):  # the step is over already, so its record can show what has acted
            with suppress(LinkLost):
                self._note_read_back(read_back(self._plant, len(wanted)))
        return self._confirmed or wanted, lost

    def _measure(self, can_bridge: bool) -> Sample | None:
        """The first reading has no prediction to stand in for it, so it is tried until the device is given up."""
        plant, (_, m, q) = self._plant, self._design.sizes
        while True:
            try:
                return Sample(
                    plant.measure(), read_disturbances(plant, q).tolist(), applied=read_back(plant, m)
                )
            except LinkLost as error:
                log.info("%s", error)
            if can_bridge:
                return None

    def _note_read_back(self, acting: list[float] | None) -> None:
        if acting is None:
            return
        if self._has_written and acting != self._confirmed and not self._has_warned:
            self._has_warned = True
            log.warning(
                "the input reads back as %s after %s was written. The estimator uses the read-back, but no guarantee "
                "covers an actuator that does not follow.",
                show(acting, 8), show(self._confirmed or [], 8),
            )  # fmt: skip
        self._confirmed = acting
