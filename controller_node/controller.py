"""Whom to believe at each step, and so whether the tracker or the supervisor chooses the input."""

import numpy as np
from msgspec import Struct

from controller_node.detection.detector import AnomalyDetector, Verdict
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

# Where the controller takes the plant to be, scaled, or None if it cannot tell; and whether that is measured.
Belief = tuple[Vector | None, bool]


class Decision(Struct):
    values: list[float]  # the input to send, in the user's units
    verdict: Verdict | None = None
    mode: ControllerMode = ControllerMode.TRACKING
    handover: Handover = Handover.NONE
    reachable: Zonotope | None = None  # the supervisor's set for this step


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
        self._trust = Trust(
            design, self._parking, tau, backs_off=scorer is None, parks=not defence.has_other_filter
        )
        self._alarm = False
        self._handover = Handover.NONE
        self._expected: Vector | None = None  # the step after the last state that was believed

    def observe(self, step: int, message: Measurement | None) -> Belief:
        """The first half of a step. The message is None if no valid one arrived."""
        supervisor = self._supervisor
        self._verdict = verdict = self._detector.check(message, self._alarm)
        if verdict and verdict.message.mode is PlantMode.FILTERED and not (self._alarm or verdict.suspect):
            supervisor.note_applied(self._design.inputs.scale(np.array(verdict.message.applied)))
        if self._alarm or verdict is None or verdict.suspect:
            self._update_trust(step, verdict)
        if verdict is not None and not self._alarm:
            return verdict.state, True
        return None if supervisor.reachable is None else supervisor.reachable.centre, False

    def decide(self, reference: Vector) -> Decision:
        """The second half. The reference is scaled."""
        supervisor, verdict = self._supervisor, self._verdict
        measured = verdict.state if verdict is not None and verdict.message.listening else None
        if verdict is not None and not self._alarm:
            self._handover = Handover.NONE
            values, prediction = self._track(verdict, reference)
            self._expected, sent = prediction.next_state, prediction.z[len(verdict.state) : -1]
            supervisor.history.append(PastStep(measured, measured, sent))
            return Decision(values, verdict)
        reachable = supervisor.reachable
        outcome = self._handover or (supervisor.steer(reference) if self._supervises else Handover.POLICY)
        if isinstance(outcome, Handover):
            self._handover, supervisor.reachable = outcome, None
            self._detector.sent(None)
            if not self._authenticated:
                self._parking.advance(reference)
            supervisor.history.append(PastStep(reachable, measured, None))
            return Decision(self._design.hand_over, verdict, ControllerMode.HANDOVER, outcome, reachable)
        values = self._design.steering.actuate(outcome)
        self._detector.sent(values)
        supervisor.history.append(PastStep(reachable, measured, self._design.inputs.scale(np.array(values))))
        return Decision(values, verdict, ControllerMode.SUPERVISING, reachable=reachable)

    def unsent(self) -> None:
        """The last decision came too late to be sent."""
        self._detector.unsent()
        self._supervisor.history[-1].sent = self._supervisor.reachable = None

    def _update_trust(self, step: int, verdict: Verdict | None) -> None:
        supervisor = self._supervisor
        if not self._alarm:
            self._alarm = True
            self._trust.lose(step, verdict)
            self._parking.begin(self._expected)
            if self._supervises:
                supervisor.roll_back()
        elif self._authenticated:
            self._alarm = verdict is None or verdict.suspect
        else:
            _, ruling = self._trust.judge(step, verdict, supervisor.reachable)
            if ruling is Ruling.CHECK:
                self._handover, supervisor.reachable = Handover.UNKNOWN, None
            elif ruling is Ruling.BELIEVE and verdict is not None:
                self._alarm = False
                self._detector.resume(verdict)
                if self._trust.unbroken:
                    supervisor.believe_measurements()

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
        values, prediction = self._design.steering.keeping_safe(state, wanted)
        detector.sent(values, None if wild else prediction)
        return values, prediction


class Undefended:
    """`defence.mode = "none"`: believes every measurement, and repeats itself where there is none."""

    def __init__(self, design: Design, tracker: LinearTracker) -> None:
        self._design, self._tracker, self._estimator = design, tracker, make_estimator(design)
        self._last = design.regions[0].input
        self._soft_start = SoftStart(design.inputs, design.steering_in_all_of_U)
        self._state: Vector | None = None
        self._push: Vector | float = 0.0

    def observe(self, step: int, message: Measurement | None) -> Belief:
        self._state, self._message = None, message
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
        return Decision(values)

    def unsent(self) -> None:
        """It keeps no history that this could spoil."""
