"""The signals of a sheet as numbers, with NaN wherever the file does not vouch for one."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from safetrack.logs.cells import read_column
from safetrack.logs.marks import bad_rows, quality_columns
from safetrack.logs.sheet import Notify, Sheet, Tag, is_gap, is_value, name_some
from safetrack.logs.times import read_times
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

    def __init__(self, data: DataTable, mark: str) -> None:
        self._data, self._mark = data, mark
        self._words: dict[int, str] = {}  # by line
        self._marks: dict[int, str] = {}
        self._trajectories: dict[str, int] = defaultdict(lambda: len(self._trajectories))

    def read(self, sheet: Sheet, columns: list[int], clock: list[int], label: int | None) -> Rows:
        """`label` is the column that names the trajectories."""
        lines = np.array([line for line, _ in sheet.rows], int)
        values = np.column_stack([read_column(sheet, column, self._mark) for column in columns])
        written = ~np.isnan(values)
        for row, index in np.argwhere(~written):
            if not is_gap(cell := sheet.rows[row][1][columns[index]]):
                written[row, index], self._words[int(lines[row])] = True, cell
        if (blank := np.isnan(values).all(axis=0)).any():
            raise sheet.error(None, columns[int(blank.argmax())], "it holds no number.")
        for quality, owner in quality_columns(sheet, self._data, {*columns, *clock}).items():
            if judged := [index for index, column in enumerate(columns) if owner in (None, column)]:
                bad = np.flatnonzero(bad_rows(sheet, quality))
                values[bad[:, None], judged] = np.nan
                self._marks |= {
                    int(lines[row]): f"{sheet.name(quality)} = {sheet.rows[row][1][quality]}" for row in bad
                }
        times = read_times(sheet, clock, self._mark, self._data.day_first) if clock else np.arange(len(lines))
        labels = [""] * len(lines) if label is None else _carried_down(sheet.cells(label))
        return Rows(
            values,
            written,
            times.astype(float),
            lines,
            np.array([self._trajectories[each] for each in labels]),
        )

    def tell(self, sheet: Sheet, notify: Notify) -> set[int]:
        """Returns the lines that need no other notice."""
        for cause, found, remedy in (
            ("a word in place of a number", self._words, ""),
            ("bad quality", self._marks, " To keep those rows, set data.quality = []."),
        ):
            if lines := sorted(set(found) - set(sheet.ignored)):
                examples = ", ".join(
                    f'"{each[:40]}"' for each in list(dict.fromkeys(map(found.get, lines)))[:3] if each
                )
                notify(
                    f"{sheet.path.name}: {cause} ({examples}) splits the trajectory at {name_some(lines)}.{remedy}"
                )
        return {*self._words, *self._marks, *sheet.ignored}


def _carried_down(labels: list[str]) -> list[str]:
    """A spreadsheet may name an experiment in its first row alone."""
    for row in range(1, len(labels)):
        labels[row] = labels[row] or labels[row - 1]
    return labels


def rows_of_tag(tag: Tag) -> Sheet:
    """Without a row of units or a footer."""
    return without_footer(without_units(tag.sheet, tag.clock, lambda _: None), tag.clock, lambda _: None)


def without_footer(sheet: Sheet, clock: list[int], notify: Notify) -> Sheet:
    """Without the rows at the end, such as totals, whose time is a word."""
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
