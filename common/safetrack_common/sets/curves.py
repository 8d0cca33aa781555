"""Rising curves on a plant's inputs and outputs, between which its model is linear:

    v = phi(u)        z+ = A z + B v + c + L e        psi(y) = C z + e

A curve takes a value from the plant's own units to straightened ones. A design's curves leave each limit where it is,
so a value is within its limits in either units, or in neither.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class Curve(Struct, frozen=True, dict=True, forbid_unknown_fields=True):
    """Straight pieces between these points. The first and the last piece go on for ever.

    >>> curve = Curve(plant=[0, 60, 100], straightened=[0, 30, 100])
    >>> curve.straighten([20, 80]).tolist(), float(curve.unstraighten(-5))
    ([10.0, 65.0], -10.0)
    """

    plant: list[float]
    straightened: list[float]

    def __post_init__(self) -> None:
        if not len(self.plant) == len(self.straightened) >= 2:
            raise ValueError("a curve needs two points or more, each in both units")
        if not (np.isfinite(self._points).all() and (np.diff(self._points) > 0).all()):
            raise ValueError("a curve must rise from each point to the next")

    @cached_property
    def _points(self) -> Array:
        return np.array([self.plant, self.straightened], float)

    @cached_property
    def slopes(self) -> Array:
        """The slope of each piece, in straightened units for one unit of the plant's."""
        return np.diff(self.straightened) / np.diff(self.plant)

    def slope_at(self, values: ArrayLike) -> Array:
        return np.asarray(self.slopes[self._points[0, 1:-1].searchsorted(values)])

    def straighten(self, values: ArrayLike) -> Array:
        plant, straightened = self._points
        piece = plant[1:-1].searchsorted(values)
        return np.asarray(straightened[piece] + (values - plant[piece]) * self.slopes[piece])

    def unstraighten(self, values: ArrayLike) -> Array:
        plant, straightened = self._points
        piece = straightened[1:-1].searchsorted(values)
        return np.asarray(plant[piece] + (values - straightened[piece]) / self.slopes[piece])


# One for each of the first components of a vector, or None for a component that needs none.
Curves = Sequence[Curve | None]


def straighten(curves: Curves | None, values: ArrayLike) -> Array:
    """A vector, or rows of them, from the plant's units."""
    mapped = np.array(values, float)
    for index, curve in enumerate(curves or ()):
        if curve is not None:
            mapped[..., index] = curve.straighten(mapped[..., index])
    return mapped


def unstraighten(curves: Curves | None, values: ArrayLike) -> Array:
    """A vector, or rows of them, back to the plant's units."""
    mapped = np.array(values, float)
    for index, curve in enumerate(curves or ()):
        if curve is not None:
            mapped[..., index] = curve.unstraighten(mapped[..., index])
    return mapped
