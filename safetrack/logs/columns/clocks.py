"""Which columns of a log tell the time."""

import re
from dataclasses import replace

import numpy as np

from safetrack.logs import vocabulary
from safetrack.logs.columns.cells import numbers_of
from safetrack.logs.sheet import Sheet, looks_like_stamp, plain
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Vector

_SHORT_NAME = re.compile(r"(t|k|step)(\W.*)?")
_DAY = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{2,4}( 00:00:00)?")
_EVEN = 0.8  # share of a time's steps that are the usual one, if it restarts with each short trajectory
_STEADY = 0.95  # share of an uneven time's steps that go one way
_EPOCH = 1e9  # Unix time has been above this since 2001, and hardly any signal is


def time_columns(data: DataTable) -> list[Column]:
    return data.time if isinstance(data.time, list) else [data.time] if data.time else []


def guess_time(sheet: Sheet, taken: set[int], mark: str | None) -> list[int]:
    """Finds the time column by its stamps or its name; else Unix time, a column that falls evenly, or a first one
    that rises evenly.
    """
    free = [j for j in range(len(sheet.header)) if j not in taken]
    stamped = [j for j in free if is_stamped(sheet, j)]
    days = [j for j in stamped if _most(sheet, j, _DAY)]
    # The start and the end of a query are stamps too, but never change.
    moving = [j for j in stamped if j not in days and len(set(sheet.sample(j))) > 2] or [
        j for j in stamped if j not in days
    ]
    named = [j for j in free if _is_called_time(sheet, j) or _SHORT_NAME.fullmatch(plain(sheet.header[j]))]
    named = [j for j in named if j in moving or (j not in stamped and _runs_like_time(sheet, j, mark))]
    # A column that only counts the rows says less than any clock.
    found = sorted(named + moving, key=lambda j: plain(sheet.header[j]) in ("k", "step"))
    if found:
        return [*days[:1], found[0]] if _most(sheet, found[0], re.compile(r"\d+:.*")) else found[:1]
    if days:
        return days[:1]
    even = {j: own for j in free if _is_steady(sheet, j, mark) and _is_even(own := _values(sheet, j, mark))}
    unix = [j for j, own in even.items() if np.median(own) > _EPOCH]
    falling = [j for j, own in even.items() if own[-1] < own[0] and counts(own)]
    return (unix or falling or [j for j in free[:1] if counts(_values(sheet, j, mark))])[:1]


def _is_steady(sheet: Sheet, column: int, mark: str | None) -> bool:
    """Whether a sample of it mostly goes one way, which spares reading each signal whole."""
    steps = np.diff(_values(replace(sheet, rows=sheet.sampled_rows), column, mark))
    return bool(abs(np.sign(steps).sum()) > _EVEN * len(steps))


def _is_even(values: Vector) -> bool:
    steps = np.diff(values)
    steps = steps[steps != 0]
    return len(steps) > 0 and bool(
        (np.abs(steps - (usual := np.median(steps))) < 0.5 * abs(usual)).mean() > _EVEN
    )


def is_stamped(sheet: Sheet, column: int) -> bool:
    cells = [cell for cell in sheet.sample(column) if cell]
    return sum(map(looks_like_stamp, cells)) > len(cells) / 2


def is_clock(sheet: Sheet, column: int, mark: str | None) -> bool:
    """Whether it has stamps, or is called a time and runs like one."""
    if is_stamped(sheet, column):
        return True
    if _is_called_time(sheet, column):
        return _runs_like_time(sheet, column, mark)
    # T1 is as often a temperature, which may rise all through a step test.
    is_t = vocabulary.words(sheet.header[column])[:1] == ["t"]
    return is_t and _is_steady(sheet, column, mark) and counts(_values(sheet, column, mark))


def _most(sheet: Sheet, column: int, pattern: re.Pattern[str]) -> bool:
    cells = [cell for cell in sheet.sample(column) if cell]
    return sum(bool(pattern.fullmatch(cell)) for cell in cells) > len(cells) * _EVEN


def _is_called_time(sheet: Sheet, column: int) -> bool:
    return vocabulary.has_word(sheet.header[column], vocabulary.TIME) or plain(
        sheet.header[column]
    ).startswith("time")


def _runs_like_time(sheet: Sheet, column: int, mark: str | None) -> bool:
    """A name is not enough: T is as often a temperature. A time keeps its direction, or its step."""
    values = _values(sheet, column, mark)
    steps = np.diff(values)
    steps = steps[steps != 0]
    if not len(steps) or plain(sheet.header[column]).startswith(("time", "dat")):
        return bool(len(values))
    return _is_even(values) or bool((steps * np.median(steps) > 0).mean() > _STEADY)


def _values(sheet: Sheet, column: int, mark: str | None) -> Vector:
    values = numbers_of(sheet, column, mark)
    return np.asarray(values[~np.isnan(values)])


def counts(values: Vector) -> bool:
    """Whether they rise, or fall, evenly."""
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) else 0
    return bool((np.abs(steps - usual) < 0.2 * abs(usual)).sum() > 0.9 * len(steps))
