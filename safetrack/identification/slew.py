"""How fast the actuators of a log moved: the rate limit on its commands under which a long regression fits best.

y(k)  on  y(k-1) ... y(k-n),  and on the positions of the actuators at k-1 ... k-2n
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from safetrack.logs.samples import Stretch
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.tolerances import MAX_MAGNITUDE

IDEAL = np.array([-MAX_MAGNITUDE, MAX_MAGNITUDE])

_LAGS = 16  # of the outputs. The inputs have twice as many, which covers any dead time that a design can have
_CURVED_LAGS = 4  # of the outputs' squares and cubes
_ROWS_PER_UNKNOWN = 6  # at least, or the regression would fit the noise
_MOST_ROWS = 12_000  # that are searched
# Of an input's range in the log. A faster rate touches few rows, and what it gains there a curved plant can mimic.
_FASTEST = 1 / 3
_SHARES = np.geomspace(0.002, _FASTEST, 18)  # of that range: the rates that are tried
_NEARBY = np.geomspace(0.6, 1.4, 24)  # times the best of those
_EACH_WAY = np.geomspace(0.25, 8, 36)  # times that, for rising or falling alone
_UNLIKE = 1.5  # a lesser ratio between the two is more likely a curve's doing
# Standard errors by which one rate must beat another. With fewer, a curved plant would pass for a slow one.
CLEARLY = 3.5
_AS_GOOD = 1.0  # standard errors, within which the log does not tell two rates apart


@dataclass(frozen=True)
class Slew:
    """How fast one input moved. Each rate is [low, high] of its change in one step, in the user's units."""

    best: Vector
    slowest: Vector  # the first below it that fits worse, so that the true rate is likely no slower


