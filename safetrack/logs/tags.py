"""Exports in which each signal has its own times: a row for each tag and time, or a time column for each tag."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from safetrack.logs import vocabulary
from safetrack.logs.cells import numbers_of
from safetrack.logs.clocks import guess_time, is_clock, is_stamped, time_columns
from safetrack.logs.marks import quality_columns, trajectory_column
from safetrack.logs.sheet import Row, Sheet, Tag, is_value, looks_numeric, plain
from safetrack.logs.vocabulary import has_word, words
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable


def with_tags(sheet: Sheet, wanted: Sequence[Column], data: DataTable) -> Sheet:
    """The sheet with its tags for columns, or as it is if it has a row for each step."""
    if len(sheet.rows) < 2:
        return sheet
    signals = {plain(each) for each in wanted if isinstance(each, str)}
    is_wide = data.tag is None and not signals.isdisjoint(map(plain, sheet.header))
    if not is_wide and (tags := _in_rows(sheet, data)):
        return Sheet(
            sheet.path,
            sheet.separator,
            None,
            [tag.name for tag in tags],
            [],
            sheet.ignored,
            dict(enumerate(tags)),
        )
    return replace(sheet, tags=_in_columns(sheet, wanted, data))


def _in_rows(sheet: Sheet, data: DataTable) -> list[Tag]:
    """A row for each tag and time."""
    columns = range(len(sheet.header))
    untimed = [j for j in columns if not is_stamped(sheet, j)]
    numeric = [j for j in untimed if _holds_values(sheet, j)]
    texts = [j for j in untimed if j not in numeric and any(sheet.sample(j))]
    numbered = [j for j in numeric if "".join(words(sheet.header[j])) in vocabulary.TAG_NUMBER]
    if not (texts or numbered or data.tag):
        return []
    clock = [sheet.column(each) for each in time_columns(data)] or guess_time(sheet, set(), data.decimal)
    marks = {*clock, *quality_columns(sheet, data, clock), trajectory_column(sheet, data, clock)}
    if data.tag is None:
        naming = _naming(sheet, [j for j in texts + numbered if j not in marks])
    else:
        naming = [sheet.column(each) for each in (data.tag if isinstance(data.tag, list) else [data.tag])]
    if not naming:
        return []
    rows: dict[str, list[Row]] = defaultdict(list)
    for line, cells in sheet.rows:
        if name := ".".join(filter(None, (cells[j] for j in naming))):
            rows[f"tag{name.removesuffix('.0')}" if is_value(name) and naming[0] in numeric else name].append(
                (line, cells)
            )
    parts = {name: replace(sheet, rows=rows[name]) for name in sorted(rows)}
    holders = [
        j for j in numeric if j not in marks and j not in naming and not is_clock(sheet, j, data.decimal)
    ]
    if data.value is not None:
        holders = [sheet.column(data.value)]
    elif (named := [j for j in holders if _is_called_value(sheet, j)]) and (
        data.tag or _is_called_tag(sheet, naming[0]) or "_value" in sheet.header
    ):
        holders = named
    else:
        holders = [j for j in holders if any(len(set(part.cells(j))) > 1 for part in parts.values())]
        if len(holders) != 1 and data.tag is None and not _take_turns(sheet, naming[0]):
            return []
        if len(holders) != 1:
            raise InputError(
                f"{sheet.path.name} has a row for each tag in {sheet.name(naming[0])}, but which column holds their "
                "values is unclear. Name it in data.value, or name the columns of a table with a row for each step."
            )
    if not clock:
        raise InputError(
            f"{sheet.path.name} has a row for each tag in {sheet.name(naming[0])}, but no time that we know. "
            "Name its column in data.time."
        )
    # A historian may keep whole numbers and fractions in two columns.
    return [
        Tag(name, part, max(holders, key=lambda j: _share_of_values(part, j)), clock)
        for name, part in parts.items()
    ]


def _holds_values(sheet: Sheet, column: int) -> bool:
    """Among the values of many tags, most may be words. And a tag may be called like a value, as "heat" is."""
    if _is_called_tag(sheet, column):
        return any(map(looks_numeric, sheet.sample(column)))
    return _share_of_values(sheet, column) > 0.3 or _is_called_value(sheet, column)


def _take_turns(sheet: Sheet, column: int) -> bool:
    """Whether its text changes in most rows, as a remark or a mode does not."""
    return sum(first != second for first, second in pairwise(sheet.cells(column))) > len(sheet.rows) / 2


def _share_of_values(sheet: Sheet, column: int) -> float:
    return float(np.mean([is_value(cell) for cell in sheet.sample(column)]))


def _is_called_value(sheet: Sheet, column: int) -> bool:
    return has_word(sheet.header[column], vocabulary.VALUE) and not _is_called_tag(sheet, column)


def _is_called_tag(sheet: Sheet, column: int) -> bool:
    return has_word(sheet.header[column], vocabulary.TAG)


def _naming(sheet: Sheet, columns: list[int]) -> list[int]:
    """The fewest that tell the tags apart. Only in InfluxDB's export is no column of text a mere remark."""
    counts = {
        j: len(set(filter(None, sheet.cells(j))))
        for j in columns
        if all(sheet.sample(j)) or _is_called_tag(sheet, j)
    }
    varying = sorted(
        (j for j, count in counts.items() if 1 < count <= len(sheet.rows) / 2),
        key=lambda j: (-counts[j], not _is_called_tag(sheet, j)),
    )
    if "_value" not in sheet.header:
        varying = [j for j in varying if _is_called_tag(sheet, j)] or sorted(varying)[:1]
    chosen: list[int] = []
    apart = 1
    for column in varying:
        if (
            count := len(
                {tuple(cells[j] for j in (*chosen, column)) for _, cells in sheet.rows if any(cells)}
            )
        ) > apart:
            chosen, apart = [*chosen, column], count
    return chosen


