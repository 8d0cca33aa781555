"""The index J: the tracking loss to expect if the emergency controller took over somewhere in a set.

    J = sum over the cells l of  (the set's share in cell l) (alpha I1[l, r] + beta I2[l, r])

The reference is in cell r. The paper's Algorithm 2 hands over when J rises.
"""

from functools import cached_property
from math import sqrt

import numpy as np

from controller_node.supervision.reachable import Zonotope
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix, Vector, largest
from safetrack_common.sets.set_points import SetPoints
from safetrack_common.tolerances import INDEX_RISE

_SAMPLES = 128  # pairs of points, which count a share to about 3 %. More only cost time


class TrackingIndex:
    def __init__(self, design: Design, defence: DefenceTable) -> None:
        self._design, self._strict = design, defence.strict_index
        self._table = defence.alpha * design.I1 + defence.beta * design.I2
        self._cells, self._last_cell = design.cells, 0

    @cached_property
    def _set_points(self) -> SetPoints:
        return SetPoints(self._design)

    @cached_property
    def _pattern(self) -> Matrix:
        half = generator(0, Stream.DESIGN).uniform(-1, 1, (_SAMPLES, len(self._design.states)))
        return np.vstack([half, -half])

    def shares(self, reachable: Zonotope) -> Vector:
        """The share of the set's bounding box in each cell, counted on a fixed pattern of points."""
        if (cell := self._only_cell(reachable)) is not None:
            return np.asarray(np.eye(len(self._cells))[cell])
        centres, points = self._design.centres, reachable.centre + self._pattern * reachable.radius
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        return np.asarray(np.bincount(nearest, minlength=len(centres)) / len(points))

    def rises(self, now: Zonotope, following: Zonotope, reference: Vector) -> bool:
        """Both values are for today's reference, so that a change of reference alone is no rise.

        The way to the reference may cross a cell where parking costs more, with or without an attack. Unless strict, a
        rise therefore counts only once the set has stopped closing in on the set point, and parking is the lesser evil.
        """
        if (cell := self._only_cell(now)) is not None and self._is_within(following, cell):
            return False
        if not self._strict and (
            self._blind_is_better(following, reference)
            or self._distance(following, reference) < self._distance(now, reference)
        ):
            return False
        loss = self._table[:, self._design.region_of(reference)]
        return bool((self.shares(following) - self.shares(now)) @ loss > INDEX_RISE)

    def _blind_is_better(self, reachable: Zonotope, reference: Vector) -> bool:
        """Whether evenly spread noise leaves the plant nearer to the set point than its parking place is."""
        design, seen = self._design, len(self._design.measured)
        parked = design.centres[design.region_of(reachable.centre)] - self._set_points.nearest(reference)[0]
        return bool((reachable.generators[:seen] ** 2).sum() / 3 <= (parked[:seen] ** 2).sum())

    def _only_cell(self, reachable: Zonotope) -> int | None:
        """The cell that holds the whole set, if one does. That is mostly the one of the step before."""
        if self._is_within(reachable, self._last_cell):
            return self._last_cell
        self._last_cell = self._design.region_of(reachable.centre)
        return self._last_cell if self._is_within(reachable, self._last_cell) else None

    def _is_within(self, reachable: Zonotope, cell: int) -> bool:
        walls = self._cells[cell]
        return largest(walls.H.dot(reachable.centre) + walls.abs_H.dot(reachable.radius) - walls.h) <= 0

    def _distance(self, reachable: Zonotope, reference: Vector) -> float:
        """A bound on how far any state of the set is from the set point, by the tracker's cost."""
        cost, radius = self._design.feedback.cost_to_go, reachable.radius
        error = reachable.centre - self._set_points.nearest(reference)[0]
        return sqrt(abs(error @ cost @ error)) + sqrt(radius @ np.abs(cost) @ radius)
