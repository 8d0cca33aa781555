"""Data that occurs more than once: pasted twice, in exports that overlap, or in a file that is listed twice."""

from itertools import pairwise

import numpy as np

from safetrack.logs.steps.continuity import resolution
from safetrack.logs.steps.rows import Flags
from safetrack_common.sets.polytopes import Matrix

_CHANGES = 16  # in a row that must recur exactly. Fewer do so by chance, with a coarse sensor
_APPROACH = 8  # rows before a recurrence, in which a plant with no noise would have come near to it
_ROUND_OFF = 1e-5  # share of the range that counts as near, where the numbers have all their digits


def copied_steps(logs: list[Matrix], p: int) -> list[Flags]:
    """For each log, whether each step, from a row to the next, is a copy of an earlier one.

    Noise never repeats, so a long run of rows that does is a copy. A simulation with no noise repeats by right under
    a periodic input, but it nears that cycle little by little, where a copy begins at once.

    Args:
        logs: the rows of each, with NaN for a gap.
        p: the number of measured columns, which come first.
    """
    values = np.vstack(logs)
    starts = np.cumsum([0, *map(len, logs)])
    kinds = np.unique(np.nan_to_num(values, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
    near = np.maximum(
        1.5 * resolution(values[:, :p]), _ROUND_OFF * np.ptp(np.nan_to_num(values[:, :p]), axis=0)
    )
    changes = np.flatnonzero(np.diff(kinds, prepend=-1))
    copied, seen, done = np.zeros(len(values), bool), dict[bytes, int](), 0
    for row, last in zip(changes.tolist(), changes[_CHANGES:].tolist(), strict=False):
        shift = row - seen.setdefault(kinds[row : last + 1].tobytes(), row)
        if not shift or row < done:
            continue
        first, done = _extent(kinds, row, shift)
        before = np.arange(max(first - _APPROACH, shift), first)
        begins_a_file = first in starts or first - shift in starts
        if begins_a_file or not (np.abs(values[before, :p] - values[before - shift, :p]) <= near).all():
            # The steps into a copy and out of it are seams, unless it overlaps the end of what came before.
            goes_on = done - shift == first or done - shift in starts
            copied[first - 1 : done - 1 if goes_on else done] = True
    for index, log in enumerate(logs):  # however short it is
        if any(np.array_equal(log, other, equal_nan=True) for other in logs[:index]):
            copied[starts[index] : starts[index + 1]] = True
    return [copied[start : end - 1] for start, end in pairwise(starts)]


def _extent(kinds: np.ndarray, row: int, shift: int) -> tuple[int, int]:
    """The first row, and the one after the last, of the run about this row that equals the run `shift` rows before."""
    first = end = row
    while first > shift and kinds[first - 1] == kinds[first - 1 - shift]:
        first -= 1
    while end < len(kinds) and kinds[end] == kinds[end - shift]:
        end += 1
    return first, end
