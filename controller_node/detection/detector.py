"""The anomaly detector (D): is each measurement one that the plant could have sent?

    no alarm  while  the measurement  lies in  M [last state; last input; 1] + W,  for some M of the model set

That is the paper's set-based test. With sensors it is |reading - predicted outputs| <= E.
A `Scorer` can take its place.
"""

from collections import deque

import numpy as np
from msgspec import Struct

from safetrack_common.estimators.estimator import make_estimator
from safetrack_common.network.wire import Measurement, PlantMode
from safetrack_common.node.records import NOTHING
from safetrack_common.node.scorer import Scorer
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.steering import Prediction

_AT_A_LIMIT = 1e-9  # half-ranges
_REMEMBERED = 2048  # inputs of ours, by which a replay is known. No built-in attack reaches farther back


class Verdict(Struct):
    """What the detector found in one message. All values are scaled."""

    message: Measurement
    seen: Vector  # the measurement
    state: Vector  # of the plant, if the message is true
    push: Vector | float = 0.0  # what its measured disturbances add to the next state
    obeyed: bool = True  # the plant reports having done what our last input should have made it do
    sent: list[float] | None = None  # that input, in the user's units; None for a hand-over
    replayed: bool = False  # it reports having received an earlier input of ours in its place
    follows: bool = False  # the measurement follows from the one before
    suspect: bool = True  # enough to raise the alarm
    residual: Vector | None = None  # the measurement less its prediction
    score: float = NOTHING
    failed: bool = False  # whether the set had to stand in for a user's detector

    @property
    def arrived(self) -> list[float] | None:
        """The input that the plant says it got from the network, unless it refused that or got none."""
        return self.message.applied if self.message.mode is PlantMode.NETWORK else self.message.received


