"""Tells a failed sensor from a plant that misbehaves. It needs no design, so a recording can use it too."""

import math
from collections.abc import Sequence

from plant_node.sensing.standstill import Standstill
from safetrack_common.errors import NodeError
from safetrack_common.node.records import Reading
from safetrack_common.scenario.table import Rows
from safetrack_common.sets.polytopes import Limits, Values
from safetrack_common.sets.sensor_profile import SensorProfile

RIDE_THROUGH = 3  # bad readings in a row that are borne. More would steer blind for longer
_FORGIVEN = 0.25  # of a bad reading, by each good one: a loose contact fails too, and a rare spike never
# In ranges of the limits. A lesser leap is left to the noise bound, since a load could cause it.
_LEAP, _LEAP_UNPREDICTED = 0.25, 1.0
_ABSURD = 10.0  # ranges beyond the limits. A plant that gets there does so step by step
_ABRUPT = 10.0  # times the recent errors. A runaway's errors grow more slowly
_GRAINS = 3.0  # times the noise bound, or the resolution. A coarse sensor leaps as a matter of course
_FADING = 0.8  # what is left of a recent error after a step
_MOVES_ON = 0.1  # of a leap. A plant that was thrown goes on or swings back; a dead sensor stays
_STIRRED = 0.1  # of an input's range: without a design, a change that every sensor should come to show


class SensorFailure(NodeError):
    """A sensor has failed. The message names it; the caller owes the plant its rest input."""


class SensorCheck:
    """Give `read` each step's reading. It raises `SensorFailure` once a sensor is beyond doubt.

    Args:
        measured, inputs: the limits.
        names: of the sensors.
        stated: `plant.sensor_range`.
        patience: the steps within which a reading must answer a change of the inputs. None leaves a standstill to
            the caller, who has a design to judge it by.
        may_run_off: whether nothing defends the plant, so that it may truly pass from its limits out of `stated`.
        profiles, noise: of each sensor, from a design.

    >>> import numpy as np
    >>> limits = Limits(np.zeros(1), np.full(1, 100.0), np.zeros((0, 1)), np.zeros(0))
    >>> check = SensorCheck(limits, limits, ["oven"], stated=[[-50, 400]], patience=100)
    >>> [check.read([value], applied=[30.0]).name for value in (20.0, -999.0, 20.5)]
    ['GOOD', 'INVALID', 'GOOD']
    """

    def __init__(
        self,
        measured: Limits,
        inputs: Limits,
        names: Sequence[str],
        stated: Rows | None = None,
        patience: int | None = None,
        may_run_off: bool = False,
        profiles: Sequence[SensorProfile] | None = None,
        noise: Rows | None = None,
    ) -> None:
        self.sensors = [
            Sensor(
                name,
                limits,
                stated[index] if stated else None,
                may_run_off,
                profiles[index] if profiles else None,
                max(map(abs, noise[index])) if noise else 0.0,
            )
            for index, (name, limits) in enumerate(zip(names, measured.box.tolist(), strict=True))
        ]
        self.patience, self._stirring = patience, (2 * _STIRRED * inputs.radius).tolist()

    def read(
        self, measured: Values, applied: Values | None, expected: Values | None = None, last: bool = False
    ) -> Reading:
        """`GOOD`, or else why the reading is not to be used.

        Args:
            measured: the reading.
            applied: the input of the step before, or None at the first.
            expected: a design's prediction of the reading.
            last: whether no reading follows that could clear a doubt.
        """
        verdict = Reading.GOOD
        for index, sensor in enumerate(self.sensors):
            own = sensor.read(float(measured[index]), None if expected is None else expected[index], last)
            verdict = max(verdict, own)
            if self.patience is not None and applied is not None:
                sensor.check_answer(applied, self._stirring, self.patience)
        return verdict


