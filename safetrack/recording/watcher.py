"""Reads a process that somebody else controls, a step at a time. It has no way to write."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plant_node.plants.device import LinkLost, read_back, read_disturbances
from plant_node.plants.plant import plant_to_watch
from plant_node.sensing.instruments import Sample
from plant_node.sensing.sensor_check import SensorCheck
from plant_node.timetable import Timetable
from safetrack.identification.problem import make_limits
from safetrack_common.errors import InputError
from safetrack_common.node.records import NOTHING, Reading
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.schema import Scenario

log = logging.getLogger("safetrack")

# When the input is read back, as shares of a step. The other controller keeps its own time, so the mean of these
# stands for the step. That puts a jump of the input at most an eighth of a step from its place.
_PHASES = (0.125, 0.375, 0.625, 0.875)
# Steps within which a reading must answer the inputs. A loop at work can hold one still for long.
_PATIENCE = 200


@dataclass(frozen=True)
class Observation:
    """One step. Where it was lost, the last values stand in, and the sample's `quality` says so."""

    sample: Sample
    applied: list[float]  # the input that acted from the reading on
    began: float  # in real time: seconds from the start
    overrun: float  # seconds by which the time since the last reading was longer or shorter than a period


class Watcher:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, limits = scenario, scenario.limits
        self.measured = make_limits(limits.measured_key, limits.measured)
        self.inputs = make_limits("limits.u", limits.u)
        self.period = scenario.network.period if scenario.network.realtime else 0.0
        self._check = SensorCheck(
            self.measured, self.inputs, scenario.state_names, scenario.plant.sensor_range, _PATIENCE, True
        )
        self._plant = plant_to_watch(scenario.plant, scenario.n)

    def observations(self) -> Iterator[Observation]:
        """Raises `SensorFailure` once a sensor is beyond doubt, and `NodeError` once the device is given up."""
        scenario, plant = self._scenario, self._plant
        start = np.array(scenario.plant.x0 or self.measured.centre, float)
        plant.reset(start, generator(scenario.seed, Stream.NOISE))
        self._timetable = Timetable(self.period, catch_up=False)
        last: Observation | None = None
        step, read_at = 0, 0.0
        while step < scenario.steps:
            began, overrun = self._begin(step), 0.0
            try:
                sample = Sample(plant.measure(), read_disturbances(plant, scenario.q).tolist())
                read_before, read_at = read_at, time.monotonic()
                if last and self.period:
                    overrun = abs(read_at - read_before - self.period)
                applied = self._input_during(step)
                is_last = step == scenario.steps - 1
                sample.quality = self._check.read(sample.values, last.applied if last else None, last=is_last)
            except LinkLost as error:
                log.warning("step %d is lost: %s", step, error)
                if last is None:  # nothing can stand in for it, so it is tried again
                    time.sleep(self.period)
                    self._timetable = Timetable(self.period, catch_up=False)
                    continue
                sample = Sample(last.sample.values, last.sample.disturbances, Reading.LOST)
                applied = last.applied
            yield (last := Observation(sample, applied, began, overrun))
            plant.let_a_step_pass()
            step += 1

    def close(self) -> None:
        self._plant.close()

    def _begin(self, step: int) -> float:
        if not self.period:
            return NOTHING
        time.sleep(max(0.0, self._timetable.until(step)))
        return self._timetable.begin(step)

    def _input_during(self, step: int) -> list[float]:
        """A device with no time for every phase is read as often as the step allows."""
        if not self.period:
            return self._read_back()
        readings: list[list[float]] = []
        takes = 0.0  # seconds, for one reading
        for phase in _PHASES:
            left, due = self._timetable.until(step + 1), (1 - phase) * self.period
            if readings and min(left, due) < takes:
                break
            time.sleep(max(0.0, left - due))
            asked = time.monotonic()
            readings.append(self._read_back())
            takes = time.monotonic() - asked
        # The clip keeps round-off from moving an input that stood at its limit beyond it.
        return list(
            np.mean(readings, axis=0).clip(np.min(readings, axis=0), np.max(readings, axis=0)).tolist()
        )

    def _read_back(self) -> list[float]:
        if (applied := read_back(self._plant, self._scenario.m)) is not None:
            return applied
        device = self._scenario.plant.device
        remedy = f"Name where each can be read in {device.key}.read_back" if device else "applied() gave None"
        raise InputError(f"the plant's inputs cannot be read back, so it cannot be watched. {remedy}.")
