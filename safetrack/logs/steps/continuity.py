"""Which rows of a log are one step apart, and which were only written twice."""

import numpy as np
from numpy.typing import NDArray

from safetrack_common.sets.polytopes import Matrix, Vector

Flags = NDArray[np.bool_]  # one for each row but the last, about it and the next

SAME_STEP = 1.1  # ratio between two steps that still counts as equal
JITTER = 0.5  # share of the usual step by which a row may be early or late
_FEWEST_SKIPS = 4  # that it takes to show a regular interval
_OFF_INTERVAL = 0.3  # how far a skip may be off that interval
_EVEN = 0.8  # the share of skips that must keep to it. Of rows lost at random, a third do
_LONG = 6  # rows. Stamps that are merely coarse never give so long a run both of crowded and of regular ones
_HOUR = 3600.0
_UNLIKELY = 0.05  # the chance of a true repeat, below which a row is taken for a copy
_LONGEST_ECHO = 4  # copies in a row. More is a plant at rest, or a frozen logger


def repeats(values: Matrix, linked: Flags) -> Flags:
    return np.asarray(linked & (values[1:] == values[:-1]).all(axis=1))


def is_coarse(gaps: Vector, same: Flags, linked: Flags) -> bool:
    """Whether rows that share a stamp are steps of their own: they then differ about as often as the others."""
    tied, apart = linked & (gaps == 0), linked & (gaps != 0)
    if (tied & ~same).sum() < max(2, 0.01 * (linked & ~same).sum()) or not apart.any():
        return False
    return bool((~same[tied]).mean() > 0.25 * (~same[apart]).mean())


def usual_gap(gaps: Vector) -> float:
    """The time between two rows where none is missing, even if most are. It is 0 if the time never rises."""
    if not len(gaps := gaps[gaps > 0]):
        return 0.0
    usual = np.quantile(gaps, 0.25, method="lower")
    for _ in range(4):  # towards the middle of the gaps that are about as long
        usual = np.quantile(gaps[np.abs(gaps - usual) <= JITTER * usual], 0.5, method="lower")
    return float(gaps[np.abs(gaps - usual) <= JITTER * usual].mean())


def jumps(gaps: Vector, linked: Flags) -> tuple[float, Flags]:
    """The usual step, and the rows that are too far from it."""
    step = usual_gap(gaps[linked])
    return step, linked & ~(np.abs(gaps - step) <= JITTER * step)


def coarse_jumps(gaps: Vector, linked: Flags) -> tuple[float, Flags]:
    """Like `jumps`, where rows share stamps. A stamp with an unusual number of rows lost or gained one somewhere."""
    tick, broken = jumps(gaps, linked)
    broken &= gaps != 0
    stamp = np.append(0, np.cumsum(~linked | (gaps != 0)))
    counts, whole = np.bincount(stamp), np.ones(stamp[-1] + 1, bool)
    cuts = np.flatnonzero(broken | ~linked)
    whole[[0, -1, *stamp[cuts], *stamp[cuts + 1]]] = False
    rate = float(counts[whole].mean() if whole.any() else counts.max())
    usual = round(rate) if abs(rate - round(rate)) < 0.03 * (rate - 1) + 0.01 else rate
    odd = (whole & (np.abs(counts - usual) >= max(1, 0.05 * usual)))[stamp]
    return tick / usual, broken | (linked & (odd[1:] | odd[:-1]))


