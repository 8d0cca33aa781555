"""Exports in which each signal has its own times: a row for each tag and time, or a time column for each tag."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from safetrack.logs import vocabulary
from safetrack.logs.columns.cells import numbers_of
from safetrack.logs.columns.clocks import guess_time, is_clock, is_stamped, time_columns
from safetrack.logs.columns.marks import quality_columns, trajectory_column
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
        names = [tag.name for tag in tags]
        return replace(sheet, header_line=None, header=names, rows=[], tags=dict(enumerate(tags)))
    return replace(sheet, tags=_in_columns(sheet, wanted, data))


def _in_rows(sheet: Sheet, data: DataTable) -> list[Tag]:
    """A row for each tag and time."""
    untimed = [j for j in range(len(sheet.header)) if not is_stamped(sheet, j)]
    numeric = [j for j in untimed if _holds_values(sheet, j) and not _numbers_tags(sheet, j)]
    texts = [j for j in untimed if j not in numeric and any(sheet.sample(j))]
    if not (texts or data.tag):
        return []
    clock = [sheet.column(each) for each in time_columns(data)] or guess_time(sheet, set(), data.decimal)
    marks = {*clock, *quality_columns(sheet, data, clock), trajectory_column(sheet, data, clock)}
    naming = [sheet.column(each) for each in tag_columns(data)] or _naming(sheet, sorted(set(texts) - marks))
    if not naming:
        return []
    rows = _rows_by_tag(sheet, naming)
    free = [j for j in numeric if j not in {*marks, *naming} and not is_clock(sheet, j, data.decimal)]
    holders = _holders(sheet, free, naming[0], rows, data)
    if not holders and data.tag is None and not _take_turns(sheet, naming[0]):
        return []
    layout = f"{sheet.path.name} has a row for each tag in {sheet.name(naming[0])}"
    if not holders:
        raise InputError(
            f"{layout}, but which column holds their values is unclear. Name it in data.value, or name the columns "
            "of a table with a row for each step."
        )
    if not clock:
        raise InputError(f"{layout}, but no time that we know. Name its column in data.time.")
    return [_tag(name, replace(sheet, rows=rows[name]), holders, clock) for name in sorted(rows)]


def tag_columns(data: DataTable) -> list[Column]:
    return data.tag if isinstance(data.tag, list) else [data.tag] if data.tag else []


def _rows_by_tag(sheet: Sheet, naming: list[int]) -> dict[str, list[Row]]:
    """The tag 7 is called tag7, since a bare number is a column's position."""
    rows: dict[str, list[Row]] = defaultdict(list)
    for row in sheet.rows:
        if name := ".".join(filter(None, (row[1][j] for j in naming))):
            rows[
                f"tag{name.removesuffix('.0')}" if name[0].isdigit() and looks_numeric(name) else name
            ].append(row)
    return rows


def _holders(
    sheet: Sheet, free: list[int], naming: int, rows: dict[str, list[Row]], data: DataTable
) -> list[int]:
    """The columns of the tags' values: by name, or the only one that changes within a tag."""
    if data.value is not None:
        return [sheet.column(data.value)]
    named = [j for j in free if _is_called_value(sheet, j)]
    if named and (data.tag or _is_called_tag(sheet, naming) or _is_from_influx(sheet)):
        return named
    changing = [j for j in free if any(len({cells[j] for _, cells in own}) > 1 for own in rows.values())]
    return changing if len(changing) == 1 else []


def _tag(name: str, sheet: Sheet, holders: list[int], clock: list[int]) -> Tag:
    """One tag, whose column of values is renamed after it for messages.

    A historian may keep whole numbers and fractions in two columns.
    """
    value = max(holders, key=lambda j: _share_of_values(sheet, j))
    header = [name if j == value else each for j, each in enumerate(sheet.header)]
    return Tag(name, replace(sheet, header=header), value, clock)


def _is_from_influx(sheet: Sheet) -> bool:
    return "_value" in sheet.header


def _numbers_tags(sheet: Sheet, column: int) -> bool:
    return "".join(words(sheet.header[column])) in vocabulary.TAG_NUMBER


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
    if not _is_from_influx(sheet):
        varying = [j for j in varying if _is_called_tag(sheet, j)] or sorted(varying)[:1]

    def kinds(columns: list[int]) -> int:
        return len({tuple(cells[j] for j in columns) for _, cells in sheet.rows if any(cells)})

    chosen = varying[:1]
    for column in varying[1:]:
        if kinds([*chosen, column]) > kinds(chosen):
            chosen.append(column)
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
    differ = len({tuple(sheet.cells(clock[-1])) for clock in distinct}) > 1
    if not (differ and _are_alike(sheet, distinct, data)):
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
    """The name that two columns share: "heater", for "heater ValueY" and "heater Time"."""
    return sheet.stem(value) if sheet.stem(value) == sheet.stem(clock) else sheet.header[value]
