"""One file as a log: its signals at one step, and which rows lead to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from safetrack.logs import continuity, timeline
from safetrack.logs.cells import decimal_mark
from safetrack.logs.clocks import time_columns
from safetrack.logs.marks import trajectory_column
from safetrack.logs.resampling import on_one_step, period_of, with_unchanged
from safetrack.logs.rows import Flags, RowReader, Rows, rows_of_tag, without_footer, without_units
from safetrack.logs.samples import Place
from safetrack.logs.sheet import Notify, Sheet, name_some
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Matrix

SAME_STEP = 1.1  # ratio between two steps that still counts as equal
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
    columns, p, m = (
        [sheet.column(each) for each in (*measured, *inputs, *disturbances)],
        len(measured),
        len(inputs),
    )
    clock = [] if sheet.tags else [sheet.column(each) for each in time_columns(data)]
    if twice := [column for column in columns + clock if (columns + clock).count(column) > 1]:
        raise sheet.error(sheet.header_line, twice[0], "it is named twice. A column has one role.")
    told: set[str] = set()

    def tell(text: str) -> None:
        """Once, though it may hold for each tag."""
        if text not in told:
            notify(f"{sheet.path.name}: {text}.")
        told.add(text)

    if sheet.tags:
        rows, explained = _of_tags(sheet, columns, p, data, notify, tell)
    else:
        sheet = without_footer(without_units(sheet, columns, notify), clock, notify)
        rows, explained = _of_table(sheet, columns, clock, p, data, notify, tell)
    linked = np.diff(rows.trajectories) == 0
    unknown = np.isnan(rows.values)
    empty = unknown[:, :p].any(axis=1) | np.isnan(rows.times)
    empty_input = unknown.any(axis=1) & np.append(linked, False)  # a last row needs no input
    if lines := sorted(set(rows.lines[empty | empty_input].tolist()) - explained):
        tell(f"an empty cell splits the trajectory at {name_some(lines)}")
    linked &= ~(empty[:-1] | empty[1:] | empty_input[:-1])

    if (clock or sheet.tags) and linked.any():
        if not np.diff(rows.times)[linked].any():
            raise sheet.error(
                None, (clock or columns)[0], "the time never changes. Name another data.time, or none."
            )
        step, linked, doubled = timeline.by_the_clock(rows, linked, tell)
        if not step > 0:
            raise sheet.error(
                None, (clock or columns)[0], "the time does not rise. Sort the rows from old to new."
            )
        why = "with the same stamp"
    else:
        step, doubled = None, continuity.echoes(rows.values, linked)
        why = "while the plant moves. Set data.time if they are steps of their own"
    if doubled.any():
        tell(
            f"leaving out {name_some(rows.lines[1:][doubled].tolist())}, where the row before is repeated {why}"
        )
    rows, linked = rows[np.append(True, ~doubled)], linked[~doubled]
    y, u, d = np.hsplit(rows.values, [p, p + m])
    for _ in range(
        min(data.input_lag or 0, len(rows))
    ):  # each row takes the next one's, unless a gap lies between
        u = np.vstack([np.where(linked[:, None], u[1:], np.nan), np.full(m, np.nan)])
        linked = linked & ~np.isnan(u[:-1]).any(axis=1)
    places = [(sheet.path.name, line) for line in rows.lines.tolist()]
    return Log(np.array(y), np.array(u), linked, step, places, d)


def _of_table(
    sheet: Sheet, columns: list[int], clock: list[int], p: int, data: DataTable, notify: Notify, tell: Notify
) -> tuple[Rows, set[int]]:
    """The rows of a table with one time, and the lines whose gaps have had their notice."""
    if len(sheet.rows) < 2:
        raise InputError(f"{sheet.path.name} has fewer than two rows of data, so it shows no step.")
    reader = RowReader(data, data.decimal or decimal_mark(sheet, columns + clock))
    rows = reader.read(sheet, columns, clock, trajectory_column(sheet, data, columns + clock))
    explained = reader.tell(sheet, notify)
    rows = timeline.in_order(rows, data.newest_first, tell)
    goes_on = np.append(np.diff(rows.trajectories) == 0, False)
    empty = (~rows.written[goes_on & rows.written.any(axis=1)]).sum(axis=0)
    if data.step is not None or empty.max() > max(_FEW, _SPARSE * goes_on.sum()):
        begins = np.append(False, ~goes_on[:-1] | (np.diff(rows.times) < 0))
        rows = replace(rows, trajectories=np.cumsum(begins))
        signals = {sheet.name(column): rows.signal(index) for index, column in enumerate(columns)}
        return _aligned(signals, p, data.step, explained, tell), set(rows.lines.tolist())
    spans = continuity.doubled_spans(rows.times, rows.values)
    timeline.tell_spans(spans, tell)
    kept = timeline.without_spans(rows, spans)
    return kept, explained | set(
        rows.lines[(np.isnan(kept.values) & ~np.isnan(rows.values)).any(axis=1)].tolist()
    )


def _of_tags(
    sheet: Sheet, columns: list[int], p: int, data: DataTable, notify: Notify, tell: Notify
) -> tuple[Rows, set[int]]:
    """The same where each signal has its own times."""
    if untimed := [column for column in columns if column not in sheet.tags]:
        raise sheet.error(
            None, untimed[0], "the tags of this log each have a time column, but this is none of them."
        )
    tags = [sheet.tags[column] for column in columns]
    rows = sorted({line: (line, cells) for tag in tags for line, cells in tag.sheet.rows}.values())
    used = sorted({column for tag in tags for column in (tag.value, *tag.clock)})
    source = replace(tags[0].sheet, rows=rows)
    reader, label = (
        RowReader(data, data.decimal or decimal_mark(source, used)),
        trajectory_column(source, data, used),
    )
    signals = {}
    for column, tag in zip(columns, tags, strict=True):
        own = rows_of_tag(tag)
        header = [
            sheet.name(column) if j == tag.value and not sheet.rows else name
            for j, name in enumerate(own.header)
        ]
        read = reader.read(replace(own, header=header), [tag.value], tag.clock, label)
        # A row of its own with no value says that there is none.
        read = replace(read, written=np.ones_like(read.written)).signal(0)
        signals[sheet.name(column)] = timeline.in_order(read, data.newest_first, tell)
    return _aligned(signals, p, data.step, reader.tell(sheet, notify), tell), {line for line, _ in rows}


def _aligned(signals: dict[str, Rows], p: int, step: float | None, explained: set[int], tell: Notify) -> Rows:
    """Each trajectory at one step. The first p signals are measured."""
    names, parts, filled = list(signals), [], dict.fromkeys(list(signals)[:p], 0)
    for trajectory in np.unique(signals[names[0]].trajectories):
        own = [each[each.trajectories == trajectory] for each in signals.values()]
        if not (all(map(len, own)) and all(np.ptp(each.times) for each in own[:p])):
            continue
        spans = [
            span for each in own[:p] for span in continuity.doubled_spans(each.times, each.values, sort=True)
        ]
        timeline.tell_spans(spans, tell)
        own = [_last_at_each_time(timeline.without_spans(each, spans)) for each in own]
        for index, name in enumerate(filled):
            if step is not None and SAME_STEP * step < (period := period_of(own[index].times)):
                raise InputError(
                    f"data.step is {step:g}, but {name} is only read every {period:g}. Raise it to that."
                )
            filled[name] += len(whole := with_unchanged(own[index])) - len(own[index])
            own[index] = whole
        parts.append(on_one_step(own[:p], own[p:], step))
    if not parts or not (known := ~np.isnan((rows := Rows.joined(parts)).values).any(axis=1)).any():
        raise InputError(
            f"data.file has no time at which all of {', '.join(names)} are known. Export them for the same period, "
            "and by the same clock."
        )
    for name, count in filled.items():
        if count:
            tell(f"{name} is only logged when it changes, so it is taken as unchanged in {count:,} rows")
    tell(
        f"the signals have their own times, and are brought to {len(rows):,} rows, {period_of(rows.times):.4g} apart. "
        f"Each has the nearest reading of {', '.join(names[:p])}, and {', '.join(names[p:])} held until the next value"
    )
    if len(gaps := rows[~known & ~np.isin(rows.lines, list(explained))]):
        lacking = ", ".join(np.array(names)[np.isnan(gaps.values).any(axis=0)])
        lines = name_some(gaps.lines.tolist())
        tell(f"{len(gaps):,} of those rows lack {lacking}, which splits the trajectory at {lines}")
    return rows


def _last_at_each_time(signal: Rows) -> Rows:
    signal = signal[np.argsort(signal.times, kind="stable")]
    return signal[np.append(np.diff(signal.times) > 0, True)]
