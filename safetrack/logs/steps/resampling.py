"""Signals that each have their own times, brought to one step.

An input is held until its next value. An output is never made up: where it has no reading, the log has a gap.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from safetrack.logs.steps.continuity import JITTER, usual_gap
from safetrack.logs.steps.rows import Rows
from safetrack_common.errors import InputError
from safetrack_common.sets.polytopes import Vector
from safetrack_common.tolerances import MAX_SAMPLES

_SAME_MOMENT = 0.1  # steps between a reading and an input that belong to one poll
_RARE = 0.01  # chance that a whole log has so long a silence for want of a change
_FEW = 10  # rows, which show nothing
_REWRITTEN = 0.3  # share of an input's rows that repeat the last value, above which a clock writes them
_REGULAR = 0.95  # share of its rows that come a period apart, above which a clock writes them too


def period_of(times: Vector) -> float:
    return usual_gap(np.diff(times))


def with_unchanged(output: Rows) -> Rows:
    """Puts back the readings that a logger left out because they equal the one before, as Home Assistant does.

    Such a signal often moves by its last digit, but never stays. A silence counts as no change only if it is as short
    as chance would make it, and ends in no larger a move than one period brings.
    """
    moves, period = np.abs(np.diff(output.values[:, 0])), period_of(output.times)
    if not (period and (moves > 0).any()):
        return output
    periods = np.maximum(np.round(np.diff(output.times) / period), 1)
    smallest = (moves > 0) & (moves < 1.5 * moves[moves > 0].min())
    if smallest.sum() < _FEW * (1 + (moves == 0).sum()) or not 0 < (staying := (periods > 1).mean()) < 1:
        return output
    # A plant at rest stays more often than one that moves.
    staying = max(staying, (periods > 2).sum() / ((periods > 1).sum() + _FEW))
    longest = 1 + np.log(_RARE / len(output)) / np.log(staying)
    unchanged = (periods <= longest) & (moves <= np.nanmax(moves[periods == 1], initial=0) * (1 + 1e-6))
    copies = np.append(np.where(unchanged, periods, 1), 1).astype(int)
    source = np.repeat(np.arange(len(output)), copies)
    times = np.interp(np.arange(len(source)), np.cumsum(copies) - copies, output.times)
    return replace(output[source], times=times)


def on_one_step(outputs: Sequence[Rows], driving: Sequence[Rows], step: float | None) -> Rows:
    """A row for each reading of the slowest output, or one every `step`. Each signal's times must rise."""
    slowest = max(outputs, key=lambda each: period_of(each.times))
    times = slowest.times
    if step is None:
        step = period_of(times)
    elif (count := (times[-1] - times[0]) / step) > MAX_SAMPLES:
        raise InputError(f"data.step gives {count:,.0f} samples; safetrack handles up to {MAX_SAMPLES:,}.")
    else:
        times = times[0] + step * np.arange(int(count + 1e-6) + 1)
    columns = [_readings(each, times, step) for each in outputs] + [
        _held(each, times, step) for each in driving
    ]
    values = np.column_stack(columns)
    return replace(
        slowest[_nearest(slowest.times, times)], values=values, written=~np.isnan(values), times=times
    )


def _nearest(own: Vector, times: Vector) -> np.ndarray:
    return np.searchsorted((own[:-1] + own[1:]) / 2, times)


def _readings(output: Rows, times: Vector, step: float) -> Vector:
    """The nearest reading, if it is within half a step, or the time lies between two that follow each other."""
    nearest, following = _nearest(output.times, times), np.searchsorted(output.times, times)
    between = np.diff(output.times, prepend=-np.inf, append=np.inf)[following] <= (1 + JITTER) * step
    near = np.abs(output.times[nearest] - times) <= step / 2
    return np.where(near | between, output.values[nearest, 0], np.nan)


def _held(signal: Rows, times: Vector, step: float) -> Vector:
    """What acts from each time to the next: the value that is held, or the mean if it changes on the way."""
    own, values, ends = signal.times, signal.values[:, 0], np.append(times, times[-1] + step)
    period = _rewritten_every(signal, step)
    # A silence that passes over no row is judged with the outputs', by the time between the rows.
    rows_within = np.diff(_nearest(ends, own), append=len(ends) + 1) > 1
    lapsed = np.flatnonzero((np.diff(own, append=np.inf) > (1 + JITTER) * period) & rows_within)
    own, values = np.insert(own, lapsed + 1, own[lapsed] + period), np.insert(values, lapsed + 1, np.nan)
    closest = ends[_nearest(ends, own)]
    own = np.where(np.abs(own - closest) <= _SAME_MOMENT * step, closest, own)
    # Between two of these moments nothing changes.
    moments = np.union1d(ends, own[(own > ends[0]) & (own < ends[-1])])
    acting = np.append(np.nan, values)[np.searchsorted(own, moments[:-1], "right")]
    starts = np.searchsorted(moments, times)
    mean = np.add.reduceat(acting * np.diff(moments), starts) / np.diff(ends)
    is_constant = np.maximum.reduceat(acting, starts) == np.minimum.reduceat(acting, starts)
    return np.where(is_constant, acting[starts], mean)


def _rewritten_every(signal: Rows, step: float) -> float:
    """The period of a signal that a clock writes, whose silence is a gap. Infinite if it is written as it changes."""
    if len(gaps := np.diff(signal.times)) < 2:
        return np.inf
    period = period_of(signal.times)
    is_regular = (np.abs(gaps - period) <= JITTER * period).mean() > _REGULAR and period <= (
        1 + JITTER
    ) * step
    if is_regular or (np.diff(signal.values[:, 0]) == 0).mean() > _REWRITTEN:
        return float(np.quantile(gaps, 0.9, method="lower"))
    return np.inf
