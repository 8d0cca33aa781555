"""Fits a rising curve to each input and output of a log, and keeps those that pay on rows which the fit has not seen.

The curves are judged by a stand-in for the design's model, which is far quicker to fit: a regression of the
straightened outputs on what was known some steps earlier, and on the straightened inputs since. An error counts by what
a bound of its size would take of the plant's own units, on average over the curve. So a flat piece hides nothing, and a
steep one pays for the noise that it magnifies. A signal is an output, an input or a disturbance, in that order.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from msgspec.structs import replace
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.optimize import least_squares

from safetrack.identification.outputs.predictor import Pair
from safetrack_common.sets.curves import Curve
from safetrack_common.sets.polytopes import Limits, Matrix, Vector
from safetrack_common.tolerances import MEMBERSHIP

_PIECES = 12  # of a curve, over the range of the log. Fewer miss the bends of a titration curve
# Times a curve's middling slope, or as much flatter. A steep piece magnifies noise, and a flat one hides a large move.
_STEEPEST = 5.0
_STIFFNESS = 0.06  # what a bend costs, beside the errors. With more, the pH curve's flat middle is missed
# Of the error on unseen rows, what all curves together may leave, and what each may leave of that without it.
_ALL_LEAVE, _EACH_LEAVES = 0.75, 0.93
_AHEAD = (16, 100)  # steps that are predicted. With fewer, noise hides the curves; with more, a drift does
_ROWS = (5, 3000)  # at least for each term of the regression, and at most in all

Bends = dict[int, Vector]  # for each curved signal, the logarithm of each piece's slope


def fit_curves(
    stretches: list[Pair], outputs: Limits, inputs: Limits, on_inputs: bool = True
) -> tuple[Limits, Limits]:
    """The two limits, with the curves that pay on these scaled stretches. Disturbances stay straight."""
    may_bend = np.append(_may_bend(outputs), _may_bend(inputs) & on_inputs)
    if not may_bend.any() or (log := _Log.of(stretches, len(inputs))) is None:
        return outputs, inputs
    box, curves = np.vstack([outputs.box, inputs.box]), list[Curve | None]([None] * len(may_bend))
    for signal, bends in _paying(log, np.flatnonzero(may_bend).tolist()).items():
        curves[signal] = _between_limits(log.knots[signal], np.exp(bends), *box[signal].tolist())
    of_outputs, of_inputs = curves[: len(outputs)], curves[len(outputs) :]
    return (
        replace(outputs, curves=of_outputs if any(of_outputs) else None),
        replace(inputs, curves=of_inputs if any(of_inputs) else None),
    )


def _may_bend(limits: Limits) -> NDArray[np.bool_]:
    """A curve would bend a half-space that involves its component."""
    return np.asarray(~limits.H.reshape(-1, len(limits)).any(axis=0))


def _between_limits(knots: Vector, slopes: Vector, low: float, high: float) -> Curve:
    """The curve whose end pieces go on to the limits, and which leaves those where they are."""
    plant = [low, *(low + (high - low) * (knots[1:-1] + 1) / 2).tolist(), high]
    risen = np.cumsum(slopes * np.diff(plant))
    return Curve(plant, [low, *(low + (high - low) * risen[:-1] / risen[-1]).tolist(), high])


def _paying(log: "_Log", signals: list[int]) -> Bends:
    """The curves that are worth keeping.

    It starts with one on every signal, and drops the least useful until all that are left help.

    Each third of the log in turn, in four blocks from all over it, is predicted by a fit of the rest.
    """
    third = 12 * np.arange(len(log.outputs)) // len(log.outputs) % 3
    folds = [(log.part(third != each), log.part(third == each)) for each in range(3)]

    def refitted(fits: list[Bends]) -> list[Bends]:
        return [_fitted(seen, bends) for (seen, _), bends in zip(folds, fits, strict=True)]

    def errors(fits: list[Bends]) -> Vector:
        """A geometric mean, so that a third with moves that the rest lacks does not outvote the others."""
        found = [
            _Regression(seen, bends).errors(unseen) for (seen, unseen), bends in zip(folds, fits, strict=True)
        ]
        return np.asarray(
            np.exp(np.mean([np.log(np.linalg.norm(each, axis=0) + 1e-30) for each in found], axis=0))
        )

    def without(fits: list[Bends], dropped: list[int]) -> list[Bends]:
        return [{each: bends[each] for each in bends if each not in dropped} for bends in fits]

    fits = refitted([{signal: np.zeros(_PIECES) for signal in signals}] * len(folds))
    straight = errors(without(fits, signals))
    if (errors(fits) / straight).min() > _ALL_LEAVE:
        return {}
    while fits[0]:
        left = errors(fits)
        leaves = {signal: (left / errors(without(fits, [signal]))).prod() for signal in fits[0]}
        if idle := [signal for signal, share in leaves.items() if share > _EACH_LEAVES]:
            fits = refitted(without(fits, idle))
            continue
        # Another curve may take on the work of the one that pays least.
        fewer = refitted(without(fits, [max(leaves, key=leaves.__getitem__)]))
        if (left / errors(fewer)).prod() < _EACH_LEAVES:
            break
        fits = fewer
    # Squares are the steadier to choose by, but it is the few largest errors that will set the bound.
    return _fitted(log, fits[0], power=4)


def _fitted(log: "_Log", start: Bends, power: int = 2) -> Bends:
    """The curves with the least sum of this power of the errors.

    Each output's errors are relative to their size with no curves.
    """
    if not start:
        return {}
    sizes, half = np.linalg.norm(_Regression(log, {}).errors(log), power, axis=0) + 1e-30, power // 2
    # The slight pull on the slopes themselves fixes the size of a curve, which the errors leave open.
    of_one = np.vstack([np.diff(np.eye(_PIECES), axis=0), 0.1 * np.eye(_PIECES)])
    stiffness = _STIFFNESS * np.kron(np.eye(len(start)), of_one)

    def bends(flat: Vector) -> Bends:
        return dict(zip(start, flat.reshape(-1, _PIECES), strict=True))

    def errors(flat: Vector) -> Vector:
        shares = _Regression(log, bends(flat)).errors(log) / sizes
        return np.append(shares**half, stiffness @ flat)

    def derivatives(flat: Vector) -> Matrix:
        regression = _Regression(log, bends(flat))
        by_error = half * (regression.errors(log) / sizes) ** (half - 1) / sizes
        found = by_error[:, :, None] * regression.derivatives()
        return np.vstack([found.reshape(-1, len(flat)), stiffness])

    most, first = np.log(_STEEPEST), np.concatenate(list(start.values()))
    return bends(least_squares(errors, first, derivatives, (-most, most), ftol=1e-2, max_nfev=12).x)


@dataclass(frozen=True)
class _Log:
    """A row for each step that can be predicted."""

    knots: Matrix  # [signal, knot], scaled
    outputs: Matrix  # [row, output, piece]
    pasts: list[Matrix]  # for each signal: [row, term of the regression, piece]

    @classmethod
    def of(cls, stretches: list[Pair], m: int) -> "_Log | None":
        """The log as the fit needs it, or None if it is too short or a signal stands still.

        Rows beyond the limits are left out.
        """
        p, ahead = stretches[0][0].shape[1], _steps_ahead(stretches)
        table = np.vstack(
            [np.pad(np.hstack(each), ((0, 1), (0, 0)), constant_values=np.nan) for each in stretches]
        )
        table[np.abs(table[:, : p + m]).max(axis=1) > 1 + MEMBERSHIP] = np.nan
        whole = np.pad(np.isfinite(table).all(axis=1), (0, 2 * ahead))
        starts = np.flatnonzero(sliding_window_view(whole, 2 * ahead).all(axis=1))
        windows = starts[:: 1 + len(starts) // _ROWS[1], None] + np.arange(2 * ahead)
        of_an_output, of_an_input = _averages(ahead)
        averages = [of_an_output] * p + [of_an_input] * (table.shape[1] - p)
        if len(windows) < _ROWS[0] * sum(map(len, averages)):
            return None
        knots = np.linspace(np.nanmin(table, axis=0), np.nanmax(table, axis=0), _PIECES + 1).T
        if not (np.diff(knots) > MEMBERSHIP).all():
            return None
        pieces = [_pieces(own, values) for own, values in zip(knots, table.T, strict=True)]
        pasts = [average @ own[windows] for average, own in zip(averages, pieces, strict=True)]
        return cls(knots, np.stack(pieces[:p], axis=1)[windows[:, -1]], pasts)

    def part(self, rows: NDArray[np.bool_]) -> "_Log":
        return _Log(self.knots, self.outputs[rows], [past[rows] for past in self.pasts])


def _steps_ahead(stretches: list[Pair]) -> int:
    """The steps in which the quickest output loses half of its correlation with itself."""
    y = max((outputs for outputs, _ in stretches), key=len)
    y = y - y.mean(axis=0)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(y, 2 * len(y), axis=0)) ** 2, axis=0)[: len(y)]
    return int(np.clip((correlation <= correlation[0] / 2).argmax(axis=0).min(), *_AHEAD))


def _averages(ahead: int) -> tuple[Matrix, Matrix]:
    """For an output and for an input: the rows that make the regression's terms from a window of twice `ahead` steps.

    The window ends at the predicted step. A term is a mean, over the more steps the longer ago they are.
    """
    recent, earlier = np.geomspace(1, ahead, 20), ahead - 1 + np.geomspace(1, ahead + 1, 7)
    lags = np.arange(2 * ahead)[::-1]

    def between(edges: Vector) -> Matrix:
        return np.array([((a <= lags) & (lags < b)) / (b - a) for a, b in pairwise(np.unique(edges.round()))])

    return between(earlier), between(np.append(recent, earlier))


def _pieces(knots: Vector, values: Vector) -> Matrix:
    """How far each value is along each piece, so that a curve is this times its slopes. The log spans 1."""
    along = (values[:, None] - knots[:-1]) / (knots[-1] - knots[0])
    lowest, highest = np.zeros(_PIECES), np.full(_PIECES, 1 / _PIECES)
    lowest[0], highest[-1] = -np.inf, np.inf
    return np.asarray(along.clip(lowest, highest))


class _Regression:
    """The best one on a log, for these curves."""

    def __init__(self, log: _Log, bends: Bends) -> None:
        self._log, self._curved, p = log, list(bends), log.outputs.shape[1]
        self._slopes = np.exp([bends.get(signal, np.zeros(_PIECES)) for signal in range(len(log.pasts))])
        self._widths = (1 / self._slopes[:p]).mean(axis=1)  # of a straightened unit, in the plant's
        self._terms, wanted = self._straightened(log)
        gram = self._terms.T @ self._terms
        self._inverse = np.linalg.inv(gram + 1e-10 * np.trace(gram) * np.eye(len(gram)))
        self._gains = self._solved(wanted)

    def _straightened(self, log: _Log) -> tuple[Matrix, Matrix]:
        """The terms, and the outputs."""
        terms = [past @ slopes for past, slopes in zip(log.pasts, self._slopes, strict=True)]
        outputs = (log.outputs * self._slopes[: len(self._widths)]).sum(axis=2)
        return np.column_stack([*terms, np.ones(len(outputs))]), outputs

    def _solved(self, wanted: Matrix) -> Matrix:
        return np.asarray(self._inverse @ (self._terms.T @ wanted))

    def errors(self, log: _Log) -> Matrix:
        terms, outputs = self._straightened(log)
        return np.asarray((outputs - terms @ self._gains) * self._widths)

    def derivatives(self) -> Matrix:
        """The derivatives of the errors by the bends, as [row, output, bend].

        The gains follow, by Kaufman's approximation.
        """
        log, errors, columns = self._log, self.errors(self._log), []
        gains = np.split(self._gains, np.cumsum([past.shape[1] for past in log.pasts]))
        for signal in self._curved:
            slopes, is_output = self._slopes[signal], signal < len(self._widths)
            moved = -gains[signal].T @ log.pasts[signal]
            if is_output:
                moved[:, signal] += log.outputs[:, signal]
            moved -= (self._terms @ self._solved(moved.reshape(len(moved), -1))).reshape(moved.shape)
            moved *= self._widths[:, None] * slopes
            if is_output:
                moved[:, signal] -= np.outer(errors[:, signal], 1 / slopes / (1 / slopes).sum())
            columns.append(moved)
        return np.concatenate(columns, axis=2)
