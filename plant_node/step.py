"""One step of the plant's side: read, estimate, authorise, filter, write.

Runs, agents, recordings and the replay of a log all take it. Between `sense` and `act` a run talks to the controller.
"""

import numpy as np

from plant_node.authority import Authority, Event, Standing, Steers
from plant_node.bound_monitor import BoundMonitor
from plant_node.filters.emergency import Retreat
from plant_node.filters.interface import Choice, Filter
from plant_node.sensing.instruments import Instruments, Sample
from safetrack_common.node.records import Reading
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.rate_limit import next_position
from safetrack_common.sets.steering import Prediction


class Step:
    """Sees the design, the plant's readings and the received input, and nothing else."""

    def __init__(
        self,
        design: Design,
        instruments: Instruments,
        safety_filter: Filter,
        agreement: int,
        rest: list[float] | None = None,
        standing: Standing = Standing.AGREED,
    ) -> None:
        """The actuators are taken to start at `rest`, unless the plant reads them back."""
        self.applied = [] if rest is None else design.saturated(np.array(rest))
        self._design, self.instruments, self.filter = design, instruments, safety_filter
        self.monitor, self.authority, self._retreat = (
            BoundMonitor(design, rest),
            Authority(agreement, standing),
            Retreat(design),
        )
        self._found_at: tuple[Vector, Vector] | None = None

    def sense(self) -> None:
        """The first half. It sets `sample`, `broke_the_bound`, `monitor.state` and `authority.steers`."""
        self.sample = self.instruments.read(self.monitor)
        if self.sample.applied is not None:
            self._read_back(self.sample.applied)
        event = self._estimate(self.sample)
        self._authorise(event)

    def act(self, received: list[float] | None) -> Choice:
        """The second half. It sets `applied` and `input_lost`."""
        choice = self._within_du(self._filter(received))
        self._write(choice.values, choice.prediction)
        return choice

    def follow(self, applied: list[float]) -> None:
        """Ends the step in place of `act`, where somebody else chose the input."""
        self._write(applied, None)

    @property
    def listens(self) -> bool:
        """Whether an input from the network stands a chance at this step."""
        return self.filter.listens and (self.authority.steers is Steers.NETWORK or not self.filter.retreats)

    def _read_back(self, acting: list[float]) -> None:
        """The input that has truly acted takes the place of the one that was written."""
        design, monitor, written = self._design, self.monitor, self.applied
        self.applied = design.saturated(np.array(acting))
        if monitor.prediction is None:
            monitor.found = self.applied
            self.filter.start_from(self.applied)
        elif acting != written:
            monitor.predict(design.steering.predict(monitor.state, acting))

    def _estimate(self, sample: Sample) -> Event:
        if sample.quality is not Reading.GOOD:
            if sample.quality is Reading.LOST:
                self.monitor.lose_track()
            self.broke_the_bound = sample.quality is Reading.DOUBTED
            return self.monitor.pass_over()
        event = self.monitor.read(
            sample.values, sample.disturbances, self.authority.standing is Standing.AGREED
        )
        self.broke_the_bound = event is Event.BREAK or event is Event.WILD_READING
        return event

    def _authorise(self, event: Event) -> None:
        authority, was_trusted = self.authority, self.authority.steers is Steers.NETWORK
        if authority.note(event) is not Steers.RETREAT and self._is_outside(was_trusted):
            authority.note(Event.OUTSIDE)
        self._test = self.instruments.sensor_test(self.sample, self.monitor)
        if self._test is not None:
            authority.note(Event.STANDSTILL)

    def _filter(self, received: list[float] | None) -> Choice:
        state, steers = self.monitor.state, self.authority.steers
        if steers is Steers.NETWORK or (steers is not Steers.SENSOR_TEST and not self.filter.retreats):
            self._retreat.has_come_in = True
            return self.filter.choose(state, received)
        self.filter.interrupt()
        if self._test is not None:
            return Choice(self._retreat.towards(self._test.model_state, self._test.aim), Retreat.mode)
        if steers is Steers.HOLD:
            self._found_at = self._found_at or (state, self._design.inputs.scale(np.array(self.applied)))
            return Choice(self._retreat.towards(state, self._found_at), Retreat.mode)
        return Choice(self._retreat.input(state), Retreat.mode)

    def _within_du(self, choice: Choice) -> Choice:
        """The actuator's saturation. It leaves alone whatever has a guarantee, since the safe set has these limits."""
        design = self._design
        if design.du is None:
            return choice
        last = self.applied or design.saturated(design.inputs.unscale(self.monitor.state[design.last_inputs]))
        values = next_position(np.array(last), np.array(choice.values), design.du, design.inputs).tolist()
        return choice if values == choice.values else self.filter.slowed(choice, values)

    def _write(self, wanted: list[float], prediction: Prediction | None) -> None:
        self.applied, self.input_lost = self.instruments.write(wanted, self.monitor)
        if self.input_lost:
            self.monitor.lose_track()
        if prediction is None or self.applied != wanted:
            prediction = self._design.steering.predict(self.monitor.state, self.applied)
        self.monitor.predict(prediction)

    def _is_outside(self, was_trusted: bool) -> bool:
        """Whether the state is outside the safe set.

        A step that was clearly safe, and kept to the bound, needs no test.
        """
        last = self.monitor.prediction
        if not self.filter.needs_the_safe_set or (was_trusted and last is not None and last.clearly_safe):
            return False
        return not self._design.safe_set.contains(self.monitor.state)
