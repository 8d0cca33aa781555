"""A first look at every column of a log, before any has a role. It refuses as little as it can."""

from contextlib import suppress

import numpy as np

from safetrack.logs.columns.cells import numbers_of
from safetrack.logs.columns.marks import bad_rows
from safetrack.logs.columns.times import read_times
from safetrack.logs.influence import is_held
from safetrack.logs.sheet import Sheet, is_gap
from safetrack.logs.steps import timeline
from safetrack.logs.steps.rows import Rows, rows_of_tag
from safetrack_common.errors import InputError
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Matrix, Vector


def of_table(sheet: Sheet, data: DataTable, qualities: dict[int, int | None]) -> Matrix:
    """The values in the order of the file, with NaN for what is no number.

    A column that is mostly empty keeps its last value.
    """
    values = np.column_stack([numbers_of(sheet, j, data.decimal) for j in range(len(sheet.header))])
    for quality, judged in qualities.items():
        values[bad_rows(sheet, quality), slice(None) if judged is None else judged] = np.nan
    for column, own in enumerate(values.T):
        if (written := ~np.array([is_gap(cell) for cell in sheet.cells(column)])).mean() < 0.6:
            own[:] = own[np.maximum.accumulate(np.arange(len(own)) * written)]
    return values


def in_order(sheet: Sheet, values: Matrix, clock: list[int], label: int | None, data: DataTable) -> Matrix:
    """Oldest first, with a gap between trajectories."""
    numbers = np.arange(len(values))
    times = numbers.astype(float)
    with suppress(InputError):  # reading the log proper will say why
        times = _times(sheet, clock, data) if clock else times
    labels = np.array([""] * len(values) if label is None else sheet.cells(label))
    trajectories = np.cumsum((labels != np.roll(labels, 1)) & (labels != ""))
    rows = Rows(values, ~np.isnan(values), times, numbers, trajectories)
    rows = timeline.in_order(rows, data.newest_first, lambda _: None)
    return np.insert(rows.values, np.flatnonzero(np.diff(rows.trajectories)) + 1, np.nan, axis=0)


def of_tags(sheet: Sheet, data: DataTable) -> Matrix:
    """Each tag's last value, at the times of the one that is read most often."""
    signals = {}
    for column, tag in sheet.tags.items():
        own = rows_of_tag(tag)
        if np.isfinite(values := numbers_of(own, tag.value, data.decimal)).sum() > 1:
            order = np.argsort(times := _times(own, tag.clock, data), kind="stable")[
                : np.isfinite(times).sum()
            ]
            signals[column] = times[order], values[order]
    moments = np.unique(
        max(signals.values(), key=lambda each: (not is_held(each[1]), len(each[0])), default=[[0]])[0]
    )
    # An input may be written just after the reading that it follows.
    moments = moments + np.diff(moments, append=moments[-1]) / 3
    table = np.full((len(moments), len(sheet.header)), np.nan)
    for column, (times, values) in signals.items():
        table[:, column] = np.append(np.nan, values)[np.searchsorted(times, moments, "right")]
    return table


def _times(sheet: Sheet, clock: list[int], data: DataTable) -> Vector:
    mark = data.decimal or ("," if any("," in cell for cell in sheet.sample(clock[-1])) else ".")
    return read_times(sheet, clock, mark, data.day_first)
