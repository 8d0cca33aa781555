"""The index J: the tracking loss to expect if the emergency controller took over somewhere in a set."""

import numpy as np

from common.design import Design
from common.levels import voronoi_cell
from common.randomness import Stream, generator
from common.sets import Vector
from common.tolerances import INDEX_RISE
from controller_node.reachable import Zonotope

_SAMPLES = 128


class TrackingIndex:
    def __init__(self, design: Design, alpha: float, beta: float) -> None:
        self._design = design
        self._table = alpha * design.I1 + beta * design.I2
        self._cells = [voronoi_cell(design.centres, i, design.safe_set) for i in range(len(design.centres))]
        self._whole = np.eye(len(design.centres))
        half = generator(0, Stream.DESIGN).uniform(-1, 1, (_SAMPLES, len(design.states)))
        self._pattern = np.vstack([half, -half])

    def shares(self, reachable: Zonotope) -> Vector:
        """The share of the set's bounding box in each cell, counted on a fixed pattern of points."""
        own = self._design.region_of(reachable.centre)
        cell = self._cells[own]
        if (cell.H @ reachable.centre + cell.abs_H @ reachable.radius - cell.h).max() <= 0:
            return np.asarray(self._whole[own])
        centres, points = self._design.centres, reachable.centre + self._pattern * reachable.radius
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        return np.asarray(np.bincount(nearest, minlength=len(centres)) / len(points))

    def rises(self, shares_now: Vector, shares_next: Vector, reference: Vector) -> bool:
        """Both values are for today's reference, so that a change of reference alone is no rise."""
        loss = self._table[:, self._design.region_of(reference)]
        return bool((shares_next - shares_now) @ loss > INDEX_RISE)
