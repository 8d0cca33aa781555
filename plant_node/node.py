"""The plant node without its socket and clock: a plant, its step, and the payloads that go out and come in."""

import numpy as np

from plant_node.authority import Standing
from plant_node.bound_monitor import check_start
from plant_node.filters.emergency import Fallback
from plant_node.filters.interface import Filter, NoFilter
from plant_node.filters.paper import PaperFilter
from plant_node.filters.plugin import PluginFilter
from plant_node.mailbox import Mailbox
from plant_node.plants.curved import CurvedPlant
from plant_node.plants.device import Device, leave_at_rest
from plant_node.plants.plant import make_plant
from plant_node.record import PlantRecord
from plant_node.resuming import Resumption
from plant_node.sensing.checked import Checked
from plant_node.sensing.instruments import Faultless
from plant_node.sensing.sensor_check import SensorFailure
from plant_node.step import Step
from safetrack_common.errors import NodeError
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.records import NOTHING, Sink
from safetrack_common.node.settings import PlantSettings
from safetrack_common.randomness import Stream, generator
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import show


def make_filter(settings: PlantSettings, design: Design, fallback: Fallback) -> Filter:
    if settings.mode == "none":
        return NoFilter(design)
    if settings.filter == "verifier":
        return PaperFilter(design, settings.grace, fallback)
    return PluginFilter(design, settings.filter, settings.filter_options, fallback)


class PlantNode:
    """Each step is `report`, any number of `receive`, then `advance`."""

    def __init__(
        self,
        settings: PlantSettings,
        design: Design,
        key: bytes | None,
        record: Sink,
        plant: Device | None = None,
        resumption: Resumption | None = None,
    ) -> None:
        """A station is given its share of the `plant`. Any other node makes its own."""
        table, self._design, self.step = settings.plant, design, 0
        self._mailbox = Mailbox(settings, design, key)
        self._record = PlantRecord(design, record, resumed=resumption is not None)
        self.session, self.receive = self._mailbox.session, self._mailbox.receive
        self._rest = table.rest or design.saturated(np.zeros(len(design.inputs)))
        self._fallback = Fallback(design)
        safety_filter = make_filter(settings, design, self._fallback)
        self._plant: Device = plant or (
            CurvedPlant(table, design.inputs, design.measured)
            if settings.curved
            else make_plant(table, len(design.measured))
        )
        self._closed = False
        is_real = settings.station.may_fail if settings.station else not table.is_simulated
        may_fail = is_real or table.sensor_range is not None
        instruments = (
            Checked(self._plant, design, settings) if may_fail else Faultless(self._plant, design.sizes[2])
        )
        first_input, standing = table.rest, Standing.AGREED
        if resumption:
            first_input, standing = resumption.last_input, Standing.RESUMED
        self._step = Step(design, instruments, safety_filter, settings.agreement, first_input, standing)
        try:
            self._plant.reset(np.array(table.x0, float), generator(settings.seed, Stream.NOISE))
        except BaseException:
            self.close()
            raise

    def resume_at(self, step: int) -> None:
        """Before the first `report` of a node that was given a resumption."""
        assert isinstance(self._step.instruments, Checked)
        self.step = step
        self._step.instruments.steps_left -= step
        self._mailbox.note_input(self._step.applied, PlantMode.EMERGENCY)
        if self._mailbox.setpoints:
            self._mailbox.setpoints.ignore_before(step)

    def report(self) -> bytes:
        """Measures the plant, and returns the message that tells of it."""
        try:
            self._step.sense()
        except SensorFailure as failure:
            raise self._leave(failure) from None
        if not self.step and not self._design.safe_set.contains(self._step.monitor.state):
            first_input = self._step.applied or None
            check_start(self._design, self._step.sample.values, "the plant's first measurement", first_input)
        return self._mailbox.report(self.step, self._step)

    def advance(self, began: float = NOTHING) -> None:
        """Applies an input and records the step, which `began` so many seconds into a real-time run."""
        step, mailbox = self._step, self._mailbox
        if mailbox.setpoints:
            self._fallback.follow(
                mailbox.setpoints.at(self.step), step.monitor.estimator.error, step.monitor.push
            )
        choice = step.act(mailbox.received)
        mailbox.note_input(step.applied if step.input_lost else choice.values, choice.mode)
        self._record.note(self.step, step, choice, mailbox, self._fallback.setpoint, began)
        self.step += 1

    def close(self) -> None:
        if not self._closed:
            self._plant.close()

    def _leave(self, failure: SensorFailure) -> SensorFailure:
        """A failed sensor ends the run at the rest input. Returns the error that says how that went."""
        self._record.note_failure(
            self.step, self._step.instruments.sample, self._rest, self._fallback.setpoint
        )
        outcome = f"The rest input {show(self._rest)} was applied."
        try:
            leave_at_rest(self._plant, self._rest)
        except NodeError as error:
            outcome = f"Then, on the way to the rest input: {error}"
        self._closed = True
        return SensorFailure(f"at step {self.step}, {failure} {outcome}")
