"""Where the plant's side brings the plant after a hand-over. A measurement can be checked against that."""

import numpy as np

from controller_node.detection.detector import Verdict
from controller_node.supervision.reachable import Zonotope, accumulated
from safetrack_common.sets.design import Design
from safetrack_common.sets.model_set import regressor
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.set_points import SetPoints

_SLACK = 1.5  # so that a plant that is closing in on its tube gets there
_MOST_TUBES = 64  # that are kept, so that a set-point which keeps moving cannot fill the memory
_SETTLED = 1024  # steps


class Parking:
    """The paper's fallback: at one of the regions' equilibria. All is scaled."""

    is_free = False  # whether the plant tracks as well while its own side steers

    def __init__(self, design: Design) -> None:
        self._design = design
        self._tubes: dict[bytes, Zonotope] = {}

    def begin(self, state: Vector | None) -> None:
        """The alarm is raised, and this was the last state that we believed."""

    def advance(self, reference: Vector) -> None:
        """A step of the hand-over has passed."""

    def near(self, verdict: Verdict, room: float = 1.0) -> bool:
        """Whether the measurement is where the linear law holds the plant against the noise."""
        region = self._design.regions[self._design.region_of(verdict.state)]
        return self._in_tube(
            (verdict.seen - region.state[: len(verdict.seen)]) / room, (region.state, region.input)
        )

    def in_terminal_set(self, verdict: Verdict) -> bool:
        """A looser test, which a true measurement is sure to pass."""
        return any(region.levels[0].contains(verdict.state) for region in self._design.regions)

    def _in_tube(self, offset: Vector, pair: tuple[Vector, Vector]) -> bool:
        design, model = self._design, self._design.model
        if (key := pair[0].round(2).tobytes()) not in self._tubes:
            low, high = model.successors(regressor(*pair))
            pushes = np.diag(np.maximum(high - pair[0], pair[0] - low))
            pushes = np.hstack([pushes, model.pushes])
            generators = accumulated(model.A + model.B @ design.feedback.gain, _SLACK * pushes, _SETTLED)
            if len(self._tubes) > _MOST_TUBES:
                self._tubes.clear()
            self._tubes[key] = Zonotope.of(0 * pair[0], generators).as_measured(design)
        return self._tubes[key].may_hold(offset)


class SetPointParking(Parking):
    """Expects the plant on the way to the set-point, along the path that the nominal plant takes."""

    is_free = True

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._set_points = SetPoints(design)
        self._nominal_state: Vector | None = None
        self._reference: Vector | None = None

    def begin(self, state: Vector | None) -> None:
        self._nominal_state = state

    def advance(self, reference: Vector) -> None:
        design, (aim, holding) = self._design, self._set_points.nearest(reference)
        state = aim if self._nominal_state is None else self._nominal_state
        _, prediction = design.steering.keeping_safe(state, holding + design.feedback.gain.dot(state - aim))
        following = prediction.next_state
        self._nominal_state = following if design.safe_set.contains(following) else aim
        self._reference = reference

    def near(self, verdict: Verdict, room: float = 1.0) -> bool:
        if self._nominal_state is None or self._reference is None:
            return False
        return self._in_tube(
            (verdict.seen - self._nominal_state[: len(verdict.seen)]) / room,
            self._set_points.nearest(self._reference),
        )

    def in_terminal_set(self, verdict: Verdict) -> bool:
        reference = self._reference
        return (
            reference is not None and self._set_points.with_levels(reference)[1].level_of(verdict.state) == 0
        )
