"""The rows of a log in order of time, each once, and which of them are one step apart."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from safetrack.logs.sheet import Notify, name_some
from safetrack.logs.steps import continuity
from safetrack.logs.steps.rows import Flags, Rows

_SHUFFLED = 0.2  # share of the rows that go against the others, above which they are in no order
_DATES = 1e8  # seconds, above which a time is a date


def in_order(rows: Rows, newest_first: bool | None, notify: Notify) -> Rows:
    """Oldest first. Rows are only sorted where that cannot mix two experiments whose clock starts anew."""
    gaps = np.diff(rows.times)[np.diff(rows.trajectories) == 0]
    falling = (gaps < 0).sum() / max(1, (np.abs(gaps) > 0).sum())
    if newest_first or (newest_first is None and falling > 1 - _SHUFFLED):
        if newest_first is None:
            notify(
                "its time falls, so it is read from the end. If it only counts down, set data.newest_first = false"
            )
        rows, falling = rows[::-1], 1 - falling
    if newest_first is not None and falling > 1 - _SHUFFLED:  # it counts down, or only numbers the rows
        return replace(rows, times=-rows.times)
    if not falling:
        return rows
    timed = rows[~np.isnan(rows.times)]
    keys = np.column_stack([timed.trajectories, timed.times, np.nan_to_num(timed.values, nan=np.inf)])
    first = np.unique(keys, axis=0, return_index=True)[1]
    merged = timed[first[np.lexsort((first, keys[first, 1], keys[first, 0]))]]
    step = np.median(np.abs(gaps[np.abs(gaps) > 0]))
    crowded = [(np.abs(np.diff(each.times)) < 0.75 * step).sum() for each in (rows, merged)]
    is_shuffled = _SHUFFLED < falling < 1 - _SHUFFLED and len(np.unique(keys[:, :2], axis=0)) == len(merged)
    if (crowded[1] > crowded[0] and not is_shuffled) or (np.diff(merged.lines) == 1).all():
        return rows
    if copies := np.setdiff1d(timed.lines, merged.lines).tolist():
        notify(f"leaving out {name_some(copies)}, where the time and the values are those of another row")
    if len(set(np.sign(np.diff(merged.lines)))) > 1:
        notify("its rows are read in order of time")
    return merged


def within(rows: Rows, spans: list[tuple[float, float]]) -> Flags:
    inside = np.zeros(len(rows), bool)
    for start, end in spans:
        inside |= (rows.times >= start) & (rows.times <= end)
    return inside


def without_spans(rows: Rows, spans: list[tuple[float, float]]) -> Rows:
    """The rows, with no value in these spans of time."""
    return replace(rows, values=np.where(within(rows, spans)[:, None], np.nan, rows.values))


def tell_spans(spans: list[tuple[float, float]], notify: Notify) -> None:
    for start, end in spans[:3]:
        notify(
            f"the time from {_shown(start)} to {_shown(end)} occurs twice, as when the clocks go back. Which rows came "
            "first is unknown, so they are left out. To keep them, export in UTC; or if they are two experiments, "
            "number them in a column, and name it in data.trajectory"
        )


def _shown(time: float) -> str:
    return (
        f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}"
        if _DATES < time < 100 * _DATES
        else f"{time:g}"
    )


def by_the_clock(rows: Rows, linked: Flags, notify: Notify) -> tuple[float, Flags, Flags]:
    """The step, the rows that still lead to the next, and those of which the next is a copy."""
    gaps, same = np.diff(rows.times), continuity.repeats(rows.values, linked)
    doubled = same & (gaps == 0)
    if continuity.is_coarse(gaps, same, linked):
        step, jumps = continuity.coarse_jumps(gaps, linked)
        doubled[:] = False
        notify(f"the stamps repeat, so the rows are taken to be {step:.3g} apart")
    elif rounded := continuity.rounded_jumps(gaps, linked & ~doubled):
        step, jumps = rounded
        notify(f"the stamps are rounded, and skip regularly, so the rows are taken to be {step:.3g} apart")
    else:
        step, jumps = continuity.jumps(gaps, linked & ~doubled)
    if jumps.any():
        lines = name_some(rows.lines[1:][jumps].tolist())
        notify(f"a jump in the time, whose usual step is {step:.4g}, splits the trajectory at {lines}")
    if jumps.sum() > max(10, 0.1 * linked.sum()) and (gaps[linked] >= 0).all():
        longer = float(f"{1.05 * np.quantile(gaps[linked], 0.98):.2g}")
        notify(
            f"its rows come at uneven times. With data.step = {longer:g}, each step takes the reading nearest to it"
        )
    return step, linked & ~jumps, doubled
