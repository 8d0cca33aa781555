"""What a log, or a simulated experiment, gives the design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from safetrack_common.sets.polytopes import Matrix, Vector

Place = tuple[str, int]  # a log's file name, and a line in it


@dataclass(frozen=True)
class Samples:
    """One transition in each row, in the user's units. Measured disturbances are further columns of `inputs`."""

    states: Matrix
    inputs: Matrix
    following: Matrix
    places: list[Place] | None = None  # of each row of `following`; None for simulated data
    origins: list[Place] | None = None  # of each row of `states`
    with_stride: "Callable[[int], Samples] | None" = None  # the same log, at another data.stride

    def stretches(self) -> "list[Stretch]":
        """A sample goes on from the one before if it begins where that ended."""
        starts = np.flatnonzero((self.states[1:] != self.following[:-1]).any(axis=1)) + 1
        stretches = []
        for rows in np.split(np.arange(len(self.states)), starts):
            states = np.vstack([self.states[rows[:1]], self.following[rows]])
            places = self.places and [self.places[row] for row in (rows[0], *rows)]
            stretches.append(Stretch(states, self.inputs[[*rows, rows[-1]]], places))
        return stretches


@dataclass(frozen=True)
class Stretch:
    """Steps that follow each other with no gap. A row holds the outputs, and the input applied from them.

    Any measured disturbances follow the inputs, as further columns.
    """

    outputs: Matrix
    inputs: Matrix  # the last row has no effect on any of the outputs
    places: list[Place] | None = None  # of each row; None for simulated data


def wild(values: Vector) -> NDArray[np.bool_]:
    """The few values, such as a logger's -9999, that are ten times as far from the middle as all the others."""
    distances = np.abs(values - np.nanmedian(values))
    ranked = -np.sort(-distances[~np.isnan(distances)])[: len(values) // 10 + 1]
    steep = np.flatnonzero((ranked[:-1] > 10 * ranked[1:]) & (ranked[1:] > 0))
    return np.asarray(distances >= (ranked[steep[-1]] if len(steep) else np.inf))
