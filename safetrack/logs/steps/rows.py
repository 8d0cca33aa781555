"""The signals of a sheet as numbers, with NaN wherever the file does not vouch for one."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from safetrack.logs.columns.cells import decimal_mark, read_column
from safetrack.logs.columns.marks import bad_rows, quality_columns, trajectory_column
from safetrack.logs.columns.times import read_times
from safetrack.logs.sheet import Notify, Sheet, Tag, is_gap, is_value, name_some
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Matrix, Vector

Flags = NDArray[np.bool_]
Numbers = NDArray[np.int64]

_FOOTER = 10  # rows, at the most


@dataclass(frozen=True)
class Rows:
    """Some signals, a column for each."""

    values: Matrix
    written: Flags  # whether each cell has anything in it
    times: Vector  # with no clock, the number of the row
    lines: Numbers
    trajectories: Numbers

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(getattr(self, each.name)[index] for each in fields(self)))

    def signal(self, column: int) -> Self:
        """The rows in which one column is written."""
        alone = replace(self, values=self.values[:, [column]], written=self.written[:, [column]])
        return alone[self.written[:, column] & ~np.isnan(self.times)]

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))


class RowReader:
    """Reads the signals of one file, and gathers what splits them, so that each cause gets one notice."""

    def __init__(self, sheet: Sheet, used: list[int], data: DataTable) -> None:
        """`used` are the columns of all the signals and times that will be read."""
        self._sheet, self._data = sheet, data
        self._mark = data.decimal or decimal_mark(sheet, used)
        self._label = trajectory_column(sheet, data, used)
        self._bad = [
            (judged, _bad_marks(sheet, j)) for j, judged in quality_columns(sheet, data, used).items()
        ]
        self._words: dict[int, str] = {}  # by line
        self._marks: dict[int, str] = {}
        self._trajectories: dict[str, int] = defaultdict(lambda: len(self._trajectories))

    def read(self, sheet: Sheet, columns: list[int], clock: list[int]) -> Rows:
        """Reads the columns from the file's sheet, or one with some of its rows."""
        lines = np.array([line for line, _ in sheet.rows], int)
        values = np.column_stack([read_column(sheet, column, self._mark) for column in columns])
        written = ~np.isnan(values)
        for row, index in np.argwhere(~written):
            if not is_gap(cell := sheet.rows[row][1][columns[index]]):
                written[row, index], self._words[int(lines[row])] = True, cell
        if (blank := np.isnan(values).all(axis=0)).any():
            raise sheet.error(None, columns[int(blank.argmax())], "it holds no number.")
        for judged, marks in self._bad:
            own = np.array([judged in (None, column) for column in columns])
            bad = np.isin(lines, list(marks)) & own.any()
            values[np.ix_(bad, own)] = np.nan
            self._marks |= {line: marks[line] for line in lines[bad].tolist()}
        times = read_times(sheet, clock, self._mark, self._data.day_first) if clock else np.arange(len(lines))
        labels = [""] * len(lines) if self._label is None else _carried_down(sheet.cells(self._label))
        trajectories = np.array([self._trajectories[each] for each in labels])
        return Rows(values, written, times.astype(float), lines, trajectories)

    def tell(self, notify: Notify) -> set[int]:
        """Returns the lines that need no other notice."""
        sheet = self._sheet
        for cause, found, remedy in (
            ("a word in place of a number", self._words, ""),
            ("bad quality", self._marks, " To keep those rows, set data.quality = []."),
        ):
            if lines := sorted(set(found) - set(sheet.ignored)):
                examples = list(dict.fromkeys(f'"{found[line][:40]}"' for line in lines))[:3]
                what = f"{cause} ({', '.join(examples)})"
                notify(f"{sheet.path.name}: {what} splits the trajectory at {name_some(lines)}.{remedy}")
        return {*self._words, *self._marks, *sheet.ignored}


def _bad_marks(sheet: Sheet, quality: int) -> dict[int, str]:
    """For each line that is marked as bad, its mark."""
    bad = compress(sheet.rows, bad_rows(sheet, quality))
    return {line: f"{sheet.name(quality)} = {cells[quality]}" for line, cells in bad}


def _carried_down(labels: list[str]) -> list[str]:
    """A spreadsheet may name an experiment in its first row alone."""
    for row in range(1, len(labels)):
        labels[row] = labels[row] or labels[row - 1]
    return labels


def rows_of_tag(tag: Tag) -> Sheet:
    """The tag's sheet, without a row of units or a footer."""
    return without_footer(without_units(tag.sheet, tag.clock, lambda _: None), tag.clock, lambda _: None)


def without_footer(sheet: Sheet, clock: list[int], notify: Notify) -> Sheet:
    """The sheet without the rows at the end, such as totals, whose time is a word."""
    rows = sheet.rows
    while clock and len(rows) > max(2, len(sheet.rows) - _FOOTER) and _is_word(rows[-1][1][clock[0]]):
        rows = rows[:-1]
    if lines := [line for line, _ in sheet.rows[len(rows) :]]:
        notify(f"{sheet.path.name}: leaving out {name_some(lines)} at the end, where the time is a word.")
    return replace(sheet, rows=rows)


def _is_word(cell: str) -> bool:
    return not (is_gap(cell) or cell[0].isdigit() or is_value(cell))


def without_units(sheet: Sheet, columns: Collection[int], notify: Notify) -> Sheet:
    first = [sheet.rows[0][1][column] for column in columns] if sheet.rows else []
    if all(map(is_gap, first)) or any(is_value(cell) or cell.lstrip("+-")[:1].isdigit() for cell in first):
        return sheet
    notify(f"{sheet.path.name}: line {sheet.rows[0][0]} has no numbers, and is taken for a row of units.")
    return replace(sheet, rows=sheet.rows[1:])
