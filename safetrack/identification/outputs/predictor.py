"""A predictor of the outputs, its errors on a log, and the steps that make them smaller."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from safetrack_common.sets.polytopes import Matrix

Pair = tuple[Matrix, Matrix]  # the scaled outputs and inputs of one stretch

EXACT = 1e-6  # a smaller error, in half-ranges, is round-off
FOR_EVER = 4096  # steps of a response that stand for all of it


class Series:
    """Stretches laid end to end, with each input as it acts after its dead time."""

    def __init__(self, stretches: list[Pair], dead_times: tuple[int, ...]) -> None:
        self.stretches, self.dead_times, self.skipped = stretches, dead_times, max(dead_times)
        skip = self.skipped  # rows whose input was applied before the stretch began
        self.y: Matrix = np.vstack([y[skip:] for y, _ in stretches])
        self.u: Matrix = np.vstack(
            [
                np.column_stack([u[skip - d : len(u) - d, j] for j, d in enumerate(dead_times)])
                for _, u in stretches
            ]
        )
        self.lengths = np.array([len(y) - skip for y, _ in stretches])
        self.starts = np.cumsum(self.lengths) - self.lengths

    @cached_property
    def memory(self) -> int:
        """`memory_of` the outputs."""
        return memory_of(self.y)

    @cached_property
    def typical_length(self) -> int:
        """The length of the stretch that a row is in, on average."""
        return int(np.average(self.lengths, weights=self.lengths))

    @property
    def least_speed(self) -> float:
        """The share of a mistake that an estimator must forget in a step, for a stretch to show it doing so."""
        return min(3 / self.typical_length, 0.3)

    @cached_property
    def groups(self) -> list[NDArray[np.intp]]:
        """The rows of the stretches, those of one length together."""
        starts = defaultdict(list)
        for start, length in zip(self.starts, self.lengths, strict=True):
            starts[length].append(start)
        return [np.array(each)[:, None] + np.arange(length) for length, each in starts.items()]


def memory_of(values: Matrix) -> int:
    """The steps after which the slowest column's correlation with itself has fallen to 1 / e."""
    spectrum = np.abs(np.fft.rfft(values - values.mean(axis=0), 2 * len(values), axis=0)) ** 2
    correlation = np.fft.irfft(spectrum, axis=0)[: len(values)]
    return int((correlation <= correlation[0] / np.e).argmax(axis=0).max())


def radius_of(matrix: Matrix) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def accumulate(terms: Matrix, step: Matrix) -> Matrix:
    """In place, row k becomes the sum of terms[k - j] @ step^j: first the odd rows, in pairs, then the even ones."""

    def stepped(rows: Matrix) -> Matrix:
        return (rows.reshape(-1, len(step)) @ step).reshape(rows.shape)

    if len(terms) > 1 and np.abs(step).max() > 1e-14:
        terms[1::2] += stepped(terms[:-1:2])
        accumulate(terms[1::2], step @ step)
        terms[2::2] += stepped(terms[1:-1:2])
    return terms


def powers(start: Matrix, step: Matrix, count: int) -> Matrix:
    """start @ step^k for each k below the count."""
    found = start[None]
    while len(found) < count:
        found = np.concatenate([found, (found.reshape(-1, len(step)) @ step).reshape(found.shape)])
        step = step @ step
    return found[:count]


@dataclass(frozen=True)
class Predictor:
    """z+ = M [z; u; 1] + L e and y = C z + e, where M = [A B c]. Its last states may be drift, and not fitted."""

    M: Matrix
    C: Matrix
    L: Matrix
    drift: int = 0
    disturbances: int = 0  # the last columns of u, which are measured and cannot be set

    @property
    def order(self) -> int:
        """The order of the plant itself, without the drift states."""
        return len(self.M) - self.drift

    @property
    def fitted_columns(self) -> NDArray[np.intp]:
        return np.delete(np.arange(self.M.shape[1]), np.arange(self.order, len(self.M)))

    @property
    def plant(self) -> "Predictor":
        """The predictor without its drift states."""
        n = self.order
        return Predictor(self.M[:n, self.fitted_columns], self.C[:, :n], self.L[:n], 0, self.disturbances)

    @property
    def A(self) -> Matrix:
        return self.M[:, : len(self.M)]

    @property
    def B(self) -> Matrix:
        return self.M[:, len(self.M) : -1 - self.disturbances]

    @property
    def G(self) -> Matrix:
        return self.M[:, -1 - self.disturbances : -1]

    @property
    def BG(self) -> Matrix:
        return self.M[:, len(self.M) : -1]

    @cached_property
    def F(self) -> Matrix:
        """What moves the difference between two estimates of one plant."""
        return self.A - self.L @ self.C


