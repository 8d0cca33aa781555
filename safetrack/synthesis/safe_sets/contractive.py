"""The safe set for any number of states: the largest set that one linear law contracts.

    S = {e : the limits hold at e and K e, and (A + B K) e + w is in rate S, for every noise and plant}

It stands for the paper's X_eta. `largest` finds it as Gilbert and Tan do, and the rest of the class chooses K.
"""

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from safetrack.geometry.lp import LinearProgram, without_redundancy
from safetrack.geometry.volume import VolumeGauge
from safetrack.identification.gains import lqr
from safetrack.identification.progress import report_stage
from safetrack_common.sets.levels import Contractive
from safetrack_common.sets.model_set import ModelSet
from safetrack_common.sets.polytopes import Matrix, Polytope, Vector
from safetrack_common.tolerances import DESIGN_MARGIN

# By how much a step must shrink the set, noise included. Less gives a larger set, but more levels.
_RATES = (0.9, 0.97, 0.99, 0.997, 0.9995)
_PER_RATE = 0.96  # of its share, that a set counts for with each slower rate
# Weights of the input in the LQR gains to try, from bold to gentle.
_EFFORTS = (1e-2, 1e-1, 1.0, 10.0, 100.0, 1e4)
_MAX_FACETS = 1500  # each is a row of every step's test
_HORIZON = 400  # steps ahead that count in the estimate of a set's share
_EVALUATIONS = 80  # of the volume and its gradient, for each gain that is improved


def worst_reach(model: ModelSet, safe: Contractive) -> Vector:
    """How far towards each facet a step from the set can end, under its law."""
    polytope = safe.polytope
    moved = LinearProgram(polytope.H, polytope.h).supports(polytope.H @ (model.A + model.B @ safe.gain))
    return moved + polytope.H @ (model.B @ safe.offset + model.c) + model.strayed(polytope.H)


class _Layer(NamedTuple):
    rows: Matrix
    offsets: Vector
    kept: NDArray[np.intp]  # the rows of the layer before that these come from


def _stacked(layers: list[_Layer]) -> tuple[Matrix, Vector]:
    return np.vstack([each.rows for each in layers]), np.concatenate([each.offsets for each in layers])


