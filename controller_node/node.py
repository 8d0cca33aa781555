"""The controller node without its socket and clock: payloads go in, a payload comes out."""

import logging
from bisect import bisect_right
from collections.abc import Sequence

from controller_node.controller import Controller, Decision, Undefended
from controller_node.detection.detector import AnomalyDetector
from controller_node.tracking.linear import LinearTracker
from controller_node.tracking.plugin import PluginTracker
from controller_node.tracking.preview import PreviewSplitter
from controller_node.tracking.stations import StationTracker
from controller_node.tracking.watermark import Watermark
from safetrack_common.network import wire
from safetrack_common.network.session import ControllerSession
from safetrack_common.network.wire import Actuation, Measurement
from safetrack_common.node.detectors import DetectorContext
from safetrack_common.node.operator import OperatorInbox, with_set_point
from safetrack_common.node.records import (
    NOTHING,
    ControllerMode,
    Delivery,
    Handover,
    Sink,
    controller_row,
    packer,
)
from safetrack_common.node.scorer import Scorer
from safetrack_common.node.settings import ControllerSettings
from safetrack_common.scenario.schema import Reference
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design

log = logging.getLogger("safetrack")

_ALARMS = {
    Delivery.VALID: "the measurement is not one that the plant could have sent",
    Delivery.LATE: "the measurement came too late",
    Delivery.MISSING: "no measurement arrived",
    Delivery.REJECTED: "the measurement is malformed, stale or not authentic",
}
_DISOBEYED = "the plant reports another input than ours, which was late, lost or changed"
_REASONS = {
    Handover.UNSAFE: "the next set would leave the safe set",
    Handover.INDEX: "going on would make an emergency cost more",
    Handover.UNKNOWN: "no set is sure to hold the state",
    Handover.POLICY: "its own side is to steer while the alarm lasts",
}


def make_tracker(design: Design, defence: DefenceTable) -> LinearTracker:
    if defence.tracker == "lqr":
        return LinearTracker(design)
    name = "controller_node.tracking.mpc:PredictiveTracker" if defence.tracker == "mpc" else defence.tracker
    return PluginTracker(design, name, defence.options)


def _sizes_of(message: Measurement) -> tuple[int, int, int]:
    return len(message.values), len(message.applied), len(message.disturbances or ())


