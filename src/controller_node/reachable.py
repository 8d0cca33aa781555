"""Robust forward reachable sets, as zonotopes, which unlike boxes do not swell when a plant rotates them."""

from dataclasses import dataclass

import numpy as np

from common.model_set import ModelSet, regressor
from common.sets import Matrix, Polytope, Vector

_ORDER = 8  # generators per state that survive a reduction
_ROUND_OFF = 1e-13


@dataclass(frozen=True, slots=True)
class Zonotope:
    """{centre + generators b : |b_j| <= 1}. Its bounding box is centre +- radius."""

    centre: Vector
    generators: Matrix
    radius: Vector

    @classmethod
    def point(cls, state: Vector) -> "Zonotope":
        return cls(state, np.zeros((len(state), 0)), np.zeros(len(state)))

    def box_holds(self, state: Vector) -> bool:
        return bool((np.abs(state - self.centre) <= self.radius).all())

    def excess(self, polytope: Polytope) -> float:
        reach = np.abs(polytope.H @ self.generators).sum(axis=1)
        return float((polytope.H @ self.centre + reach - polytope.h).max())

    def carried_over(self, model: ModelSet, polytope: Polytope) -> Vector:
        """How much farther than its centre's the successors of this set can reach towards each facet."""
        moved = np.abs(polytope.H @ model.A @ self.generators).sum(axis=1)
        return np.asarray(moved + polytope.abs_H @ (model.deviation_of_A @ self.radius))

    def successors(self, model: ModelSet, applied: Vector) -> "Zonotope":
        """Holds the next state of every state in this set, for every plant of the model set."""
        low, high = model.successors(regressor(self.centre, applied))
        fresh = 0.5 * (high - low) + model.deviation_of_A @ self.radius + _ROUND_OFF
        moved, n = model.A @ self.generators, len(fresh)
        if moved.shape[1] > 2 * _ORDER * n:  # Girard's reduction: box those that a box fits best
            sizes = np.abs(moved)
            order = np.argsort(sizes.sum(axis=0) - sizes.max(axis=0), kind="stable")
            fresh = fresh + sizes[:, order[: -_ORDER * n]].sum(axis=1)
            moved = moved[:, order[-_ORDER * n :]]
        generators = np.concatenate((moved, np.diag(fresh)), axis=1)
        return Zonotope(0.5 * (high + low), generators, np.abs(generators).sum(axis=1))