class ContractiveSearch:
    """Works in e = x - x_c about a central equilibrium, under the law u = u_c + K e."""

    def __init__(
        self, model: ModelSet, states: Polytope, inputs: Polytope, centre: tuple[Vector, Vector]
    ) -> None:
        self._model, self._limits, (self._state, self._input) = model, states, centre
        self._states = states.shrunk(states.H @ self._state)
        self._inputs = inputs.shrunk(inputs.H @ self._input + DESIGN_MARGIN)
        self._blur = model.disturbance + 2 * DESIGN_MARGIN

    @cached_property
    def _gauge(self) -> VolumeGauge:
        return VolumeGauge(self._limits, self._state, 1500)

    def safe_set(self, *, tuned: bool) -> Contractive | None:
        """Under the best of the usual gains, or with `tuned` under one that is made for a large set."""
        for rate, gain in self._tuned() if tuned else self._ranked:
            if found := self.largest(rate, gain):
                return found
        return None

    @property
    def promise(self) -> float:
        """About the share that the best of the usual gains would fill."""
        return self._share(*self._ranked[0]) if self._ranked else 0.0

    def _tuned(self) -> Iterator[tuple[float, Matrix]]:
        """Gains that start from the best of the usual ones, and go uphill in the set's volume."""
        report_stage("improving a law for a large safe set")
        found = [(rate, self._uphill(rate, gain)) for rate, gain in self._ranked[:2]]
        yield from self._by_worth([(self._share(*each), *each) for each in found])
        yield from self._ranked

    @staticmethod
    def _by_worth(found: list[tuple[float, float, Matrix]]) -> list[tuple[float, Matrix]]:
        """The largest set first. A faster rate wins a near tie."""
        found = sorted(found, key=lambda each: -each[0] * _PER_RATE ** _RATES.index(each[1]))
        return [(rate, gain) for share, rate, gain in found if share > 0]

    @cached_property
    def _ranked(self) -> list[tuple[float, Matrix]]:
        """The best of the usual gains for each rate."""
        whole, best = self._keeping_the_limits(), []
        for rate in _RATES:
            share, gain = max(
                ((self._share(rate, gain), gain) for gain in self._gains(rate, whole)), key=lambda p: p[0]
            )
            if share > 0.9999:
                return [(rate, gain)]
            best.append((share, rate, gain))
        return self._by_worth(best)

    def _gains(self, rate: float, whole: Matrix) -> Iterator[Matrix]:
        A, B = self._model.A, self._model.B
        yield from (whole, np.zeros_like(whole))
        for speed in (rate, rate**2, rate**4):
            for effort in _EFFORTS:
                if found := lqr(
                    A / speed, B / speed, np.ones(len(A)), effort * np.linalg.norm(B, 2) ** 2 + 1e-12
                ):
                    yield found.gain

    def _keeping_the_limits(self) -> Matrix:
        """The gain that contracts the box of the limits most, by one LP over K, |K|, |A + B K| and the rate."""
        A, B = self._model.A, self._model.B
        n, m = B.shape
        gain, size, loop, rate = np.split(np.eye(2 * m * n + n * n + 1), np.cumsum([m * n, m * n, n * n]))
        moved, reach = np.kron(B, np.eye(n)) @ gain, 1 + np.abs(self._state)
        blocks = [
            (gain - size, np.zeros(m * n)),
            (-gain - size, np.zeros(m * n)),
            (moved - loop, -A.ravel()),
            (-moved - loop, A.ravel()),
            (np.kron(self._inputs.abs_H, reach) @ size, self._inputs.h - DESIGN_MARGIN),
            (np.kron(np.eye(n), reach) @ loop - (2 - reach)[:, None] * rate, -self._blur),
        ]
        program = LinearProgram(
            np.vstack([rows for rows, _ in blocks]), np.concatenate([h for _, h in blocks])
        )
        best = program.argmax(-rate[0] - 1e-4 * size.sum(axis=0))
        return np.zeros((m, n)) if best is None else best[: m * n].reshape(m, n)

    def _constraints(self, gain: Matrix) -> Polytope:
        return self._states & Polytope.of(self._inputs.H @ gain, self._inputs.h)

    def _layers(self, rate: float, gain: Matrix) -> list[_Layer]:
        """The half-spaces that keep the law within the limits for 0, 1, 2... steps. None of them, if it cannot be."""
        loop = (self._model.A + self._model.B @ gain) / rate
        if np.abs(np.linalg.eigvals(loop)).max() >= 1:
            return []
        rows = np.vstack([self._states.H, self._inputs.H @ gain])
        offsets, layers = np.append(self._states.h, self._inputs.h), list[_Layer]()
        kept = np.arange(len(rows))
        while len(offsets) and len(layers) < _HORIZON:
            if offsets.min() <= 0:
                return []
            layers.append(_Layer(rows, offsets, kept))
            rows, offsets = (
                rows @ loop,
                offsets - (np.abs(rows) @ self._blur + self._model.driven(rows)) / rate,
            )
            # Only the half-spaces that cut the box go on.
            kept = np.flatnonzero(np.abs(rows).sum(axis=1) - rows @ self._state > offsets)
            rows, offsets = rows[kept], offsets[kept]
        return layers

    def _share(self, rate: float, gain: Matrix) -> float:
        """What `largest` would fill, estimated without an LP."""
        return self._gauge.share(*_stacked(layers)) if (layers := self._layers(rate, gain)) else 0.0

    def _slope(self, rate: float, gain: Matrix, gauge: VolumeGauge) -> tuple[float, Matrix]:
        """The share, and its gradient in the gain, by running back through the layers."""
        if not (layers := self._layers(rate, gain)):
            return 0.0, np.zeros_like(gain)
        loop = (self._model.A + self._model.B @ gain) / rate
        share, by_rows, by_offsets = gauge.slope(*_stacked(layers))
        by_loop, end = np.zeros_like(loop), len(by_offsets)
        for index in range(len(layers) - 1, 0, -1):
            own = slice(end - len(layers[index].kept), end)
            end, before, kept = own.start, layers[index - 1].rows, layers[index].kept
            parents = end - len(before) + kept
            by_loop += before[kept].T @ by_rows[own]
            by_rows[parents] += by_rows[own] @ loop.T - np.outer(
                by_offsets[own], self._blur / rate
            ) * np.sign(before[kept])
            by_offsets[parents] += by_offsets[own]
        return share, self._model.B.T @ by_loop / rate + self._inputs.H.T @ by_rows[len(self._states.h) : end]

    def _uphill(self, rate: float, gain: Matrix) -> Matrix:
        from scipy.optimize import minimize  # slow to import

        gauge, unit = VolumeGauge(self._limits, self._state, 4000), 0.05 * max(float(np.abs(gain).max()), 0.1)

        def cost(change: Vector) -> tuple[float, Vector]:
            share, slope = self._slope(rate, gain + unit * change.reshape(gain.shape), gauge)
            return -np.log(share + 1e-30), -unit * slope.ravel() / (share + 1e-30)

        best = minimize(
            cost,
            np.zeros(gain.size),
            jac=True,
            method="L-BFGS-B",
            options={"maxfun": _EVALUATIONS, "ftol": 1e-4},
        )
        return np.asarray(gain + unit * best.x.reshape(gain.shape))

    def largest(self, rate: float, gain: Matrix) -> Contractive | None:
        """Adds, for each facet, the half-space that keeps its successors in, until none is new."""
        loop = self._model.A + self._model.B @ gain
        polytope = without_redundancy(self._constraints(gain))
        program = LinearProgram(polytope.H, polytope.h)
        waiting = deque(zip(polytope.H, polytope.h, strict=True))
        while waiting:
            facet, offset = waiting.popleft()
            row = facet @ loop
            room = rate * offset - np.abs(facet) @ self._blur - self._model.driven(facet[None])[0]
            if room < DESIGN_MARGIN or len(polytope.h) > _MAX_FACETS:
                return None
            if row @ program.farthest(row) > room:
                cut = Polytope.of(row[None], np.array([room]))
                polytope &= cut
                program.add(cut.H, cut.h)
                waiting.append((cut.H[0], cut.h[0]))
        polytope = without_redundancy(polytope)
        return Contractive(polytope.shrunk(-polytope.H @ self._state), gain, self._input - gain @ self._state)