class Replay:
    """A predictor's states and errors on a series. Each stretch starts from the state that fits it best."""

    def __init__(self, predictor: Predictor, series: Series) -> None:
        self.predictor, self.series, n = predictor, series, len(predictor.M)
        drive = series.u @ predictor.BG.T + predictor.M[:, -1] + series.y @ predictor.L.T
        self.states = accumulate(np.vstack([np.zeros(n), drive[:-1]]), predictor.F.T)
        self.errors: Matrix = series.y - self.states @ predictor.C.T
        decay = powers(np.eye(n), predictor.F.T, int(series.lengths.max()))
        self._starts: list[tuple[NDArray[np.intp], Matrix]] = []
        for rows in series.groups:
            own = decay[: rows.shape[1]].transpose(1, 0, 2)
            seen = (own.reshape(-1, n) @ predictor.C.T).reshape(n, -1)
            left, sizes, right = np.linalg.svd(seen, full_matrices=False)
            kept = sizes > 1e-9 * sizes[0]
            self._starts.append((rows, right[kept]))
            shares = self.errors[rows].reshape(len(rows), -1) @ right[kept].T
            self.errors[rows] -= (shares @ right[kept]).reshape(*rows.shape, -1)
            self.states[rows] += (shares / sizes[kept] @ left[:, kept].T @ own.reshape(n, -1)).reshape(
                *rows.shape, n
            )
        self.cost = float((self.errors**2).sum())

    def slopes(self, with_gain: bool = False) -> Matrix:
        """How each prediction moves with each fitted entry of M, or of [M L], as [row, output, its column, its row]."""
        C, series, n = self.predictor.C, self.series, self.predictor.order
        terms = np.column_stack([self.states[:, :n], series.u, np.ones(len(series.u))])
        if with_gain:
            terms = np.hstack([terms, self.errors])
        terms = np.vstack([np.zeros(terms.shape[1]), terms[:-1]])
        return accumulate(terms[:, None, :, None] * C[None, :, None, :], self.predictor.F)[..., :n]

    def beyond_starts(self, slopes: Matrix) -> Matrix:
        """A row for each error, less what another start of its stretch would do as well."""
        flat = slopes.reshape(*self.errors.shape, -1).copy()
        for rows, basis in self._starts:
            own = flat[rows].reshape(len(rows), basis.shape[1], -1)
            flat[rows] = (own - basis.T @ (basis @ own)).reshape(*rows.shape, *flat.shape[1:])
        return flat.reshape(self.errors.size, -1)


def refine(replay: Replay, slowest: float, rounds: int = 8, with_gain: bool = False) -> Replay:
    """Levenberg-Marquardt on M, or on M and L. The predictor goes on forgetting at least as fast as `slowest`."""
    damping = 1e-5
    for _ in range(rounds):
        for damping_used, changed in _steps(replay, damping, with_gain):  # noqa: B007
            if (
                radius_of(changed.F) <= slowest
                and (trial := Replay(changed, replay.series)).cost < replay.cost
            ):
                break
        else:
            break
        replay, gain, damping = trial, 1 - trial.cost / replay.cost, max(damping_used / 30, 1e-12)
        if gain < 1e-3:
            break
    return replay


def _steps(replay: Replay, damping: float, with_gain: bool) -> Iterator[tuple[float, Predictor]]:
    slopes, predictor = replay.beyond_starts(replay.slopes(with_gain)), replay.predictor
    curvature = slopes.T @ slopes
    sizes = np.sqrt(np.diag(curvature) + 1e-12 * np.diag(curvature).max() + 1e-300)
    values, axes = np.linalg.eigh(curvature / sizes / sizes[:, None])
    pull = axes.T @ (slopes.T @ replay.errors.ravel() / sizes)
    while damping < 100:
        change = axes @ (pull / (np.abs(values) + damping)) / sizes
        of_M, of_L = np.hsplit(change.reshape(-1, predictor.order).T, [len(predictor.fitted_columns)])
        M, L = predictor.M.copy(order="K"), predictor.L.copy(order="K")
        M[: predictor.order, predictor.fitted_columns] += of_M
        if with_gain:
            L[: predictor.order] += of_L
        yield damping, replace(predictor, M=M, L=L)
        damping *= 10
