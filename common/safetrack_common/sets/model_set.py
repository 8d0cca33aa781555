"""All the plants that explain the data, and where they can be after one step (Lemmas 1 and 2).

In scaled coordinates a plant is a matrix M with x+ = M z + w, where z = [x; u; 1]. As W is a box,
the rows of M are independent of each other, and the successors of a point z fill a box.
An estimator is a plant whose M is known, and whose noise enters along a few directions: its `drive`.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Value, Vector, largest

_ONE = np.ones(1)


def regressor(state: Vector, applied: Vector) -> Vector:
    return np.concatenate((state, applied, _ONE))


def unscale_model(plant: Matrix, states: Limits, inputs: Limits) -> tuple[Matrix, Matrix, Vector]:
    """A, B and c in the user's units."""
    n = len(states)
    A = states.radius[:, None] * plant[:, :n] / states.radius
    B = states.radius[:, None] * plant[:, n:-1] / inputs.radius
    return A, B, states.centre + states.radius * plant[:, -1] - A @ states.centre - B @ inputs.centre


def authority(A: Matrix, B: Matrix, steps: int = 20) -> Vector:
    """How far one step of full input can move each state, at its peak within so many steps.

    An unstable plant's own growth is left out, lest its fastest mode be all that counts.
    """
    damped = A / max(1.0, float(np.abs(np.linalg.eigvals(A)).max()))
    responses = [np.linalg.matrix_power(damped, k) @ B for k in range(steps)]
    return np.asarray(np.abs(responses).sum(axis=2).max(axis=0))


