"""Plays an experiment on the scenario's own plant, a row at a time."""

import time
from collections.abc import Callable
from itertools import count

import numpy as np
from msgspec.structs import replace

from plant_node.plants.device import LinkLost, read_back, read_disturbances
from plant_node.plants.plant import make_plant
from plant_node.sensing.sensor_check import SensorCheck
from safetrack.identification.problem import make_limits
from safetrack.recording.logbook import Logbook, Moves, Stopped
from safetrack.running.simulation.true_plant import (
    allowed_to_move,
    draws_its_plant,
    plant_for_data,
    random_points,
)
from safetrack_common.errors import InputError
from safetrack_common.node.records import Reading
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.drivers import DRIVERS
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.polytopes import Limits, Vector, show
from safetrack_common.sets.rate_limit import next_position

_STALL = 0.1  # seconds. A run has lesser delays too, so they belong in the noise bound
# Times the plant's response time, and steps, within which a reading must answer the inputs.
_PATIENCE = 4
_LEAST_PATIENCE = 60

# Takes a row's trajectory, time, measurement and `driving`.
Write = Callable[[int, float, Vector, Vector], None]


class Recorder:
    """Nothing moves before `play`. Closing it leaves the plant with the rest input."""

    def __init__(self, scenario: Scenario, seed: int, paced: bool = True) -> None:
        """Unless it is `paced`, even a plug-in in real time is taken for a simulation."""
        if draws_its_plant(scenario):
            raise InputError(
                f"there is no plant to record. Give {', '.join(DRIVERS)}, plant.class, or plant.A and plant.B."
            )
        limits, self._scenario, self._seed = scenario.limits, scenario, seed
        measured = make_limits(limits.measured_key, limits.measured)
        inputs = make_limits("limits.u", limits.u)
        self.rng, device = generator(seed, Stream.DATA), paced and scenario.may_be_live
        rest = _rest_input(scenario, inputs, self.rng, device)
        self.book = Logbook(measured, inputs, rest, scenario.state_names, limits.measured_key)
        self.book.du = None if limits.du is None else np.array(limits.du)
        self.period = scenario.network.period if device else 0.0
        self._disturbances, self._reads_back = scenario.q, False
        self.gaps = 0  # steps that came late, or not at all, or with a reading that cannot be true
        self._check = SensorCheck(measured, inputs, scenario.state_names, scenario.plant.sensor_range)
        table = allowed_to_move(plant_for_data(scenario), inputs, self.period)
        self._plant = make_plant(
            replace(
                table,
                w=table.w or (None if scenario.by_outputs else limits.noise),
                rest=rest.tolist() if table.plugin else table.rest,  # a device must start as in a run
            ),
            scenario.n,
        )

    def play(self, moves: Moves, write: Write) -> str | None:
        """Returns why it stopped early, if it did. A move lasts data.stride rows. The last is the rest input."""
        scenario, plant, book = self._scenario, self._plant, self.book
        plant.reset(
            np.array(scenario.plant.x0 or book.measured.centre, float), generator(self._seed, Stream.DATA, 1)
        )
        began, lost, trajectory, follows = time.monotonic(), 0.0, 1, False
        applied, over, stop, held, first = book.rest, False, None, 0, True
        for row in count():
            due = began + lost + row * self.period
            if self.period:
                time.sleep(max(0.0, due - time.monotonic()))
            try:
                measured, disturbances = self._read_first() if first else self._read(holding=applied)
                if first and (found := read_back(plant, scenario.m)):
                    applied = book.inputs.clip(np.array(found))
                is_good, first = self._is_good(measured, None if first else applied), False
                if not is_good:
                    applied = self._within_du(applied, book.rest)
                    plant.apply(applied)
                    raise LinkLost("a reading that cannot be true is as good as lost")
                if not held:
                    book.read(measured, disturbances, follows)
                    wanted, over, stop = (book.rest, over, stop) if over else _next(moves, book.rest)
                    applied = self._within_du(applied, wanted)
                    book.applied(applied)
                    follows = True
                held = (held + 1) % scenario.data.stride
                plant.apply(applied)
                late = time.monotonic() - due if self.period else 0.0
                driving = np.append(self._read_back(due) or applied, disturbances)
                book.driving[-1][: scenario.m] = driving[: scenario.m]
            except LinkLost:
                if over:  # `close` insists on the rest input
                    break
                trajectory, follows, held, self.gaps = trajectory + 1, False, 0, self.gaps + 1
                continue
            stalled = is_a_stall(late, self.period)
            write(trajectory + stalled, lost + row * scenario.step_seconds, measured, driving)
            if stalled:  # neither the step before this row nor the one after it had its length
                trajectory = trajectory + 2
                follows = False
                held = 0
                lost = lost + late
                self.gaps = self.gaps + 1
            if over and np.array_equal(applied, book.rest):
                break
        return stop

    def close(self) -> None:
        self._plant.close()

    def _within_du(self, last: Vector, wanted: Vector) -> Vector:
        book = self.book
        return wanted if book.du is None else next_position(last, wanted, book.du, book.inputs)

    def _is_good(self, measured: Vector, before: Vector | None) -> bool:
        """Raises `SensorFailure` once a sensor is beyond doubt. Those of our own simulator never fail."""
        scenario = self._scenario
        if scenario.plant.is_simulated and scenario.plant.sensor_range is None:
            return True
        self._check.patience = (
            max(_LEAST_PATIENCE, _PATIENCE * self.book.response_time) * scenario.data.stride
        )
        return self._check.read(measured, before) is Reading.GOOD

    def _read_first(self) -> tuple[Vector, Vector]:
        """Disturbances that the plant offers are logged even if the scenario does not use them yet."""
        measured, book = self._plant.measure(), self.book
        if not book.measured.contains(measured):
            raise InputError(
                f"the plant starts at {show(measured)}, outside {book.key}, so no experiment was begun. "
                "Check the limits, and the units of what is measured."
            )
        self._disturbances = self._scenario.q or len(self._plant.disturbances())
        self._reads_back = self._plant.applied() is not None
        return measured, read_disturbances(self._plant, self._disturbances)

    def _read(self, holding: Vector) -> tuple[Vector, Vector]:
        """A step whose reading is lost still passes, with the input that it is `holding`."""
        try:
            return self._plant.measure(), read_disturbances(self._plant, self._disturbances)
        except LinkLost:
            self._plant.apply(holding)
            raise

    def _read_back(self, due: float) -> list[float] | None:
        """Reads the input back in the middle of the step that began at `due`, when a device has had time to take it."""
        if not self._reads_back:
            return None
        if self.period:
            time.sleep(max(0.0, due + self.period / 2 - time.monotonic()))
        return read_back(self._plant, self._scenario.m)


def is_a_stall(late: float, period: float) -> bool:
    """Whether a step that was so many seconds late splits a log."""
    return late > max(period / 2, _STALL)


def _next(moves: Moves, rest: Vector) -> tuple[Vector, bool, str | None]:
    """The next input, whether it is the last, and why if that is early."""
    try:
        return next(moves), False, None
    except StopIteration:
        return rest, True, None
    except Stopped as stop:
        return rest, True, str(stop)


def _rest_input(scenario: Scenario, inputs: Limits, rng: np.random.Generator, device: bool) -> Vector:
    if scenario.plant.rest is not None:
        return np.array(scenario.plant.rest, float)
    if device:
        raise InputError("plant.rest is missing: give the input to leave the device with, whenever we stop.")
    least = inputs.clip(np.zeros(len(inputs)))
    return least if inputs.contains(least) else random_points("limits.u", inputs, 1000, rng).mean(axis=0)
