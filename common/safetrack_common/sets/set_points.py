"""The equilibrium to aim for, and the linear law that leads there. Both ends of the network use them."""

import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.sets.design import Design
from safetrack_common.sets.levels import Levels
from safetrack_common.sets.polytopes import Vector, largest
from safetrack_common.tolerances import HOLDING_ROOM


class SetPoints:
    """The reference, or else the nearest equilibrium that can safely be held. All is in scaled units."""

    def __init__(self, design: Design) -> None:
        self._design, self._n, seen = design, len(design.states), len(design.measured)
        self._equilibria = design.rests
        self._holdable = design.safe_set.shrunk(design.model.pushed(design.safe_set) + HOLDING_ROOM)
        self._weights = np.where(np.arange(self._n) < seen, design.feedback.weights, 0.0)
        self._projection = self._equilibria.projection(self._weights)
        self._rows, self._offsets = self._equilibria.within(self._holdable, design.allowed_inputs.polytope)
        self._reference = b""

    def nearest(self, reference: Vector) -> tuple[Vector, Vector]:
        """A state and the input that holds it. The reference may leave out the hidden states."""
        if reference.tobytes() != self._reference:
            self._reference, self._pair = reference.tobytes(), self._find(reference)
        return self._pair

    def with_levels(self, reference: Vector) -> tuple[tuple[Vector, Vector], Levels]:
        """The nearest equilibrium, and the levels that lead to it.

        If they would be too many, it moves in from the edge.
        """
        state, holding = self.nearest(reference)
        region = self._design.regions[self._design.region_of(state)]
        for share in (0.0, 0.01, 0.1, 0.5):
            pair = state + share * (region.state - state), holding + share * (region.input - holding)
            if (levels := self._design.levels_about(*pair)) is not None:
                return pair, levels
        levels = self._design.levels_about(region.state, region.input)
        assert levels is not None, "`check_fallback` refuses such a design"
        return (region.state, region.input), levels

    def _find(self, reference: Vector) -> tuple[Vector, Vector]:
        design, equilibria = self._design, self._equilibria
        t = self._projection[:, : len(reference)].dot(reference) + self._projection[:, -1]
        if largest(self._rows.dot(t) - self._offsets) <= 0:
            pair = equilibria.origin + equilibria.basis.dot(t)
            return pair[: self._n], pair[self._n :]
        state = np.append(reference, np.zeros(self._n - len(reference)))
        region = design.regions[design.region_of(state.clip(-1e3, 1e3))]
        found = equilibria.closest(state, self._weights, self._holdable, design.allowed_inputs.polytope)
        return found or (region.state, region.input)


def check_fallback(design: Design) -> None:
    """Whatever the set-point, there must be levels that lead near it."""
    if any(design.levels_about(region.state, region.input) is None for region in design.regions):
        raise InputError(
            'defence.fallback = "setpoint" has no bound on its steps with this design. Make a new one with '
            '`safetrack design --force`, or use "regions".'
        )


class Offset:
    """How far the outputs settle from where the linear law aims them.

    Part of that is learnt from the estimator's errors, and part follows from the measured disturbances.
    """

    def __init__(self, design: Design) -> None:
        model, sensors, p = design.model, design.sensors, len(design.measured)
        loop = np.eye(len(model.A)) - model.A - model.B @ design.feedback.gain
        self._settled = np.linalg.inv(loop)[:p]
        self._learnt = self.value = np.zeros(p)
        self._kept, self._effect = 1.0, np.zeros((p, p))
        if sensors is not None and model.drive is not None:
            lasting = np.diag(sensors.width) + np.linalg.solve(loop, model.drive)[:p]
            self._kept, self._effect = 1 - 1 / sensors.settling, lasting / sensors.settling

    @classmethod
    def of(cls, design: Design) -> "Offset | None":
        """The design's offset, or None where only the noise pushes the state."""
        return cls(design) if design.model.pushes.size else None

    def settle(self, error: Vector) -> None:
        """Sets the offset as if the estimator had had this error for long."""
        if self._kept < 1:
            self._learnt = self._effect.dot(error) / (1 - self._kept)

    def learn(self, error: Vector, push: Vector | float) -> None:
        """Updates the offset from the estimator's error, and G d."""
        self._learnt = self._kept * self._learnt + self._effect.dot(error)
        self.value = self._learnt if isinstance(push, float) else self._learnt + self._settled.dot(push)
