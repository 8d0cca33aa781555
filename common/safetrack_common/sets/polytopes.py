"""Polytopes, and the limits that define the scaled coordinates."""

from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from safetrack_common.sets.curves import Curve, straighten, unstraighten
from safetrack_common.tolerances import MEMBERSHIP

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Values = Vector | list[float]


class Value(Struct, frozen=True, eq=False, dict=True, forbid_unknown_fields=True, omit_defaults=True):
    """An immutable value that holds arrays and can be stored in a design file."""


def show(values: ArrayLike, digits: int = 4) -> str:
    """A vector as a user would type it."""
    return "[" + ", ".join(f"{value + 0.0:.{digits}g}" for value in np.ravel(values)) + "]"


def largest(values: Vector) -> float:
    """The largest value. For the short vectors of a step, numpy's own `max` takes five times as long."""
    return values.item(values.argmax())


def largest_size(values: Vector) -> float:
    """The largest absolute value, likewise."""
    size: float = max(map(abs, values.tolist()))
    return size


class Polytope(Value, frozen=True):
    """The set {x : H x <= h}. The rows of H have length 1, so an excess is a distance."""

    H: Matrix
    h: Vector

    @classmethod
    def of(cls, H: Matrix, h: Vector) -> "Polytope":
        """From rows of any length. A zero row is dropped if it holds, and kept if it empties the set."""
        lengths = np.linalg.norm(H, axis=1)
        solid = lengths > 1e-12
        keep = solid | (h < 0)
        lengths = np.where(solid, lengths, 1.0)
        return cls((H / lengths[:, None])[keep], (h / lengths)[keep])

    @classmethod
    def box(cls, low: Vector, high: Vector) -> "Polytope":
        eye = np.eye(len(low))
        return cls(np.vstack([eye, -eye]), np.concatenate([high, -low]))

    @cached_property
    def abs_H(self) -> Matrix:
        return np.abs(self.H)

    @cached_property
    def signed_H(self) -> tuple[Matrix, Matrix]:
        """The positive entries of H, and its negative ones."""
        return np.maximum(self.H, 0), np.minimum(self.H, 0)

    def excess(self, point: Vector) -> float:
        """How far the point is beyond the farthest facet; negative inside."""
        return largest(self.H.dot(point) - self.h)

    def contains(self, point: Vector) -> bool:
        return largest(self.H.dot(point) - self.h) <= MEMBERSHIP

    def box_excess(self, low: Vector, high: Vector) -> float:
        """The largest excess of any point of a box."""
        return largest(0.5 * (self.H.dot(high + low) + self.abs_H.dot(high - low)) - self.h)

    def shrunk(self, margin: float | Vector) -> "Polytope":
        smaller = Polytope(self.H, self.h - margin)
        vars(smaller).update(abs_H=self.abs_H, signed_H=self.signed_H)
        return smaller

    def __and__(self, other: "Polytope") -> "Polytope":
        return Polytope(np.vstack([self.H, other.H]), np.concatenate([self.h, other.h]))


