"""The design's sets as polygons in the plane of two measured values, in the user's units."""

from dataclasses import dataclass

import numpy as np

from safetrack.geometry.lp import LinearProgram
from safetrack_common.sets.curves import unstraighten
from safetrack_common.sets.design import Design
from safetrack_common.sets.levels import ProjectedLevels, Region
from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Vector

_FLAT = 1e-4  # an edge that the set overhangs by less is drawn straight
_DIGITS = 6  # of a corner, counted from the size of its limits
_PARTS = 4  # in which an edge is drawn, where a curve bends it
_MOST_LEVELS = 8  # drawn for one region

Pair = tuple[int, int]


@dataclass(frozen=True)
class RegionOutlines:
    centre: Vector
    cell: Matrix | None
    levels: list[Matrix | float]  # from the terminal set up; a number scales the safe set about the centre


@dataclass(frozen=True)
class Outlines:
    limits: Matrix
    safe: Matrix
    regions: list[RegionOutlines]

    def levels(self, region: RegionOutlines) -> list[Matrix]:
        return [
            region.centre + each * (self.safe - region.centre) if isinstance(each, float) else each
            for each in region.levels
        ]


class PlaneProjector:
    """With more than two states a polygon is a set's shadow, so cells overlap. With one it is a segment.

    An estimator's first states are the predicted outputs, so a pair of outputs is a pair of its states too.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self._programs: dict[int, tuple[Polytope, LinearProgram]] = {}
        self._cells = design.cells

    def project(self, pair: Pair, with_cells: bool = True) -> Outlines:
        """The cells take most of the time."""
        design, columns = self._design, list(pair)

        curves = [design.measured.curves[i] for i in pair] if design.measured.curves else []
        safe = self._outline(design.safe_set, pair)

        def shown(scaled: Matrix, units: Limits = design.states) -> Matrix:
            if any(curves) and scaled.ndim == 2:  # a curve bends the edges
                steps = np.linspace(scaled, np.roll(scaled, -1, axis=0), _PARTS, endpoint=False, axis=1)
                scaled = steps.reshape(-1, 2)
            radius = units.radius[columns]
            digits = _DIGITS - int(np.floor(np.log10(radius.min())))
            return np.round(unstraighten(curves, units.centre[columns] + radius * scaled), digits)

        def level(region: Region, index: int) -> Matrix | float:
            if isinstance(levels := region.levels, ProjectedLevels):
                return shown(levels.polygons[index].vertices[:, columns])
            scale, centre = float(levels.scales[index]), region.state[columns]
            return shown(centre + scale * (safe - centre)) if any(curves) else scale

        regions = []
        for region, cell in zip(design.regions, self._cells, strict=True):
            chosen = np.unique(np.linspace(0, len(region.levels) - 1, _MOST_LEVELS + 1).round().astype(int))
            outline = shown(self._outline(cell, pair)) if with_cells else None
            regions.append(
                RegionOutlines(shown(region.state[columns]), outline, [level(region, j) for j in chosen])
            )
        limits = shown(self._outline(design.measured.polytope, pair), design.measured)
        return Outlines(limits, shown(safe), regions)

    def _outline(self, polytope: Polytope, pair: Pair) -> Matrix:
        """Starts from the four extremes, and splits each edge at the point that is farthest beyond it."""
        if id(polytope) not in self._programs:
            self._programs[id(polytope)] = polytope, LinearProgram(polytope.H, polytope.h)
        program, axes = self._programs[id(polytope)][1], np.eye(polytope.H.shape[1])[list(pair)]

        def farthest(direction: Vector) -> Vector:
            return axes @ program.farthest(direction @ axes)

        def between(start: Vector, end: Vector, depth: int) -> list[Vector]:
            normal = np.array([end[1] - start[1], start[0] - end[0]])
            if not depth or (length := np.linalg.norm(normal)) < _FLAT or pair[0] == pair[1]:
                return [start]
            if ((point := farthest(normal / length)) - start) @ normal < _FLAT * length:
                return [start]
            return between(start, point, depth - 1) + between(point, end, depth - 1)

        ends = [farthest(np.array(direction, float)) for direction in ((1, 0), (0, 1), (-1, 0), (0, -1))]
        return np.array([p for a, b in zip(ends, ends[1:] + ends[:1], strict=True) for p in between(a, b, 4)])
