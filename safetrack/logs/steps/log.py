"""One file as a log: its signals at one step, and which rows lead to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from safetrack.logs.columns.clocks import time_columns
from safetrack.logs.samples import Place
from safetrack.logs.sheet import Notify, Sheet, name_some
from safetrack.logs.steps import continuity, timeline
from safetrack.logs.steps.aligning import aligned
from safetrack.logs.steps.rows import Flags, RowReader, Rows, rows_of_tag, without_footer, without_units
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Matrix

_SPARSE = 0.4  # share of a column's cells. If more are empty, it has its own times; fewer are gaps
_FEW = 10  # empty cells, which are gaps in however short a log


@dataclass(frozen=True)
class Log:
    measured: Matrix  # states, or outputs
    inputs: Matrix
    linked: Flags  # whether each row but the last leads to the next
    step: float | None  # by the time column
    places: list[Place]
    disturbances: Matrix

    @property
    def values(self) -> Matrix:
        return np.hstack([self.measured, self.inputs, self.disturbances])


def read_log(
    sheet: Sheet,
    measured: list[Column],
    inputs: list[Column],
    data: DataTable,
    notify: Notify,
    disturbances: Sequence[Column] = (),
) -> Log:
    p, m = len(measured), len(inputs)
    columns = [sheet.column(each) for each in (*measured, *inputs, *disturbances)]
    reading = _Reading(sheet, columns, p, data, notify)
    rows = reading.of_tags() if sheet.tags else reading.of_table()
    rows, linked, step = reading.steps(rows, reading.linked(rows))
    y, u, d = np.hsplit(rows.values, [p, p + m])
    # Each row takes the next one's inputs, unless a gap lies between them.
    for _ in range(min(data.input_lag or 0, len(rows))):
        u = np.vstack([np.where(linked[:, None], u[1:], np.nan), np.full(m, np.nan)])
        linked = linked & ~np.isnan(u[:-1]).any(axis=1)
    places = [(sheet.path.name, line) for line in rows.lines.tolist()]
    return Log(np.array(y), np.array(u), linked, step, places, d)


class _Reading:
    """The stages of reading some columns of a sheet, of which the first p are measured."""

    def __init__(self, sheet: Sheet, columns: list[int], p: int, data: DataTable, notify: Notify) -> None:
        self.sheet, self.columns, self.p, self.data, self.notify = sheet, columns, p, data, notify
        self.clock = [] if sheet.tags else [sheet.column(each) for each in time_columns(data)]
        self.explained: set[int] = set()  # the lines whose gaps have had their notice
        self.told: set[str] = set()
        used = columns + self.clock
        if twice := [column for column in used if used.count(column) > 1]:
            raise sheet.error(sheet.header_line, twice[0], "it is named twice. A column has one role.")

    def tell(self, text: str) -> None:
        """Gives a notice once, though it may hold for each tag."""
        if text not in self.told:
            self.notify(f"{self.sheet.path.name}: {text}.")
        self.told.add(text)

    def of_table(self) -> Rows:
        """Where the signals share one time."""
        sheet = without_footer(without_units(self.sheet, self.columns, self.notify), self.clock, self.notify)
        if len(sheet.rows) < 2:
            raise InputError(f"{sheet.path.name} has fewer than two rows of data, so it shows no step.")
        reader = RowReader(sheet, self.columns + self.clock, self.data)
        rows = reader.read(sheet, self.columns, self.clock)
        self.explained = reader.tell(self.notify)
        rows = timeline.in_order(rows, self.data.newest_first, self.tell)
        goes_on = np.append(np.diff(rows.trajectories) == 0, False)
        empty = (~rows.written[goes_on & rows.written.any(axis=1)]).sum(axis=0)
        if self.data.step is not None or empty.max() > max(_FEW, _SPARSE * goes_on.sum()):
            begins = np.append(False, ~goes_on[:-1] | (np.diff(rows.times) < 0))
            rows = replace(rows, trajectories=np.cumsum(begins))
            return self._aligned([rows.signal(index) for index in range(len(self.columns))])
        spans = continuity.doubled_spans(rows.times, rows.values)
        timeline.tell_spans(spans, self.tell)
        self.explained |= set(rows.lines[timeline.within(rows, spans)].tolist())
        return timeline.without_spans(rows, spans)

    def of_tags(self) -> Rows:
        """The signals at one step, from an export in which each tag has its own times."""
        sheet = self.sheet
        if untimed := [column for column in self.columns if column not in sheet.tags]:
            raise sheet.error(
                None, untimed[0], "each tag of this log has a time column, but this is none of them."
            )
        tags = [sheet.tags[column] for column in self.columns]
        source = replace(
            tags[0].sheet, rows=sorted(dict(row for tag in tags for row in tag.sheet.rows).items())
        )
        reader = RowReader(source, sorted({j for tag in tags for j in (tag.value, *tag.clock)}), self.data)
        signals = []
        for tag in tags:
            rows = reader.read(rows_of_tag(tag), [tag.value], tag.clock)
            # One with a time and no value stays: it says that there is none.
            rows = rows[~np.isnan(rows.times)]
            signals.append(timeline.in_order(rows, self.data.newest_first, self.tell))
        self.explained = reader.tell(self.notify)
        return self._aligned(signals)

    def _aligned(self, signals: list[Rows]) -> Rows:
        names = [self.sheet.name(column) for column in self.columns]
        if len(set(names)) < len(names):  # as where each tag's column is called Value
            names = [f"column {column + 1}" for column in self.columns]
        named = dict(zip(names, signals, strict=True))
        rows = aligned(named, self.p, self.data.step, self.explained, self.tell)
        self.explained |= set(rows.lines.tolist())
        return rows

    def linked(self, rows: Rows) -> Flags:
        """Whether each row leads to the next, as far as the cells tell."""
        linked, unknown = np.diff(rows.trajectories) == 0, np.isnan(rows.values)
        empty = unknown[:, : self.p].any(axis=1) | np.isnan(rows.times)
        empty_input = unknown.any(axis=1) & np.append(linked, False)  # a last row needs no input
        if lines := sorted(set(rows.lines[empty | empty_input].tolist()) - self.explained):
            self.tell(f"an empty cell splits the trajectory at {name_some(lines)}")
        return np.asarray(linked & ~(empty[:-1] | empty[1:] | empty_input[:-1]))

    def steps(self, rows: Rows, linked: Flags) -> tuple[Rows, Flags, float | None]:
        """The rows without those written twice; which of them lead to the next, with no jump in time; and the step."""
        if (self.clock or self.sheet.tags) and linked.any():
            if not (gaps := np.diff(rows.times)[linked]).max() > 0:
                fault = "does not rise" if gaps.any() else "never changes"
                column = (self.clock or self.columns)[0]
                raise self.sheet.error(None, column, f"the time {fault}. Name another data.time, or none.")
            step, linked, doubled = timeline.by_the_clock(rows, linked, self.tell)
            why = "with the same stamp"
        else:
            step, doubled = None, continuity.echoes(rows.values, linked)
            why = "while the plant moves. Set data.time if they are steps of their own"
        if lines := rows.lines[1:][doubled].tolist():
            self.tell(f"leaving out {name_some(lines)}, where the row before is repeated {why}")
        return rows[np.append(True, ~doubled)], linked[~doubled], step