def rounded_jumps(gaps: Vector, linked: Flags) -> tuple[float, Flags] | None:
    """Like `jumps`, where the period is no whole number of the stamps' last digit, as 1.06 s is not in whole
    seconds.

    The gaps then have two sizes, and the rarer comes at regular intervals, as lost rows do not. None for any other log.
    """
    tick = float(np.quantile(gaps[linked], 0.02, method="lower"))
    if not (tick > 0 and (abs(tick - 60) < 1e-3 or abs(np.log10(tick) - round(np.log10(tick))) < 1e-3)):
        return None
    rarer, commoner = sorted((linked & (np.abs(gaps / tick - ticks) < 0.01) for ticks in (1, 2)), key=np.sum)
    if len(apart := np.diff(skips := np.flatnonzero(rarer))) < _FEWEST_SKIPS:
        return None
    usual = apart[np.abs(apart - np.median(apart)) <= max(1, np.median(apart) / 2)]
    if not len(usual) or (np.abs(apart - usual.mean()) < max(1, _OFF_INTERVAL * usual.mean())).mean() < _EVEN:
        return None
    fitting = rarer | commoner
    step = float(gaps[fitting].mean())
    # A skip that comes too soon means a lost row, either there or at the skip before.
    early = np.flatnonzero(apart <= usual.mean() - max(1, 2 * _OFF_INTERVAL * usual.mean()))
    fitting[skips[early]] = fitting[skips[early + 1]] = False
    return step, linked & ~fitting


def doubled_spans(times: Vector, values: Matrix) -> list[tuple[float, float]]:
    """The spans of time that hold two sets of rows, mixed by sorting: twice as many as elsewhere."""
    times = times[np.append(True, np.diff(times).astype(bool) | (values[1:] != values[:-1]).any(axis=1))]
    pairs = times[2:] - times[:-2]
    if not len(rising := pairs[pairs > 0]):
        return []
    step = np.quantile(rising, 0.9, method="lower") / 2
    crowded, regular = (_long_runs(np.abs(pairs / step - steps) < JITTER / 2) for steps in (1, 2))
    spans = []
    for first, last in crowded if regular else []:
        # The runs of rows take in a neighbour at each end.
        own = times[first + 1 : last + 1]
        if (np.diff(own) == 0).mean() > 1 / 3 or abs(own[-1] - own[0] - _HOUR) <= 2 * step:
            spans.append((float(own[0]), float(own[-1])))
    return spans


def _long_runs(flags: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(first, last) for first, last in edges.tolist() if last - first >= _LONG]


def echoes(values: Matrix, linked: Flags) -> Flags:
    """The rows written twice, in a log with no time: the repeats amid motion, if there are far more than chance
    would give.

    A coarse sensor at rest repeats by right. Between changes of s times its resolution, it does so about once in s.
    """
    same = repeats(values, linked)
    moves = np.flatnonzero(linked & ~same)
    if not same.any() or len(moves) < 2:
        return np.zeros_like(same)
    # Where every row is written as often, even those at rest can be told apart.
    ends = np.flatnonzero(np.append(~same, True))
    if len(ends) > 12 and (copies := int(np.gcd.reduce(np.diff(ends[:-1])))) > 1:
        return np.asarray(same & ((np.arange(len(same)) - ends[0]) % copies > 0))
    sizes = np.nan_to_num(np.abs(values[moves + 1] - values[moves])) / resolution(values[moves])
    pairs = np.arange(len(same))
    before, after = np.searchsorted(moves, pairs) - 1, np.searchsorted(moves, pairs, "right")
    inner = linked & (before >= 0) & (after < len(moves))
    before, after = np.maximum(before, 0), np.minimum(after, len(moves) - 1)
    chance = np.prod(1 / (1 + np.minimum(sizes[before], sizes[after])), axis=1)
    moving = inner & (chance < _UNLIKELY) & (moves[after] - moves[before] <= _LONGEST_ECHO + 1)
    expected = chance[moving].sum()
    return np.asarray(same & moving & ((same & moving).sum() > 3 * expected + 3 * np.sqrt(expected)))


def resolution(values: Matrix) -> Vector:
    """Where values recur, they fill the sensor's grid; else the closest two bound it."""
    found = []
    for column in values.T:
        steps = np.diff(np.unique(column[~np.isnan(column)]))
        found.append(
            (steps.min() if len(steps) > 0.8 * len(column) else np.median(steps)) if len(steps) else 1
        )
    return np.array(found, float)