class ControllerNode:
    """The controller of one link."""

    def __init__(
        self,
        settings: ControllerSettings,
        design: Design,
        key: bytes | None,
        record: Sink,
        tracker: LinearTracker | None = None,
    ) -> None:
        """A station is given its share of the `tracker` of the whole plant, if there is one."""
        asks_for = wire.mark(design.disturbances is not None, settings.defence.has_other_filter)
        self.session = ControllerSession(design.digest, settings.period, key, asks_for)
        self._settings, self._design = settings, design
        self._n, self._m = len(design.measured), len(design.inputs)
        self._write, self._pack = record.write, packer(controller_row(*design.sizes))
        self._tracker = tracker or make_tracker(design, settings.defence)
        defence = settings.defence
        self._scorer = None
        if defence.threshold is not None:
            self._scorer = Scorer(DetectorContext._of(design), defence, defence.threshold)
            self._scorer.train(settings.training)
        sizes = defence.watermark or []
        self._watermark = Watermark(design, sizes, settings.seed) if any(sizes) else None
        self.operator: OperatorInbox | None = None  # for whoever has put the node in a run's folder
        self._follow(settings.reference)
        self._sizes, self._no_disturbances = design.sizes, [NOTHING] * design.sizes[2]
        self._no_state = [NOTHING] * self._n
        self._mode, self._alarm = ControllerMode.TRACKING, False
        self._next_step = -1

    def step_of(self, payload: bytes) -> int | None:
        """The step that a well-formed, authentic measurement says it is for."""
        message = wire.decode_payload(payload)
        if type(message) is Measurement and _sizes_of(message) == self._sizes:
            return message.step if self.session.verifies(payload) else None
        return None

    def answer(self, step: int, payloads: Sequence[bytes]) -> bytes:
        """The input for a step, given everything that arrived for it."""
        self.observe(step, payloads)
        return self.decide()

    def observe(self, step: int, payloads: Sequence[bytes]) -> None:
        """The first half of `answer`. A tracker of several stations needs that of each, before any can go on."""
        for change in self.operator.news(step) if self.operator else ():
            self._follow(with_set_point(self._schedule, change))
        self._step, self._current = step, bisect_right(self._starts, step) - 1
        self._delivery, self._arrived, valid = self._sort(step, payloads)
        belief = self._controller.observe(step, valid)
        if isinstance(self._tracker, StationTracker):
            self._tracker.tell(step, *belief, self._schedule[self._current].value)

    def decide(self) -> bytes:
        """The second half."""
        step, current = self._step, self._current
        decision = self._controller.decide(self._references[current])
        self._record(step, self._delivery, self._arrived, decision)
        message = Actuation(step, decision.values)
        if self._previews:
            message.setpoint, message.preview = (
                self._schedule[current].value,
                self._previews.preview(step),
            )
        return self.session.seal(message)

    def overslept(self, step: int, payloads: Sequence[bytes]) -> None:
        """A step that was over before we came to it. We catch up on what it brought, and send nothing."""
        self.observe(step, payloads)
        self._controller.decide(self._references[self._current])
        self._controller.unsent()
        row = self._pack(
            step, NOTHING, Delivery.LATE if self._delivery is Delivery.VALID else self._delivery, *[NOTHING] * 5,
            *self._arrived, *[NOTHING] * (self._m + 2 * self._n), *self._disturbances,
        )  # fmt: skip
        self._write(row)

    def _follow(self, schedule: list[Reference]) -> None:
        defence, self._schedule = self._settings.defence, schedule
        tells_the_plant = defence.fallback == "setpoint"
        self._previews = PreviewSplitter(schedule, defence.preview, self._m) if tells_the_plant else None
        self._starts = [reference.start for reference in schedule]
        self._references = [self._design.scale_reference(reference.value) for reference in schedule]

    def _sort(self, step: int, payloads: Sequence[bytes]) -> tuple[Delivery, list[float], Measurement | None]:
        """What became of the step's measurement, the values that arrived, and the valid message if there is one."""
        if step != self._next_step:  # the first step, or a jump: what came before says nothing
            self._controller = self._fresh_controller()
        self._next_step = step + 1
        valid, arrived, self._disturbances = None, self._no_state, self._no_disturbances
        delivery = Delivery.REJECTED if payloads else Delivery.MISSING
        for payload in payloads:
            message = wire.decode_payload(payload)
            if type(message) is Measurement and _sizes_of(message) == self._sizes:
                arrived, self._disturbances = message.values, message.disturbances or []
                if message.step == step and self.session.verifies(payload):
                    valid, delivery, self.session.confirmed = message, Delivery.VALID, True
                    break
                if message.step < step and self._settings.network.realtime and self.session.verifies(payload):
                    delivery = Delivery.LATE
        self._tracker.failed = False
        return delivery, arrived, valid

    def _fresh_controller(self) -> Controller | Undefended:
        defence, authenticated = self._settings.defence, self._settings.network.auth
        if defence.mode == "none":
            detector = (
                AnomalyDetector(self._design, defence, self._scorer, authenticated) if self._scorer else None
            )
            return Undefended(self._design, self._tracker, detector)
        return Controller(self._design, defence, self._tracker, self._scorer, authenticated, self._watermark)

    def _record(self, step: int, delivery: Delivery, arrived: list[float], decision: Decision) -> None:
        low = high = self._no_state
        if (reachable := decision.reachable) is not None:
            design, n = self._design, self._n
            middle, reach = reachable.centre[:n], reachable.radius[:n] + design.reading_error
            low, high = design.unscale(middle - reach).tolist(), design.unscale(middle + reach).tolist()
        alarm, verdict = decision.alarm, decision.verdict
        score, failed = (NOTHING, False) if verdict is None else (verdict.score, verdict.failed)
        row = self._pack(
            step, decision.mode, delivery, alarm, decision.handover, self._tracker.failed, score, failed,
            *arrived, *decision.values, *low, *high, *self._disturbances,
        )  # fmt: skip
        self._write(row)
        if decision.mode is not self._mode or alarm != self._alarm:
            self._tell_of_change(step, delivery, decision)
            self._mode, self._alarm = decision.mode, alarm

    def _tell_of_change(self, step: int, delivery: Delivery, decision: Decision) -> None:
        verdict = decision.verdict
        if not self._alarm:
            log.info(
                "step %d: ALARM: %s", step, _DISOBEYED if verdict and verdict.follows else _ALARMS[delivery]
            )
        if self._settings.defence.mode == "none":
            return
        if decision.mode is ControllerMode.HANDOVER:
            log.info("step %d: handing over to the plant: %s", step, _REASONS[decision.handover])
        elif decision.mode is ControllerMode.SUPERVISING:
            log.info("step %d: steering by prediction", step)
        elif decision.alarm:
            log.info("step %d: the measurements follow from that input; tracking on them", step)
        else:
            log.info("step %d: the measurements are believed again; tracking", step)