class Sensor:
    """One sensor's part of `SensorCheck`."""

    def __init__(
        self,
        name: str,
        limits: list[float],
        stated: list[float] | None,
        may_run_off: bool,
        profile: SensorProfile | None,
        bound: float,
    ) -> None:
        self._name, (self._low, self._high), self._stated = name, limits, stated
        self._span, self._may_run_off = self._high - self._low, may_run_off
        self._bound, self.standstill = bound, Standstill(self._span, profile)
        self._believed: float | None = None  # the last good reading
        self._leapt_to: float | None = None
        self._recent_error = self._strikes = 0.0
        self._held: list[float] | None = None  # the input at the start of a standstill
        self._unanswered = 0  # steps since the input left that

    @property
    def has_run_off(self) -> bool:
        """Whether an undefended plant has left its limits, where neither the model nor the stated range holds."""
        return self._may_run_off and self._believed is not None and self._beyond(self._believed) > 0

    def failure(self, why: str) -> SensorFailure:
        """The error that names it."""
        return SensorFailure(f'the sensor of "{self._name}" has failed: {why}.')

    def read(self, value: float, expected: float | None, last: bool) -> Reading:
        """As `SensorCheck.read`."""
        verdict = Reading.INVALID if self._out_of_range(value) else self._reachable(value, expected)
        if verdict is Reading.GOOD:
            if self._believed is not None:
                error = abs(value - (self._believed if expected is None else expected))
                self._recent_error = max(error, _FADING * self._recent_error)
            self._believed, self._leapt_to = value, None
            self._strikes = max(0.0, self._strikes - _FORGIVEN)
            self.standstill.see(value)
            return verdict
        self._strikes += 1
        if self._strikes > (1 if last else RIDE_THROUGH) or self._believed is None:
            raise self.failure(f"it reads {value:.6g}, {self._objection(value)}")
        return verdict

    def check_answer(self, applied: Values, stirring: list[float], patience: int) -> None:
        """With no design: a standstill must not outlast both the patience and a change of the inputs, or the noise."""
        still = self.standstill
        if not still.steps or self._held is None:
            self._held, self._unanswered = list(applied), 0
        changes = zip(applied, self._held, stirring, strict=True)
        if self._unanswered or any(abs(now - then) >= least for now, then, least in changes):
            self._unanswered += 1
        unanswered = self._unanswered >= patience and still.outlasts(patience)
        if unanswered or (self._unanswered > RIDE_THROUGH and still.too_quiet):
            raise self.failure(
                f"it has read {still.value:.6g} for {still.steps} steps, though the inputs moved"
            )

    def _out_of_range(self, value: float) -> bool:
        return not (self._stated is None or self._stated[0] <= value <= self._stated[1] or self.has_run_off)

    def _beyond(self, value: float) -> float:
        """How far beyond the limits, in their ranges."""
        return max(self._low - value, value - self._high) / self._span

    def _reachable(self, value: float, expected: float | None) -> Reading:
        absurd = self._beyond(value) > _ABSURD
        if self._believed is None:
            return Reading.INVALID if absurd else Reading.GOOD
        leap, least = abs(value - self._believed), _LEAP_UNPREDICTED
        if expected is not None:
            leap, least = min(leap, abs(value - expected)), _LEAP
        grain = max(self._bound, quantum if (quantum := self.standstill.quantum) < math.inf else 0.0)
        if leap <= max(least * self._span, _GRAINS * grain, _ABRUPT * self._recent_error):
            return Reading.GOOD
        if self._leapt_to is None:
            self._leapt_to = value
        if absurd:
            return Reading.INVALID if self._beyond(self._believed) < 1 else Reading.GOOD
        moves_on = abs(value - self._leapt_to) > _MOVES_ON * abs(self._leapt_to - self._believed)
        return Reading.GOOD if moves_on else Reading.DOUBTED

    def _objection(self, value: float) -> str:
        if self._stated is not None and self._out_of_range(value):
            return f"outside its plant.sensor_range of [{self._stated[0]:g}, {self._stated[1]:g}]"
        if self._believed is None:
            return "far beyond its limits, from the start. Check its wiring and its units"
        return f"which the plant cannot have reached from {self._believed:.6g}"
