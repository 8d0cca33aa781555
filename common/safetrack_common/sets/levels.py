"""The regions of the emergency controller, each with its family of controllable sets (Lemma 3).

Level 0 is the terminal set. From level j some input in U reaches level max(j - 1, 0), whatever the
plant and the noise. Each set is stored with the evidence for that, which `safetrack verify` checks.
"""

from functools import cached_property
from math import ceil, log

import numpy as np
from numpy.typing import NDArray

from safetrack_common.sets.model_set import ModelSet, regressor
from safetrack_common.sets.polytopes import Matrix, Polytope, Value, Vector, largest
from safetrack_common.tolerances import DESIGN_MARGIN, MAX_LEVELS, MEMBERSHIP

_ROOM = DESIGN_MARGIN / 2  # less than a safe set leaves, so that levels exist about any state inside it


class Polygon(Value, frozen=True, tag="polygon", tag_field="kind"):
    """A set of one or two states, with an input that works at each vertex, and so between them."""

    polytope: Polytope
    vertices: Matrix
    inputs: Matrix

    def reach(self, model: ModelSet) -> Vector:
        """How far towards each facet a step from the set can end, under these inputs."""
        z = np.column_stack([self.vertices, self.inputs, np.ones(len(self.inputs))])
        reach = np.max([model.worst_rows(self.polytope, each) @ each for each in z], axis=0)
        return np.asarray(reach + model.pushed(self.polytope))


class Contractive(Value, frozen=True, tag="contractive", tag_field="kind"):
    """A set of any dimension that the law u = gain x + offset maps into its own interior."""

    polytope: Polytope
    gain: Matrix
    offset: Vector


class Part(Value, frozen=True):
    """A few states and the inputs that move them, with an input that works at each vertex of their set."""

    states: list[int]
    inputs: list[int]
    vertices: Matrix
    applied: Matrix


class Carved(Value, frozen=True, tag="carved", tag_field="kind"):
    """The product of a set for each part. Each facet bounds the states of one part."""

    polytope: Polytope
    parts: list[Part]


SafeSet = Polygon | Contractive | Carved


class ProjectedLevels(Value, frozen=True, tag="projected", tag_field="kind"):
    """Levels found by exact backward projection."""

    polygons: list[Polygon]

    def __len__(self) -> int:
        return len(self.polygons)

    def __getitem__(self, level: int) -> Polytope:
        return self.polygons[level].polytope

    @cached_property
    def _stacked(self) -> tuple[Matrix, Vector, NDArray[np.intp]]:
        sets = [polygon.polytope for polygon in self.polygons]
        starts = np.cumsum([0] + [len(each.h) for each in sets[:-1]])
        return np.vstack([each.H for each in sets]), np.concatenate([each.h for each in sets]), starts

    def level_of(self, state: Vector) -> int | None:
        """The lowest level that holds the state."""
        H, h, starts = self._stacked
        inside = np.maximum.reduceat(H.dot(state) - h, starts) <= MEMBERSHIP
        level = int(inside.argmax())
        return level if inside[level] else None


class ScaledLevels(Value, frozen=True, tag="geometric", tag_field="kind"):
    """Copies of the safe set, shrunk towards the equilibrium: (1 - a) centre + a (the safe set), for rising a.

    From (1 - a) centre + a y, the input (1 - a) u_e + a law(y) reaches the level below. A step takes the scale a to at
    most floor + rate (a - floor), down to the terminal scale.
    """

    centre: Vector
    terminal: float
    floor: float
    rate: float
    listed: Vector | None = None  # the scales, in place of that rule

    def of_shape(self, safe_set: Polytope) -> "ScaledLevels":
        """The safe set is stored once, and not with each region."""
        vars(self)["_shape"] = safe_set
        return self

    @cached_property
    def shape(self) -> Polytope:
        safe_set: Polytope = vars(self)["_shape"]
        return safe_set

    @property
    def top(self) -> int:
        """The level that the rule makes the whole safe set."""
        return max(0, ceil(log((self.terminal - self.floor) / (1 - self.floor)) / log(self.rate)))

    @cached_property
    def scales(self) -> Vector:
        if self.listed is not None:
            return self.listed
        below = self.floor + (self.terminal - self.floor) * self.rate ** -np.arange(self.top)
        return np.append(np.minimum(below, 1.0), 1.0)

    def __len__(self) -> int:
        return len(self.scales)

    def __getitem__(self, level: int) -> Polytope:
        return self.shape.shrunk((1 - self.scales[level]) * self._depth)

    @cached_property
    def _depth(self) -> Vector:
        return self.shape.h - self.shape.H @ self.centre

    def level_of(self, state: Vector) -> int | None:
        """The lowest level that holds the state."""
        scale = largest((self.shape.H.dot(state - self.centre) - MEMBERSHIP) / self._depth)
        level = int(self.scales.searchsorted(scale))
        return level if level < len(self.scales) else None


def scaled_levels(
    model: ModelSet, safe_set: Polytope, reach: Vector, pair: tuple[Vector, Vector], smallest: float
) -> ScaledLevels | None:
    """The levels about any equilibrium inside the safe set, or None if they would be too many.

    `reach` is how far towards each facet a step from the safe set can end. A point of level a is a blend of
    the equilibrium and a point of the safe set. Under the same blend of their inputs, convexity puts its
    successors in the same blend of their successors.
    """
    z, start = regressor(*pair), safe_set.H @ pair[0]
    depth = safe_set.h - start
    if depth.min() <= 0:
        return None
    # Per facet, the scale that holds the successors of the safe set, and those of the equilibrium.
    outer = (reach + _ROOM - start) / depth
    inner = np.maximum(model.worst_rows(safe_set, z) @ z + model.pushed(safe_set) + _ROOM - start, 0) / depth
    if (highest := float(outer.max())) >= 1:
        return None
    least = float((inner / (1 - outer + inner)).max())  # the smallest scale that is invariant
    terminal = max(least + min(0.5 * least, 0.1 * (1 - least)), smallest)
    # The next scale is convex in this one, so the line between its two ends lies above it.
    lowest = float((terminal * outer + (1 - terminal) * inner).max())
    rate = max((highest - lowest) / (1 - terminal), 0.01)
    levels = ScaledLevels(pair[0], terminal, (lowest - rate * terminal) / (1 - rate), rate)
    return levels.of_shape(safe_set) if levels.top <= MAX_LEVELS else None


Levels = ProjectedLevels | ScaledLevels


class Region(Value, frozen=True):
    """An equilibrium, and the levels that lead to it from anywhere in its Voronoi cell."""

    state: Vector
    input: Vector
    levels: Levels


def voronoi_cell(centres: Matrix, index: int, within: Polytope) -> Polytope:
    """The part of a set that is nearest to one of the centres."""
    own, others = centres[index], np.delete(centres, index, axis=0)
    return within & Polytope.of(others - own, ((others**2).sum(axis=1) - own @ own) / 2)