def _in_columns(sheet: Sheet, wanted: Sequence[Column], data: DataTable) -> dict[int, Tag]:
    """A time column for each tag, on its left, or named after it."""
    columns = range(len(sheet.header))
    named = {each - 1 if isinstance(each, int) else sheet.find(each) for each in wanted}
    if len(timed := [j for j in columns if j not in named and is_clock(sheet, j, data.decimal)]) < 2:
        return {}
    qualities = quality_columns(sheet, data, timed)
    signals = [j for j in columns if j not in timed and j not in qualities]
    # Side by side, two are a date and a clock time, or the same time twice.
    groups = [list(group) for is_time, group in groupby(columns, timed.__contains__) if is_time]
    clocks = {sheet.namesake(j, signals): [j] for j in timed}
    if None in clocks or len(clocks) < len(timed):
        clocks = {}
        for group in groups:
            clock = guess_time(sheet, set(columns) - set(group), data.decimal) or group[:1]
            clocks |= {j: clock for j in signals if j > group[-1]}
    # A second clock does not matter if the signals and the time that the user named have nothing to do with it.
    all_named = bool(named and data.time) and None not in named
    distinct = {tuple(clock) for j, clock in clocks.items() if j in named or not all_named}
    if len({tuple(sheet.cells(clock[-1])) for clock in distinct}) < 2 or not _are_alike(
        sheet, distinct, data
    ):
        return {}
    return {
        j: Tag(_shared_name(sheet, j, clock[0]), sheet, j, clock)
        for j, clock in clocks.items()
        if j is not None
    }


def _are_alike(sheet: Sheet, clocks: set[tuple[int, ...]], data: DataTable) -> bool:
    """Whether they tell the same time: all in stamps, or in numbers that mostly overlap, and so have one unit."""
    if any(stamped := [is_stamped(sheet, clock[0]) for clock in clocks]):
        return all(stamped)
    times = [numbers_of(sheet, clock[0], data.decimal) for clock in clocks]
    starts, ends = [np.nanmin(each) for each in times], [np.nanmax(each) for each in times]
    return bool(min(ends) - max(starts) > (max(ends) - min(starts)) / 4)


def _shared_name(sheet: Sheet, value: int, clock: int) -> str:
    """Of "heater ValueY" and "heater Time", heater."""
    return sheet.stem(value) if sheet.stem(value) == sheet.stem(clock) else sheet.header[value]
