"""Which column of a log answers to which, by Granger's test."""

from collections.abc import Collection, Iterable
from itertools import pairwise, permutations

import numpy as np
from scipy.special import fdtri

from safetrack_common.sets.polytopes import Matrix, Vector

# The past is means between these rows back, so a dead time costs few terms.
_AGES = (0, 1, 2, 3, 5, 9, 17, 33)
_ROWS_PER_TERM = 6  # with fewer, the past is cut short
_CHANCE = 1e-4  # of finding an influence where there is none; a log has many pairs
_LEAST = 0.01  # a smaller share may be certain in a long log, but sensor noise alone gives as much
_ROUNDING = 1e-10  # share of a column's variance that counts as no error
_FEW = 30  # rows, up to which a correlation may be chance
COPY = 0.9999  # correlation above which two columns are one signal; two sensors' noise keeps them below
_MAX_ROWS, _MAX_COLUMNS = 20_000, 40  # beyond these the test takes seconds

Terms = list[int]  # what a prediction may use


class Predictions:
    """Least-squares predictions of a log's columns from each other's past, and from the same row.

    Args:
        values: a row for each step, with NaN for a gap. In a log that is too short or too wide, every share is 0.
        ages: the rows back between which the past is averaged.
    """

    def __init__(self, values: Matrix, ages: tuple[int, ...] = _AGES) -> None:
        self._rows, self._numbers = _with_past(values[:_MAX_ROWS], ages)
        self._length = len(values)
        self.count, width, self._ages = self._rows.shape
        if self.count:
            centred = self._rows - self._rows.mean(axis=0)
            self._rows = (centred / (centred.std(axis=0) + 1e-300)).reshape(self.count, width * self._ages)
            # Every fit has the same error on this triangle as on all the rows.
            self._triangle = np.asarray(np.linalg.qr(self._rows, mode="r"))

    def past(self, columns: Iterable[int]) -> Terms:
        return [column * self._ages + age for column in columns for age in range(1, self._ages)]

    def present(self, columns: Iterable[int]) -> Terms:
        return [column * self._ages for column in columns]

    def so_far(self, columns: Collection[int]) -> Terms:
        return self.present(columns) + self.past(columns)

    def error(self, column: int, terms: Terms) -> float:
        """The share of the column's variance that the terms leave."""
        if not self.count:
            return 1.0
        left = self._left(self._triangle, column, terms)
        return float(left @ left / self.count + _ROUNDING)

    def surprises(self, column: int, terms: Terms) -> Vector:
        """The error in each row, and 0 in one that cannot be predicted."""
        errors = np.zeros(self._length)
        if self.count:
            errors[self._numbers] = self._left(self._rows, column, terms)
        return errors

    def share(self, column: int, known: Terms, added: Terms) -> float:
        """The share of the error that the added terms remove, or 0 where an F-test puts that down to chance."""
        if (spare := self.count - len(known) - len(added) - 1) < 1 or not added:
            return 0.0
        by_chance = 1 - 1 / (1 + fdtri(len(added), spare, 1 - _CHANCE) * len(added) / spare)
        share = 1 - self.error(column, known + added) / self.error(column, known)
        return share if share > max(by_chance, _LEAST) else 0.0

    def _left(self, rows: Matrix, column: int, terms: Terms) -> Vector:
        wanted = rows[:, column * self._ages]
        return np.asarray(wanted - rows[:, terms] @ np.linalg.lstsq(rows[:, terms], wanted)[0])


def influences(values: Matrix) -> Matrix:
    """At [j, i], the share of column j's prediction error that the past of column i removes.

    It is 1 - |error from the past of j and i|^2 / |error from the past of j|^2, or 0 where an F-test
    puts that down to chance, or the log is too short to tell.

    Args:
        values: a row for each step, with NaN for a gap.

    >>> u = np.random.default_rng(0).normal(size=300)
    >>> influences(np.column_stack([u, np.roll(u, 2)])).round(2).tolist()
    [[0.0, 0.0], [1.0, 0.0]]
    """
    fits, shares = Predictions(values), np.zeros((values.shape[1],) * 2)
    for j, i in permutations(range(len(shares)), 2):
        shares[j, i] = fits.share(j, fits.past([j]), fits.past([i]))
    return shares


def _with_past(values: Matrix, ages: tuple[int, ...]) -> tuple[Matrix, list[int]]:
    """At [row, column], its value and then its past: as long a one as leaves enough rows with no gap.

    Also the number of each of those rows.
    """
    for terms in range(len(ages) - 1, 0, -1):
        depth, needed = ages[terms], _ROWS_PER_TERM * (2 * terms + 1)
        if len(values) < depth + needed or values.shape[1] > _MAX_COLUMNS:
            continue
        back = [values[depth - age : len(values) - age] for age in range(depth + 1)]
        means = [sum(back[new + 1 : old + 1]) / (old - new) for new, old in pairwise(ages[: terms + 1])]
        rows = np.stack([back[0], *means], axis=2)
        whole = ~np.isnan(rows).any(axis=(1, 2))
        if whole.sum() >= max(needed, len(values) / 3):
            return rows[whole], (np.flatnonzero(whole) + depth).tolist()
    return np.zeros((0, values.shape[1], 1)), []


def is_held(values: Vector) -> bool:
    """Whether they are held and then jump, as an input that someone sets."""
    values = values[~np.isnan(values)]
    if not (changes := np.abs(np.diff(values))).any():
        return False
    held, size = (changes == 0).mean(), np.median(changes[changes > 0])
    # A coarse sensor also stays, but moves by little more than this.
    resolution = np.diff(np.unique(values)).min()
    return bool((held > 0.3 and size > 0.1 * np.ptp(values)) or (held > 0.7 and size > 50 * resolution))


def correlation(first: Vector, second: Vector) -> float:
    """The size of two columns' correlation, or 0 where the rows are too few to tell."""
    pair = np.column_stack([first, second])
    pair = pair[~np.isnan(pair).any(axis=1)]
    if len(pair) <= _FEW or not np.ptp(pair, axis=0).all():
        return 0.0
    return abs(float(np.asarray(np.corrcoef(pair.T))[0, 1]))