class Limits(Value, frozen=True):
    """X or U in the user's units: a bounding box, cut by any further half-spaces `H v <= h`.

    All geometry happens in scaled coordinates, where that box is [-1, 1] in each component. With `curves`, a value
    is straightened before it is scaled, and a half-space that involves a curved component involves no other.
    """

    low: Vector
    high: Vector
    H: Matrix
    h: Vector
    curves: list[Curve | None] | None = None

    def __len__(self) -> int:
        return len(self.low)

    @property
    def box(self) -> Matrix:
        """[low, high] for each component."""
        return np.column_stack([self.low, self.high])

    @cached_property
    def centre(self) -> Vector:
        """The centre of the box in straightened units, like `radius`. With no curve, those are the user's own."""
        return (self.straighten(self.high) + self.straighten(self.low)) / 2

    @cached_property
    def radius(self) -> Vector:
        return (self.straighten(self.high) - self.straighten(self.low)) / 2

    @cached_property
    def steepest(self) -> Vector:
        """For each component, the most that a change of 1 in the user's units can be in straightened ones."""
        slopes = [1.0 if curve is None else curve.slopes.max() for curve in self.curves or ()]
        return np.append(slopes, np.ones(len(self) - len(slopes)))

    @cached_property
    def cuts(self) -> Polytope:
        """The half-spaces beyond the box, scaled."""
        H = self.H.reshape(-1, len(self))
        h = self.h.copy()
        for index, curve in enumerate(self.curves or ()):
            if curve is not None:
                own = H[:, index] != 0
                h[own] = H[own, index] * curve.straighten(h[own] / H[own, index])
        rows, offsets = H * self.radius, h - H @ self.centre
        lengths = np.linalg.norm(rows, axis=1)
        return Polytope(rows / lengths[:, None], offsets / lengths)

    @cached_property
    def polytope(self) -> Polytope:
        """The whole set, scaled."""
        ones = np.ones(len(self))
        return Polytope.box(-ones, ones) & self.cuts

    def straighten(self, values: Vector) -> Vector:
        """Converts from the user's units to those in which the model is linear."""
        return values if self.curves is None else straighten(self.curves, values)

    def unstraighten(self, values: Vector) -> Vector:
        return values if self.curves is None else unstraighten(self.curves, values)

    def scale(self, values: Vector) -> Vector:
        return (self.straighten(values) - self.centre) / self.radius

    def unscale(self, scaled: Vector) -> Vector:
        return self.unstraighten(self.centre + self.radius * scaled)

    def narrowed(self, margins: Vector, hidden: int = 0) -> "Limits":
        """Less these margins, which are in straightened units, and with so many further components in [-1, 1]."""
        H, ones = self.H.reshape(-1, len(self)), np.ones(hidden)
        return Limits(
            np.append(self.unstraighten(self.straighten(self.low) + margins), -ones),
            np.append(self.unstraighten(self.straighten(self.high) - margins), ones),
            np.hstack([H, np.zeros((len(H), hidden))]),
            self.h - np.abs(H) @ margins,
            self.curves,
        )

    def unscale_polytope(self, scaled: Polytope) -> tuple[Matrix, Vector]:
        """H and h in straightened units."""
        H = scaled.H / self.radius
        return H, scaled.h + H @ self.centre

    def clip(self, values: Vector) -> Vector:
        return np.minimum(np.maximum(values, self.low), self.high)

    # The next three serve each step, for a few values in a list. There plain floats are three times as fast as numpy.

    def scale_list(self, values: list[float]) -> list[float]:
        if self.curves is not None:
            values = straighten(self.curves, values).tolist()
        return [(values[i] - centre) / radius for i, (_, _, centre, radius) in self._as_floats]

    def unscale_list(self, scaled: Vector) -> list[float]:
        if self.curves is not None:
            return list(self.unscale(scaled).tolist())
        values = scaled.tolist()
        return [centre + radius * values[i] for i, (_, _, centre, radius) in self._as_floats]

    def contains(self, values: Values) -> bool:
        """Exact membership, in the user's units."""
        for i, (low, high, _, _) in self._as_floats:
            if not low <= values[i] <= high:
                return False
        return not self.h.size or bool((self.H.dot(values) <= self.h).all())

    @cached_property
    def _as_floats(self) -> list[tuple[int, list[float]]]:
        return list(enumerate(np.column_stack([self.low, self.high, self.centre, self.radius]).tolist()))

    def holds(self, rows: Matrix) -> NDArray[np.bool_]:
        """Exact membership of each row."""
        inside: NDArray[np.bool_] = np.logical_and.reduce((rows >= self.low) & (rows <= self.high), axis=-1)
        if len(self.h):
            inside = inside & (rows @ self.H.T <= self.h).all(axis=-1)
        return inside