class AnomalyDetector:
    def __init__(
        self, design: Design, defence: DefenceTable, scorer: Scorer | None, authenticated: bool
    ) -> None:
        self._design = design
        self._scorer = scorer
        self._authenticated = authenticated
        # A new set-point can make a plant listen that said it would not.
        self._released = defence.fallback == "setpoint"
        self._filtered = defence.has_other_filter
        self._may_be_anywhere = defence.has_other_filter or defence.mode == "none"
        self.estimator = make_estimator(design)
        self.passes_wild_states = scorer is not None  # it may pass a state that is far outside the limits
        self._trusting = authenticated and scorer is None and not self.estimator.remembers
        self._fresh = True
        self._coming_in = design.keeps_to_evidence
        self._last: Verdict | None = None
        self._sent: list[float] | None = None
        self._all_sent: deque[list[float] | None] = deque(maxlen=_REMEMBERED)
        self._prediction: Prediction | None = None
        self._excused = False

    def sent(self, values: list[float] | None, prediction: Prediction | None = None) -> None:
        """Notes this step's input, and what it does from the last verdict's state. None is a hand-over."""
        self._sent, self._prediction, self._excused = values, prediction, False
        self._all_sent.append(values)

    def unsent(self) -> None:
        """This step's input came too late to be sent, so the plant may have done anything."""
        self._excused = True

    def check(self, message: Measurement | None, alarmed: bool) -> Verdict | None:
        """Judges this step's message. Both are None if it is missing."""
        last, fresh = self._last, self._fresh
        self._last, self._fresh = None, False
        if message is None:
            return None
        self._coming_in &= not message.listening
        seen = self._design.scale(np.array(message.values))
        push, within_limits = self._design.disturbed(message.disturbances)
        self._last = verdict = Verdict(message, seen, seen, push, sent=self._sent)
        if self._trusting:
            verdict.state, verdict.follows, verdict.suspect = self.estimator.correct(seen), True, False
            return verdict
        applied = None if fresh else self._applied(verdict, last, alarmed)
        if last is not None and applied is not None:
            known = self._prediction if applied is self._sent else None
            self._compare(
                verdict, applied, known or self._design.steering.predict(last.state, applied), last.push
            )
        if self._authenticated or verdict.residual is None or (alarmed and not verdict.follows):
            self.resume(verdict)
        if fresh:  # nothing to compare with
            verdict.follows = self._scorer is not None or self._may_be_at(verdict)
        if self._scorer is None and not within_limits:
            verdict.follows = False
        if self._authenticated and (self._scorer is None or verdict.residual is None):
            verdict.follows = True
        verdict.suspect = not verdict.follows or (self._scorer is None and not verdict.obeyed)
        if not verdict.obeyed:
            verdict.replayed = self._is_an_earlier_input(verdict.arrived)
            if verdict.suspect and applied is self._sent and last is not None and not verdict.replayed:
                self._compare_with_the_report(verdict, last)
        return verdict

    def _is_an_earlier_input(self, arrived: list[float] | None) -> bool:
        """One with every value at a limit tells nothing: a forger may well have cut it there."""
        if arrived is None or arrived == self._sent or arrived not in self._all_sent:
            return False
        return bool((abs(self._design.inputs.scale(np.array(arrived))) < 1 - _AT_A_LIMIT).any())

    def _compare_with_the_report(self, verdict: Verdict, last: Verdict) -> None:
        """A scorer has raised the alarm by our input. Now the set asks whether the reported one explains it."""
        estimator, message = self.estimator, verdict.message
        if not self._design.inputs.contains(message.applied):
            return
        if message.estimate is None:
            estimator.predict(self._design.steering.predict(last.state, message.applied), last.push)
        elif len(message.estimate) == len(verdict.state):  # ours has gone by inputs that were not applied
            estimator.state = np.array(message.estimate).clip(-1e6, 1e6)
        else:
            return
        verdict.follows = estimator.misfit(verdict.seen) <= 1
        verdict.state = estimator.correct(verdict.seen)

    def _applied(self, verdict: Verdict, last: Verdict | None, alarmed: bool) -> list[float] | None:
        """The input of the last step, or None if the plant's account of it cannot be right."""
        message, listening = verdict.message, last is None or last.message.listening
        ours = message.applied == self._sent and message.mode is PlantMode.NETWORK and message.listening
        if ours and (listening or self._released):
            return self._sent
        own_control = message.mode >= PlantMode.EMERGENCY and not (listening and self._sent is not None)
        own_control |= (
            self._filtered and message.mode is PlantMode.FILTERED and message.received == self._sent
        )
        verdict.obeyed = own_control or self._excused or self._authenticated
        if not (verdict.obeyed or alarmed) and self._scorer is not None and self._sent is not None:
            return self._sent  # such a detector judges the residual alone
        return message.applied if self._design.inputs.contains(message.applied) else None

    def _compare(
        self, verdict: Verdict, applied: list[float], prediction: Prediction, push: Vector | float
    ) -> None:
        estimator, scorer, reading = self.estimator, self._scorer, verdict.seen
        estimator.predict(prediction, push)
        verdict.residual, misfit = reading - estimator.expected, estimator.misfit(reading)
        verdict.state = estimator.correct(reading)
        score = scorer.score(self._in_units(verdict), verdict.message.values, applied) if scorer else None
        if scorer and score is not None:
            verdict.score, verdict.follows = score, score <= scorer.threshold
        else:  # the set, which also stands in for a detector that warms up or fails
            verdict.failed = scorer is not None and scorer.failed
            verdict.score = NOTHING if scorer else misfit
            verdict.follows = misfit <= 1 and (prediction.clearly_safe or self._may_be_at(verdict))

    def _in_units(self, verdict: Verdict) -> Vector:
        """The residual in the user's units."""
        assert verdict.residual is not None
        return self._design.unscale(verdict.seen) - self._design.unscale(verdict.seen - verdict.residual)

    def _may_be_at(self, verdict: Verdict) -> bool:
        """Whether the plant can be there: in the safe set, still on its way in from the start, or anywhere under
        another filter.
        """
        return self._design.safe_set.contains(verdict.state) or self._coming_in or self._may_be_anywhere

    def resume(self, verdict: Verdict) -> None:
        """After lies or silence our estimator goes on from the plant's, moved to agree with the measurement."""
        estimator, estimate = self.estimator, verdict.message.estimate
        if estimate is not None and len(estimate) == len(self._design.states):
            estimator.state = np.array(estimate).clip(-1e6, 1e6)
        elif verdict.residual is None:
            estimator.state = None
        verdict.state = estimator.correct(verdict.seen)
