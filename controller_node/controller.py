"""Whom to believe at each step, and so whether the tracker or the supervisor chooses the input."""

import numpy as np
from msgspec import Struct

from controller_node.detection.detector import AnomalyDetector, Verdict
from controller_node.supervision.forgery import Forgery
from controller_node.supervision.index import TrackingIndex
from controller_node.supervision.parking import Parking, SetPointParking
from controller_node.supervision.reachable import Zonotope
from controller_node.supervision.supervisor import PastStep, Supervisor
from controller_node.supervision.trust import Ruling, Trust
from controller_node.tracking.linear import LinearTracker
from controller_node.tracking.soft_start import SoftStart, found_input
from controller_node.tracking.watermark import Watermark
from safetrack_common.estimators.estimator import make_estimator
from safetrack_common.network.wire import Measurement, PlantMode
from safetrack_common.node.records import ControllerMode, Handover
from safetrack_common.node.scorer import Scorer
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector, largest_size
from safetrack_common.sets.rate_limit import next_position
from safetrack_common.sets.steering import Prediction

_WILD = 1e3  # half-ranges; a state beyond that would strain the QP
_TRACKING = Ruling.BELIEVE, Ruling.FEED_BACK

# Where the controller takes the plant to be, scaled, or None if it cannot tell; and whether that is measured.
Belief = tuple[Vector | None, bool]


class Decision(Struct):
    values: list[float]  # the input to send, in the user's units
    verdict: Verdict | None = None
    mode: ControllerMode = ControllerMode.TRACKING
    handover: Handover = Handover.NONE
    reachable: Zonotope | None = None  # the supervisor's set for this step
    alarm: bool = False


class Controller:
    def __init__(
        self,
        design: Design,
        defence: DefenceTable,
        tracker: LinearTracker,
        scorer: Scorer | None,
        authenticated: bool,
        watermark: Watermark | None = None,
    ) -> None:
        self._watermark, self._soft_start = watermark, SoftStart(design.inputs, design.steering)
        self._design, self._tracker, self._authenticated = design, tracker, authenticated
        tau, local = 0 if authenticated else defence.tau, defence.fallback == "setpoint"
        # A plant that knows the set-point sees where it is, and so does better than a blind supervisor.
        self._supervises = defence.mode == "full" and not local
        self._detector = AnomalyDetector(design, defence, scorer, authenticated)
        self._supervisor = Supervisor(design, tracker, TrackingIndex(design, defence), tau)
        self._parking = (SetPointParking if local else Parking)(design)
        self._trust = Trust(design, defence, self._parking, tau, backs_off=scorer is None)
        self._ruling = Ruling.BELIEVE  # with any other, the alarm is on
        self._forgery: Forgery | None = None  # of the inputs, while it lasts and for a while after
        self._handover = Handover.NONE
        self._expected: Vector | None = None  # the step after the last state that was believed

    def observe(self, step: int, message: Measurement | None) -> Belief:
        """The first half of a step. The message is None if no valid one arrived."""
        supervisor, alarm = self._supervisor, self._ruling is not Ruling.BELIEVE
        self._verdict = verdict = self._detector.check(message, alarm)
        if alarm or verdict is None or verdict.suspect:
            self._update_trust(step, verdict, alarm)
        elif verdict.message.mode is PlantMode.FILTERED:
            supervisor.note_applied(self._design.inputs.scale(np.array(verdict.message.applied)))
        self._tracker.hear(message, believed=self._ruling in _TRACKING)
        if verdict is not None and self._ruling in _TRACKING:
            return verdict.state, True
        return None if supervisor.reachable is None else supervisor.reachable.centre, False

    def decide(self, reference: Vector) -> Decision:
        """The second half. The reference is scaled."""
        supervisor, verdict = self._supervisor, self._verdict
        measured = verdict.state if verdict is not None and verdict.message.listening else None
        if verdict is None or self._ruling not in _TRACKING:
            return self._without_feedback(verdict, measured, reference)
        self._handover = Handover.NONE
        values, prediction = self._track(verdict, reference)
        self._expected = prediction.next_state
        if self._ruling is Ruling.FEED_BACK:
            supervisor.stand_by(measured, self._design.inputs.scale(np.array(values)))
            return Decision(values, verdict, alarm=True)
        supervisor.history.append(PastStep(measured, measured, prediction.z[len(verdict.state) : -1]))
        return Decision(values, verdict)

    def unsent(self) -> None:
        """The last decision came too late to be sent."""
        self._detector.unsent()
        self._supervisor.history[-1].sent = self._supervisor.reachable = None

    def _update_trust(self, step: int, verdict: Verdict | None, alarm: bool) -> None:
        supervisor, ruling = self._supervisor, Ruling.DOUBT
        if not alarm:
            self._trust.lose(step, verdict)
            self._parking.begin(self._expected)
            if self._supervises:
                supervisor.roll_back()
                ruling = self._trust.first_judgement(verdict)
        elif self._authenticated:
            ruling = Ruling.DOUBT if verdict is None or verdict.suspect else Ruling.BELIEVE
        else:
            _, ruling = self._trust.judge(step, verdict, supervisor.reachable, bool(self._handover))
            if ruling is Ruling.BELIEVE and verdict is not None:
                self._detector.resume(verdict)
                if self._trust.unbroken:
                    supervisor.believe_measurements()
        if ruling is Ruling.CHECK:
            self._handover, supervisor.reachable = Handover.UNKNOWN, None
        elif (
            ruling is Ruling.FEED_BACK and verdict is not None and verdict.message.mode is not PlantMode.HOLD
        ):
            self._forgery = self._forgery or Forgery(self._design)
        self._ruling = ruling

    def _without_feedback(
        self, verdict: Verdict | None, measured: Vector | None, reference: Vector
    ) -> Decision:
        """The supervisor steers blind, or hands over."""
        supervisor, reachable = self._supervisor, self._supervisor.reachable
        outcome = self._handover or (supervisor.steer(reference) if self._supervises else Handover.POLICY)
        if isinstance(outcome, Handover):
            self._handover, supervisor.reachable, self._forgery = outcome, None, None
            self._detector.sent(None)
            if not self._authenticated:
                self._parking.advance(reference)
            supervisor.history.append(PastStep(reachable, measured, None))
            return Decision(
                self._design.hand_over, verdict, ControllerMode.HANDOVER, outcome, reachable, alarm=True
            )
        values = self._design.steering.actuate(outcome)
        self._detector.sent(values)
        supervisor.history.append(PastStep(reachable, measured, self._design.inputs.scale(np.array(values))))
        return Decision(values, verdict, ControllerMode.SUPERVISING, reachable=reachable, alarm=True)

    def _track(self, verdict: Verdict, reference: Vector) -> tuple[list[float], Prediction]:
        """The tracker's input, projected onto those that the verifier accepts: hence no false emergency."""
        tracker, detector, state = self._tracker, self._detector, verdict.state
        if tracker.offset:
            if found_input(verdict.message):
                tracker.offset.settle(detector.estimator.error)
            tracker.offset.learn(detector.estimator.error, verdict.push)
        if wild := detector.passes_wild_states and largest_size(state) > _WILD:
            state = state.clip(-_WILD, _WILD)
        wanted = self._soft_start.eased(tracker.wanted(state, reference), verdict.message)
        if self._watermark:  # on what can be applied, so that a saturated tracker does not swallow it
            wanted = self._design.steering.saturate(wanted) + self._watermark.draw()
        if self._forgery is None:
            values, prediction = self._design.steering.keeping_safe(state, wanted)
            detector.sent(values, None if wild else prediction)
        else:
            values, prediction = self._despite(self._forgery, verdict, state, wanted)
            detector.sent(values)
        return values, prediction

    def _despite(
        self, forgery: Forgery, verdict: Verdict, state: Vector, wanted: Vector
    ) -> tuple[list[float], Prediction]:
        """What to send, and what it is meant to do."""
        design, message = self._design, verdict.message
        if verdict.sent is not None and (arrived := verdict.arrived) and design.inputs.contains(arrived):
            forgery.learn(np.array(verdict.sent), np.array(arrived))
        elif self._ruling is Ruling.FEED_BACK and message.mode is PlantMode.EMERGENCY:
            forgery.note_refusal()
            # The input that holds the parked plant has the best chance to be accepted, and so to show the forgery.
            wanted = design.inputs.scale(np.array(message.applied))
        if forgery.is_over:
            self._forgery = None
        meant, prediction = design.steering.keeping_safe(state, forgery.clear_of_the_edges(state, wanted))
        return forgery.undone(meant), prediction