class VertexBound(Value, frozen=True, tag="vertices", tag_field="kind"):
    """Row i of M lies in the convex hull of `vertices[i]`."""

    vertices: Matrix  # states x vertices x len(z)

    @cached_property
    def _flat(self) -> Matrix:
        return self.vertices.reshape(-1, self.vertices.shape[2])

    @cached_property
    def _starts(self) -> NDArray[np.intp]:
        return np.arange(0, len(self._flat), self.vertices.shape[1])

    def interval(self, z: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest value of each component of M z."""
        values, starts = self._flat.dot(z), self._starts
        return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)

    def extremes(self, z: Vector) -> tuple[Matrix, Matrix]:
        """The two plants that attain `interval(z)`."""
        flat, starts = self._flat, self._starts
        values = flat.dot(z).reshape(len(starts), -1)
        return flat.take(values.argmin(1) + starts, 0), flat.take(values.argmax(1) + starts, 0)

    def deviation(self, nominal: Matrix) -> Matrix:
        """The largest |M - nominal|, entry by entry."""
        return np.asarray(np.abs(self.vertices - nominal[:, None]).max(axis=1))

    def spread(self, nominal: Matrix) -> Vector:
        """A bound on |(M - nominal) z| for all z within the limits."""
        return np.asarray(np.abs(self.vertices - nominal[:, None]).sum(axis=2).max(axis=1))


class ZonotopeBound(Value, frozen=True, tag="zonotope", tag_field="kind"):
    """Row i of M is `centre[i] + sum_j b_j weights[i, j] generators[j]`, with each |b_j| <= 1.

    A single column of weights stands for all generators. The methods are those of `VertexBound`.
    """

    centre: Matrix
    generators: Matrix
    weights: Matrix

    def _weigh(self, per_generator: Matrix) -> Matrix:
        if self.weights.shape[1] == 1:
            per_generator = per_generator.sum(axis=0, keepdims=True)
        return np.asarray(self.weights.dot(per_generator))

    def interval(self, z: Vector) -> tuple[Vector, Vector]:
        middle, radius = self.centre.dot(z), self._weigh(np.abs(self.generators.dot(z)))
        return middle - radius, middle + radius

    def extremes(self, z: Vector) -> tuple[Matrix, Matrix]:
        shift = self._weigh(np.sign(self.generators.dot(z))[:, None] * self.generators)
        return self.centre - shift, self.centre + shift

    def deviation(self, nominal: Matrix) -> Matrix:
        return np.asarray(np.abs(self.centre - nominal) + self._weigh(np.abs(self.generators)))

    def spread(self, nominal: Matrix) -> Vector:
        by_triangle = self._weigh(np.abs(self.generators).sum(axis=1))
        lengths = np.linalg.norm(self.weights, axis=1) * np.sqrt(len(self.generators) / self.weights.shape[1])
        by_cauchy = lengths * np.linalg.norm(self.generators, 2) * np.sqrt(nominal.shape[1])
        return np.asarray(np.abs(self.centre - nominal).sum(axis=1) + np.minimum(by_triangle, by_cauchy))


class ModelSet(Value, frozen=True):
    """The true plant lies in every one of `bounds`.

    Checks use their intersection. Planning needs a convex condition, and uses the first alone.
    """

    nominal: Matrix  # a member of every bound
    noise: Vector  # half-widths of W; its centre is in the last column of M
    bounds: list[VertexBound | ZonotopeBound]
    # The boxes below leave these two out. Each adds itself times a vector whose entries are within [-1, 1].
    drive: Matrix | None = None  # of an estimator's error
    G: Matrix | None = None  # of the measured disturbances

    @cached_property
    def pushes(self) -> Matrix:
        """Both side by side: the sets allow for every error, and for every disturbance within its limits."""
        parts = [each for each in (self.drive, self.G) if each is not None]
        return np.hstack([np.zeros((len(self.nominal), 0)), *parts])

    def driven(self, H: Matrix) -> Vector:
        """How far they can push along each row of H."""
        return np.asarray(np.abs(H.dot(self.pushes)).sum(axis=1))

    def pushed(self, polytope: Polytope) -> Vector:
        """How far all the noise can push towards each facet."""
        boxed: Vector = polytope.abs_H.dot(self.noise)
        return boxed + self.driven(polytope.H) if self.pushes.size else boxed

    def strayed(self, H: Matrix) -> Vector:
        """How far any plant can be from the nominal one along each row of H, anywhere within the limits."""
        return np.asarray(np.abs(H) @ self.disturbance + self.driven(H))

    @cached_property
    def A(self) -> Matrix:
        return np.ascontiguousarray(self.nominal[:, : len(self.nominal)])

    @cached_property
    def B(self) -> Matrix:
        return np.ascontiguousarray(self.nominal[:, len(self.nominal) : -1])

    @cached_property
    def c(self) -> Vector:
        return np.ascontiguousarray(self.nominal[:, -1])

    @cached_property
    def disturbance(self) -> Vector:
        """Half-widths of one box that holds x+ - nominal z, everywhere within the limits."""
        return self.noise + self.bounds[0].spread(self.nominal)

    @cached_property
    def deviation_of_A(self) -> Matrix:
        """A bound on |A - nominal A|, entry by entry, that holds for each of the bounds."""
        largest: Matrix = np.max([bound.deviation(self.nominal) for bound in self.bounds], axis=0)
        return np.ascontiguousarray(largest[:, : len(self.nominal)])

    def successors(self, z: Vector) -> tuple[Vector, Vector]:
        """The corners of the box that holds the next state."""
        low, high = self.interval(z)
        return low - self.noise, high + self.noise

    def interval(self, z: Vector) -> tuple[Vector, Vector]:
        """The lowest and the highest next state over the model set, without the noise."""
        low, high = self.bounds[0].interval(z)
        for bound in self.bounds[1:]:
            other_low, other_high = bound.interval(z)
            low, high = np.maximum(low, other_low), np.minimum(high, other_high)
        return low, high

    def explains(self, z: Vector, following: Vector) -> bool:
        """Whether some plant of the set can step from z to `following`."""
        low, high = self.successors(z)
        return largest(np.maximum(low - following, following - high)) <= 0

    def worst_rows(self, polytope: Polytope, z: Vector) -> Matrix:
        """H M, each row with the plant that makes it largest at z. No plant exceeds it there."""
        (lowest, highest), (rising, falling) = self.bounds[0].extremes(z), polytope.signed_H
        rows: Matrix = rising.dot(highest) + falling.dot(lowest)
        return rows


class StepTest:
    """`ModelSet.explains` for one step of a run after another, in a third of the time.

    It keeps the two plants that went lowest and highest at some earlier step. A state between theirs needs no others.
    """

    def __init__(self, model: ModelSet) -> None:
        self._model = model
        # The half-spaces  lowest z - noise <= following <= highest z + noise,  on [z; following].
        eye = np.eye(len(model.noise))
        self._rows = np.block([[model.nominal, -eye], [-model.nominal, eye]])
        self._room = np.tile(model.noise, 2)

    def explains(self, z: Vector, following: Vector) -> bool:
        if self._is_between(z, following):
            return True
        if len(self._model.bounds) > 1:  # the extremes of one bound may be outside the other
            return self._model.explains(z, following)
        lowest, highest = self._model.bounds[0].extremes(z)
        self._rows[:, : len(z)] = np.concatenate((lowest, -highest))
        return self._is_between(z, following)

    def _is_between(self, z: Vector, following: Vector) -> bool:
        return largest(self._rows.dot(np.concatenate((z, following))) - self._room) <= 0
