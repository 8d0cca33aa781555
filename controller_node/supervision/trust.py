"""When to believe the measurements again, with no authentication. docs/explanation/alarms.md has the table of cases.

Consistent steps prove nothing, since a constant bias on a position is consistent for ever. So a measurement
must agree with where the plant has to be: in the supervisor's set, or where the plant's side has parked it.
Only while none has ever failed to follow from the input that the plant reports is the fault taken to be the input's.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from msgspec import structs

from controller_node.detection.detector import Verdict
from controller_node.supervision.jump import Jump
from controller_node.supervision.parking import Parking
from controller_node.supervision.reachable import Zonotope
from safetrack_common.network.wire import PlantMode
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design

_PROBATION = 30  # steps after trust returns in which a new lie counts as the same one
# Consistent steps. With fewer, an attack at the edge of detection makes the alarm flicker.
_MOST_PATIENCE = 31
_ROUGHLY = 4.0  # widths of a parking place, within which a jump taken off the measurement may put the plant
_MOST_REFUSALS = 3  # in one stretch. With fewer, one unlucky input parks the plant for a whole attack
_LONG = 100  # consistent steps in the terminal set, for a plant that does not come nearer


class Ruling(Enum):
    BELIEVE = auto()
    FEED_BACK = auto()  # track on the measurements, but keep the alarm
    DOUBT = auto()
    CHECK = auto()  # our set may well be wrong: hand over, and see the plant come to a known place


class Case(Enum):
    """What a step under alarm shows. In each group, the first that applies counts."""

    SILENCE = auto()

    # While every measurement has followed from the one before, by the input that the plant reports.
    INPUTS_ARE_BACK = auto()
    REPLAYED = auto()  # it has reported an earlier input of ours, as a recording of the measurements would
    OUT_OF_OUR_HANDS = (
        auto()
    )  # it keeps refusing or missing our inputs, or the user will not have them forged
    FORGED_INPUT = auto()

    # Otherwise, while the supervisor steers blind.
    TAKEN_OVER = auto()  # the plant's side has steered, so our set rests on inputs that were not applied
    CAME_BACK = auto()  # into our set, and no jump goes on
    STAYED_INSIDE = auto()
    DRIFT_ENDED = auto()  # our set has grown over a jump, which a forgery too slow to detect can explain
    SET_GREW_OVER_A_LIE = auto()  # the same, where none can
    MOVED_BY_INPUTS = auto()  # outside our set, by a jump that only other inputs than ours can explain
    OUTSIDE = auto()

    # After a hand-over.
    UNSETTLED = auto()  # too few consistent steps, or the plant did not hear the hand-over unchanged
    LEFT_TO_A_FILTER = auto()  # not parked, but long consistent under a filter that need not park it
    NOT_PARKED = auto()
    WRONG_PLACE = auto()  # at a parking place, but without the lie that raised the alarm it is at another
    PARKED = auto()


RULINGS = {
    Case.SILENCE: Ruling.DOUBT,
    Case.INPUTS_ARE_BACK: Ruling.BELIEVE,
    Case.REPLAYED: Ruling.DOUBT,
    Case.OUT_OF_OUR_HANDS: Ruling.CHECK,
    Case.FORGED_INPUT: Ruling.FEED_BACK,
    Case.TAKEN_OVER: Ruling.CHECK,
    Case.CAME_BACK: Ruling.BELIEVE,
    Case.STAYED_INSIDE: Ruling.BELIEVE,
    Case.DRIFT_ENDED: Ruling.BELIEVE,
    Case.SET_GREW_OVER_A_LIE: Ruling.DOUBT,
    Case.MOVED_BY_INPUTS: Ruling.CHECK,
    Case.OUTSIDE: Ruling.DOUBT,
    Case.UNSETTLED: Ruling.DOUBT,
    Case.LEFT_TO_A_FILTER: Ruling.BELIEVE,
    Case.NOT_PARKED: Ruling.DOUBT,
    Case.WRONG_PLACE: Ruling.DOUBT,
    Case.PARKED: Ruling.BELIEVE,
}
# The consistent steps that these cases wait for, at least. The step back into the set is a jump itself.
_WAITS_FOR = {Case.CAME_BACK: 0, Case.STAYED_INSIDE: 1, Case.DRIFT_ENDED: 1}
_OWN_SIDE = PlantMode.EMERGENCY, PlantMode.LOCAL


@dataclass
class _Alarm:
    """What has been seen since the alarm was raised."""

    began: int
    lied: bool  # some measurement did not follow from the one before
    unbroken: bool  # every one arrived, and did
    other_inputs: bool  # the plant may have applied other inputs than ours
    was_inside: bool  # the last one was in the supervisor's set, or was the lie that raised the alarm
    jump: Jump | None = None  # the latest
    following: int = 0  # steps in a row whose measurement followed
    consistent: int = 0  # and at which the plant also reported our input
    replayed: bool = False
    refusals: int = 0  # steps at which the plant listened, and yet its own side steered
    accepted: int = 0  # steps since the last of those

    def note(self, verdict: Verdict | None) -> None:
        follows, obeyed = (False, False) if verdict is None else (verdict.follows, verdict.obeyed)
        self.lied |= verdict is not None and verdict.residual is not None and not follows
        self.unbroken &= follows
        self.other_inputs |= not obeyed
        self.following = self.following + 1 if follows else 0
        self.consistent = self.consistent + 1 if follows and obeyed else 0
        self.was_inside &= verdict is not None

    def note_input(self, verdict: Verdict) -> None:
        self.replayed |= verdict.replayed
        if verdict.message.mode in _OWN_SIDE and not verdict.obeyed:
            self.refusals, self.accepted = self.refusals + 1, 0
        elif verdict.message.mode not in _OWN_SIDE:
            self.accepted += 1
            if self.accepted > _PROBATION:
                self.refusals = 0


class Trust:
    """Call `lose` at the step of the alarm, and `judge` at each step after it."""

    def __init__(
        self, design: Design, defence: DefenceTable, parking: Parking, tau: int, backs_off: bool
    ) -> None:
        self._parks = not defence.has_other_filter  # the plant's side is known to bring it to a parking place
        self._takes_reports = defence.forged_input == "track"
        self._design, self._parking, self._tau, self._backs_off = design, parking, tau, backs_off
        self._known_at = 0  # the last step at which the plant was seen at a known place
        self._returned_at = -_PROBATION - 1
        self._patience = 0  # consistent steps to wait for, after lies that came back

    @property
    def unbroken(self) -> bool:
        """Whether only the inputs were not ours."""
        return self._alarm.unbroken

    def lose(self, step: int, verdict: Verdict | None) -> None:
        lie = verdict is not None and not verdict.follows
        if step - self._returned_at > _PROBATION:
            self._patience = 0
        elif self._backs_off and (lie or self._parking.is_free):
            self._patience = min(2 * self._patience + 3, _MOST_PATIENCE)
        self._alarm = alarm = _Alarm(
            began=step,
            lied=lie,
            unbroken=verdict is not None and verdict.follows,
            other_inputs=verdict is None or not verdict.obeyed,
            was_inside=lie,
        )
        if verdict is not None and lie and verdict.residual is not None:
            alarm.jump = Jump(self._design, verdict.residual, step - self._known_at, int(alarm.other_inputs))

    def first_judgement(self, verdict: Verdict | None) -> Ruling:
        """The ruling at the step of the alarm itself, for a controller that does not hand over at once."""
        if verdict is None or not self._alarm.unbroken:
            return Ruling.DOUBT
        return RULINGS[self._by_the_inputs(verdict)]

    def judge(
        self, step: int, verdict: Verdict | None, reachable: Zonotope | None, handed_over: bool
    ) -> tuple[Case, Ruling]:
        """`reachable` is the supervisor's set, if it has one."""
        self._alarm.note(verdict)
        if verdict is None:
            return Case.SILENCE, RULINGS[Case.SILENCE]
        if self._alarm.unbroken and not handed_over:
            case = self._by_the_inputs(verdict)
        elif reachable is not None:
            case = self._blind(step, verdict, reachable)
        else:
            case = self._after_a_hand_over(step, verdict)
        if RULINGS[case] is Ruling.BELIEVE:
            if not self._has_waited(case, verdict):
                return case, Ruling.DOUBT
            self._returned_at = step
        if case is Case.PARKED:
            self._known_at = step
        return case, RULINGS[case]

    def _has_waited(self, case: Case, verdict: Verdict) -> bool:
        """No case is believed before the plant reports our input again."""
        if case not in _WAITS_FOR:
            return verdict.obeyed
        long_enough = self._alarm.consistent >= max(_WAITS_FOR[case], self._patience)
        return verdict.obeyed and long_enough and self._design.safe_set.contains(verdict.state)

    def _by_the_inputs(self, verdict: Verdict) -> Case:
        alarm = self._alarm
        alarm.note_input(verdict)
        own_side = verdict.message.mode in _OWN_SIDE
        if verdict.obeyed and not own_side:
            return Case.INPUTS_ARE_BACK
        if not self._takes_reports:
            alarm.unbroken = False  # so only a parked plant is believed
            return Case.OUT_OF_OUR_HANDS
        if alarm.replayed:
            return Case.OUT_OF_OUR_HANDS if own_side else Case.REPLAYED
        return Case.OUT_OF_OUR_HANDS if alarm.refusals >= _MOST_REFUSALS else Case.FORGED_INPUT

    def _blind(self, step: int, verdict: Verdict, reachable: Zonotope) -> Case:
        alarm = self._alarm
        if verdict.message.mode >= PlantMode.EMERGENCY and alarm.following > self._tau:
            return Case.TAKEN_OVER
        readings = reachable.as_measured(self._design)
        offset, inside = verdict.seen - readings.centre, readings.may_hold(verdict.seen)
        was_inside, alarm.was_inside = alarm.was_inside, inside
        jump = alarm.jump if alarm.jump and alarm.jump.goes_on(offset) else None
        if inside and jump is None:
            return Case.STAYED_INSIDE if was_inside and alarm.jump is None else Case.CAME_BACK
        if inside and jump is not None:
            return Case.DRIFT_ENDED if jump.by_drift else Case.SET_GREW_OVER_A_LIE
        alarm.jump = jump or Jump(
            self._design, offset, step - self._known_at, self._blind_steps(step, verdict)
        )
        return Case.MOVED_BY_INPUTS if alarm.consistent > self._tau and alarm.jump.by_inputs else Case.OUTSIDE

    def _blind_steps(self, step: int, verdict: Verdict) -> int:
        """The steps in which other inputs than ours may have moved the plant. A measurement that follows adds none."""
        alarm = self._alarm
        if alarm.jump is not None and verdict.follows:
            return alarm.jump.blind
        return step - alarm.began + 1 if alarm.other_inputs else 0

    def _after_a_hand_over(self, step: int, verdict: Verdict) -> Case:
        alarm = self._alarm
        if verdict.message.disturbed or alarm.consistent <= self._patience:
            return Case.UNSETTLED
        if alarm.unbroken:
            return Case.INPUTS_ARE_BACK
        if not (verdict.message.listening and self._is_parked(verdict)):
            waited = not self._parks and alarm.consistent > _MOST_PATIENCE
            return Case.LEFT_TO_A_FILTER if waited else Case.NOT_PARKED
        return Case.WRONG_PLACE if self._may_be_parked_elsewhere(step, verdict) else Case.PARKED

    def _is_parked(self, verdict: Verdict) -> bool:
        long_honest = self._alarm.following > _LONG and not self._alarm.lied
        return self._parking.near(verdict) or (long_honest and self._parking.in_terminal_set(verdict))

    def _may_be_parked_elsewhere(self, step: int, verdict: Verdict) -> bool:
        """If the lie that raised the alarm has had no break, it may show one parking place for another."""
        jump = self._alarm.jump
        if jump is None or self._alarm.following != step - self._alarm.began:
            return False
        shift = np.pad(jump.offset, (0, len(verdict.state) - len(jump.offset)))
        unbiased = structs.replace(verdict, seen=verdict.seen - jump.offset, state=verdict.state - shift)
        return (
            self._parking.near(unbiased, _ROUGHLY) and not replace(jump, age=step - self._known_at).by_drift
        )
