"""How a healthy sensor behaves, as its log shows. It tells a coarse sensor at rest from a frozen one."""

from collections.abc import Sequence
from itertools import pairwise

from safetrack_common.sets.polytopes import Value

# In quanta. Rounding alone, or a flicker between neighbouring values, bends a trend by up to two.
_ROUNDING = 2.5
_SPIKY = 0.1  # share of the steps. The noise of a fine sensor zigzags at about half of them


class SensorProfile(Value, frozen=True):
    """How one sensor behaves while it is healthy, in the user's units."""

    quantum: float | None  # its least change, which is no less than its resolution; None if it never changed
    longest_standstill: int  # steps
    noisy: bool
    flickers: bool = False  # between neighbouring values: it has noise, if less than it can resolve


def is_noisy(changes: Sequence[float], quantum: float, steps: int) -> bool:
    """Whether the changes over so many steps often zigzag about their trend, as a plant's own swings do not.

    A change that is NaN is left out.

    >>> is_noisy([2, -3, 3, -1, 2], 1, 5), is_noisy([1, -1, 1, -1, 1], 1, 5)
    (True, False)
    """
    values = [after - before for before, after in pairwise(changes)]
    triples = zip(values, values[1:], values[2:], strict=False)
    zigzags = sum(a * b < 0 > b * c and max(map(abs, (a, b, c))) > _ROUNDING * quantum for a, b, c in triples)
    return zigzags >= max(1, _SPIKY * steps)
