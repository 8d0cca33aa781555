"""Robust forward reachable sets, as zonotopes, which unlike boxes do not swell when a plant rotates them."""

import numpy as np
from msgspec import Struct

from safetrack_common.sets.design import Design
from safetrack_common.sets.model_set import ModelSet, regressor
from safetrack_common.sets.polytopes import Matrix, Polytope, Vector, largest

_ORDER = 8  # generators per state that survive a reduction. Fewer swell the set, and more slow each step
_MOST_STEPS = 1024  # that `accumulated` follows one by one
_ROUND_OFF = 1e-13  # of one step, scaled


def _spans(generators: Matrix) -> Vector:
    spans: Vector = np.abs(generators).dot(np.ones(generators.shape[1]))
    return spans


class Zonotope(Struct):
    """{centre + generators b : |b_j| <= 1}. Its bounding box is centre +- radius."""

    centre: Vector
    generators: Matrix
    radius: Vector

    @classmethod
    def point(cls, state: Vector) -> "Zonotope":
        return cls(state, np.zeros((len(state), 0)), np.zeros(len(state)))

    @classmethod
    def of(cls, centre: Vector, generators: Matrix) -> "Zonotope":
        return cls(centre, generators, _spans(generators))

    def may_hold(self, point: Vector) -> bool:
        """False only if the point is outside: beyond the box, or across the set, where that is thin."""
        offset = point - self.centre
        if largest(np.abs(offset) - self.radius) > 0:
            return False
        generators = self.generators / (self.radius[:, None] + 1e-300)
        offset = offset / (self.radius + 1e-300)
        across = np.linalg.solve(generators @ generators.T + 1e-14 * np.eye(len(offset)), offset)
        return bool(across @ offset <= np.abs(across @ generators).sum())

    def as_measured(self, design: Design) -> "Zonotope":
        """What the sensors can read while the state is in this set."""
        error, p = design.reading_error, len(design.reading_error)
        generators = np.concatenate((self.generators[:p], np.diag(error)), axis=1)
        return Zonotope(self.centre[:p], generators, self.radius[:p] + error)

    def within(self, polytope: Polytope, margin: float) -> bool:
        """Whether the set lies in the polytope, by this margin. The set's bounding box settles most cases."""
        excess = polytope.H.dot(self.centre) - polytope.h
        return (
            largest(excess + polytope.abs_H.dot(self.radius)) <= -margin
            or largest(excess + _spans(polytope.H.dot(self.generators))) <= -margin
        )

    def carried_over(self, model: ModelSet, polytope: Polytope) -> Vector:
        """How much farther than its centre's the successors of this set can reach towards each facet."""
        moved = _spans(polytope.H.dot(model.A).dot(self.generators))
        return np.asarray(moved + polytope.abs_H.dot(model.deviation_of_A.dot(self.radius)))

    def successors(self, model: ModelSet, applied: Vector) -> "Zonotope":
        """Holds the next state of every state in this set, for every plant of the model set (Lemma 2).

        R+ = (the successors of the centre) + A G b + (|A - nominal A| radius) + W
        """
        low, high = model.interval(regressor(self.centre, applied))
        centre, moved, n = (low + high) / 2, model.A.dot(self.generators), len(self.centre)
        fresh = (high - low) / 2 + model.deviation_of_A.dot(self.radius) + (model.noise + _ROUND_OFF)
        if moved.shape[1] > 2 * _ORDER * n:  # Girard's reduction: box those that a box fits best
            sizes = np.abs(moved)
            order = np.argsort(sizes.sum(axis=0) - sizes.max(axis=0), kind="stable")
            fresh = fresh + sizes[:, order[: -_ORDER * n]].sum(axis=1)
            moved = moved[:, order[-_ORDER * n :]]
        return Zonotope.of(centre, np.concatenate((moved, model.pushes, np.diag(fresh)), axis=1))


def accumulated(A: Matrix, pushes: Matrix, steps: int) -> Matrix:
    """Generators of where so many steps of the pushes can take x+ = A x from zero, for a set of modest size."""
    generators, power, done = pushes, A, 1
    while done < min(steps, _MOST_STEPS) and np.abs(power).max() < 1e6:
        generators, power, done = np.hstack([generators, power @ generators]), power @ power, 2 * done
    if done < steps and np.abs(power).max() > 1e-3:  # the later steps are taken to do as much as these
        return generators * (steps / done)
    return generators[:, : steps * pushes.shape[1]]