class SlewSearch:
    """Searches for the rate of the input in one column. The other columns stay as they are."""

    def __init__(self, stretches: list[Stretch], column: int, is_state: bool) -> None:
        """If the outputs are the whole state, one step of the past explains them."""
        stretches = _first_rows(stretches)
        y, driving = (
            np.vstack(part) for part in zip(*((each.outputs, each.inputs) for each in stretches), strict=True)
        )
        ages = np.concatenate([np.arange(len(each.outputs)) for each in stretches])
        lags, self._lags = (1, 1) if is_state else _lags_for(ages, 3 * y.shape[1] + 2 * driving.shape[1])
        self._rows, self._starts = np.flatnonzero(ages >= self._lags), ages == 0
        self._commands = driving[:, column]
        self._span = float(np.ptp(self._commands[self._rows - 1])) if len(self._rows) else 0.0
        others = [self._past(y, lags), self._past(np.delete(driving, column, axis=1), self._lags)]
        # Else a curved plant's misfit would hide the rate.
        curves = self._past(_bent(y), min(lags, _CURVED_LAGS))
        self._others = _basis(np.column_stack([*others, curves, np.ones(len(self._rows))]))
        self._outputs = self._unexplained(y[self._rows])
        self._floor = 1e-12 * y.var(axis=0) + 1e-300
        unknowns = self._others.shape[1] + self._lags
        self.can_tell = self._span > 0 and len(self._rows) >= _ROWS_PER_UNKNOWN * unknowns

    def shown(self) -> Slew:
        """What the log clearly shows, or else an ideal actuator."""
        found = self._best_of(np.outer(self._span * _SHARES, [-1, 1]))
        if self.advantage(found.best, IDEAL) > 0:
            found = self._best_of(np.outer(_NEARBY, found.best))
            if found.best[1] < _FASTEST * self._span and self.advantage(found.best, IDEAL) > CLEARLY:
                return self._each_way(found)
        return Slew(IDEAL, IDEAL)

    def _each_way(self, both: Slew) -> Slew:
        """Two rates, if the log clearly shows them.

        Two unlike rates can also mimic a curve. So they never count as a sign of a slow actuator, nor raise `slowest`.
        """
        best, slowest = both.best, both.slowest.copy()
        for side in (0, 1, 0):
            tried = np.tile(best, (len(_EACH_WAY), 1))
            tried[:, side] = _EACH_WAY * both.best[side]
            found = self._best_of(tried)
            best, slowest[side] = found.best, min(found.slowest[side], both.slowest[side], key=abs)
        is_unlike = np.abs(best).max() > _UNLIKE * np.abs(best).min()
        return Slew(best, slowest) if is_unlike and self.advantage(best, both.best) > CLEARLY else both

    def advantage(self, rate: Vector, other: Vector) -> float:
        """By how many standard errors the first fits better. This is Vuong's test."""
        return _advantage(*self._losses(np.array([rate, other])))

    def _best_of(self, rates: Matrix) -> Slew:
        """The rate that fits best, among rates that are given from slow to fast."""
        losses = self._losses(rates)
        best = int(np.argmin([np.log(each.mean(axis=0)).sum() for each in losses]))
        slowest = max(best - 1, 0)
        while slowest and _advantage(losses[best], losses[slowest]) < _AS_GOOD:
            slowest -= 1
        return Slew(rates[best], rates[slowest])

    def _losses(self, rates: Matrix) -> list[Matrix]:
        """For each rate, the squared error of each output at each row."""
        moved, (low, high) = np.empty((len(self._commands), len(rates))), rates.T
        for k, (command, starts) in enumerate(
            zip(self._commands.tolist(), self._starts.tolist(), strict=True)
        ):
            moved[k] = (
                command
                if starts
                else np.minimum(np.maximum(command, moved[k - 1] + low), moved[k - 1] + high)
            )
        losses = []
        for column in (moved - self._commands.mean()).T:
            past = self._unexplained(self._past(column[:, None], self._lags))
            gains = np.linalg.lstsq(past.T @ past, past.T @ self._outputs, 1e-12)[0]
            losses.append((self._outputs - past @ gains) ** 2 + self._floor)
        return losses

    def _past(self, values: Matrix, lags: int) -> Matrix:
        rows = self._rows[:, None] - np.arange(1, lags + 1)
        return np.asarray(values[rows].reshape(len(rows), lags * values.shape[1]))

    def _unexplained(self, values: Matrix) -> Matrix:
        return np.asarray(values - self._others @ (self._others.T @ values))


def _advantage(losses: Matrix, others: Matrix) -> float:
    gains = ((others - losses) / (others + losses).mean(axis=0)).sum(axis=1)
    return float(gains.sum() / (np.sqrt((gains**2).sum()) + 1e-9))


def _bent(values: Matrix) -> Matrix:
    centred = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300)
    return np.hstack([centred**2, centred**3])


def _basis(columns: Matrix) -> Matrix:
    """An orthonormal basis with the same span."""
    left, sizes, _ = np.linalg.svd(columns / (np.linalg.norm(columns, axis=0) + 1e-300), full_matrices=False)
    return np.asarray(left[:, sizes > 1e-10 * sizes.max(initial=0)])


def _lags_for(ages: NDArray[np.intp], unknowns_per_lag: int) -> tuple[int, int]:
    """How many past outputs and inputs the regression uses: as many as the rows can bear."""
    bearable = (
        n
        for n in range(_LAGS, 1, -1)
        if (ages >= 2 * n).sum() > _ROWS_PER_UNKNOWN * (n * unknowns_per_lag + 1)
    )
    lags = next(bearable, 1)
    return lags, 2 * lags


def _first_rows(stretches: list[Stretch]) -> list[Stretch]:
    """Each one's last input has no effect, and may be missing."""
    kept, left = [], _MOST_ROWS
    for each in stretches:
        if left > 1 and len(each.outputs) > 1:
            inputs = np.vstack([each.inputs[:-1], each.inputs[-2:-1]])
            kept.append(Stretch(each.outputs[:left], inputs[:left]))
            left -= len(each.outputs)
    return kept
