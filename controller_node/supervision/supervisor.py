"""The paper's tracking supervisor (TS): tracking in open loop while the measurements are not believed.

    R = the state of tau + 1 steps ago,  R+ = the successors of R under the input that was sent

So R holds the true state, if the attack began since then. The tracker steers from its centre (Algorithm 2).
"""

from collections import deque

from msgspec import Struct

from controller_node.supervision.index import TrackingIndex
from controller_node.supervision.reachable import Zonotope
from controller_node.tracking.linear import LinearTracker
from safetrack_common.node.records import Handover
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.tolerances import VERIFIER_MARGIN


class PastStep(Struct):
    belief: Zonotope | Vector | None  # where the state was; None if unknown or the plant was not listening
    measured: Vector | None  # the same by that step's message, trusted or not
    sent: Vector | None  # None for a hand-over


class Supervisor:
    """Keeps a set that holds the true state, and steers from its centre. All in scaled units."""

    def __init__(self, design: Design, tracker: LinearTracker, index: TrackingIndex, tau: int) -> None:
        self._design, self._tracker, self._index = design, tracker, index
        self.history: deque[PastStep] = deque(maxlen=tau + 1)
        self.reachable: Zonotope | None = None

    def roll_back(self) -> None:
        """Starts again from tau + 1 steps ago, and replaces the beliefs since, which may rest on forgeries."""
        anchor = self.history[0].belief if len(self.history) == self.history.maxlen else None
        reachable = anchor if anchor is None or isinstance(anchor, Zonotope) else Zonotope.point(anchor)
        for past in self.history:
            past.belief = reachable
            reachable = self._advance(reachable, past.sent)
        self.reachable = reachable

    def note_applied(self, applied: Vector) -> None:
        """A safety filter applied this in place of the last input that was sent."""
        if self.history:
            self.history[-1].sent = applied

    def stand_by(self, measured: Vector | None, sent: Vector) -> None:
        """Another chose this step's input. The set moves on, in case the measurements turn out to be lies."""
        self.history.append(PastStep(self.reachable, measured, sent))
        self.reachable = self._advance(self.reachable, sent)

    def believe_measurements(self) -> None:
        """Where only the inputs were tampered with, the measurements are a better history than our sets."""
        for past in self.history:
            past.belief = past.measured

    def steer(self, reference: Vector) -> Vector | Handover:
        """Algorithm 2: this step's input, or the reason to hand over. Moves the set on by one step."""
        design, now, self.reachable = self._design, self.reachable, None
        if now is None:
            return Handover.UNKNOWN
        wanted = self._tracker.wanted(now.centre, reference)
        chosen: Vector | None = design.steering.saturate(wanted)
        # Where the next set would not be safe, steer for a target that leaves it room.
        if (following := self._advance(now, chosen)) is None:
            target = design.safe_set.shrunk(now.carried_over(design.model, design.safe_set))
            chosen = design.steering.towards(now.centre, wanted, target)
            following = self._advance(now, chosen)
        if chosen is None or following is None:
            return Handover.UNSAFE
        if self._index.rises(now, following, reference):
            return Handover.INDEX
        self.reachable = following
        return chosen

    def _advance(self, reachable: Zonotope | None, sent: Vector | None) -> Zonotope | None:
        """The next set, or None if the verifier might refuse the input, after which anything may be applied."""
        if reachable is None or sent is None:
            return None
        following = reachable.successors(self._design.model, sent)
        return following if following.within(self._design.safe_set, 2 * VERIFIER_MARGIN) else None
