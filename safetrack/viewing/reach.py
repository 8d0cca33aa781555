"""Where a design can hold the plant, and so which references are out of its reach."""

import numpy as np
from numpy.typing import NDArray

from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.sets.set_points import SetPoints

# In half-ranges. With less, a reference that was typed with two digits would count as out of reach.
_NEAR_ENOUGH = 0.02
_RESTS = 25  # points of the line of rests, which a design's curves can bend


class Reach:
    """Where a design can hold the plant, in the user's units."""

    def __init__(self, design: Design) -> None:
        self._design, self._set_points = design, SetPoints(design)
        self.ranges = design.measured.box  # [low, high] of each measured value
        if design.facts.band is not None:
            self.ranges = design.facts.band
        elif design.evidence is not None and design.evidence.binding:
            self.ranges = design.evidence.measured.clip(self.ranges[:, :1], self.ranges[:, 1:])

    def nearest(self, reference: Vector) -> Vector:
        """The point that the tracker aims at in its place."""
        return self._rest(reference)[0]

    def misses(self, references: Matrix) -> NDArray[np.bool_]:
        """For each row, whether it is known to be out of reach."""
        distinct, places = np.unique(references, axis=0, return_inverse=True)
        return np.array([self._misses(each) for each in distinct], bool)[places.ravel()]

    def rests(self) -> Matrix:
        """Of a plant with one measured value: rows of a value that can be held, and the inputs that hold it."""
        low, high = self.ranges.T
        return np.array([np.concatenate(self._rest(each)) for each in np.linspace(low, high, _RESTS)])

    def _rest(self, reference: Vector) -> tuple[Vector, Vector]:
        design = self._design
        state, holding = self._set_points.nearest(design.scale_reference(reference.tolist()))
        return design.unscale(state[: len(reference)]), design.inputs.unscale(holding)

    def _misses(self, reference: Vector) -> bool:
        design = self._design
        if np.isnan(reference).any():
            return False
        if ((reference < self.ranges[:, 0]) | (reference > self.ranges[:, 1])).any():
            return True
        if design.disturbances is not None:  # they move the equilibria, so only the ranges are sure
            return False
        apart = np.abs(design.scale(self.nearest(reference)) - design.scale(reference))
        return bool((apart > _NEAR_ENOUGH + design.reading_error).any())