class Undefended:
    """`defence.mode = "none"`: believes every measurement, and repeats itself where there is none.

    A detector, if it has one, raises the alarm at each step that it doubts, and nothing follows from that.
    """

    def __init__(
        self, design: Design, tracker: LinearTracker, detector: AnomalyDetector | None = None
    ) -> None:
        self._detector = detector
        self._design, self._tracker, self._estimator = design, tracker, make_estimator(design)
        self._last = design.regions[0].input
        self._soft_start = SoftStart(design.inputs, design.steering_in_all_of_U)
        self._state: Vector | None = None
        self._push: Vector | float = 0.0

    def observe(self, step: int, message: Measurement | None) -> Belief:
        self._state, self._message = None, message
        self._tracker.hear(message, believed=True)
        self._verdict = self._detector.check(message, alarmed=False) if self._detector else None
        if message is not None:
            if found_input(message) and len(message.estimate or ()) == len(self._design.states):
                self._estimator.state = np.array(message.estimate).clip(-_WILD, _WILD)
            self._state = self._estimator.correct(self._design.scale_reference(message.values))
            self._push = self._design.disturbed(message.disturbances)[0]
        return self._state, message is not None

    def decide(self, reference: Vector) -> Decision:
        design, estimator = self._design, self._estimator
        if (state := self._state) is not None and (message := self._message) is not None:
            if self._tracker.offset:
                if found_input(message):
                    self._tracker.offset.settle(estimator.error)
                self._tracker.offset.learn(estimator.error, self._push)
            wanted = self._soft_start.eased(self._tracker.wanted(state, reference), message)
            self._last = design.steering_in_all_of_U.saturate(wanted)
        values = design.steering_in_all_of_U.actuate(self._last)
        if estimator.remembers and estimator.state is not None:
            if design.du is not None:
                last = design.inputs.unscale(estimator.state[design.last_inputs])
                values = next_position(last, np.array(values), design.du, design.inputs).tolist()
            estimator.predict(design.steering_in_all_of_U.predict(estimator.state, values), self._push)
        if self._detector is None:
            return Decision(values)
        verdict = self._verdict
        self._detector.sent(values)
        alarm = verdict is None or (verdict.suspect and verdict.residual is not None)
        return Decision(values, verdict, alarm=alarm)

    def unsent(self) -> None:
        """It keeps no history that this could spoil."""
