"""From the rows of logs to transitions or stretches, none of which spans a gap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from safetrack.logs import continuity
from safetrack.logs.cells import decimal_mark, read_numbers
from safetrack.logs.continuity import Flags
from safetrack.logs.formats import read_sheet
from safetrack.logs.samples import Place, Samples, Stretch
from safetrack.logs.sheet import Notify, Sheet, is_gap, looks_numeric, name_some
from safetrack.logs.times import read_times
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Matrix
from safetrack_common.tolerances import MAX_SAMPLES

SAME_STEP = 1.1  # ratio between the steps of two logs that still counts as equal


@dataclass(frozen=True)
class Log:
    measured: Matrix  # states, or outputs
    inputs: Matrix
    linked: Flags  # whether each row but the last leads to the next
    step: float | None  # by the time column
    places: list[Place]
    disturbances: Matrix


def read_samples(data: DataTable, n: int, m: int, notify: Notify, q: int = 0) -> Samples:
    logs = read_logs(data, data.states or [f"x{i + 1}" for i in range(n)], m, q, notify)
    return _transitions(logs, data.stride, notify)


def read_stretches(data: DataTable, p: int, m: int, notify: Notify, q: int = 0) -> list[Stretch]:
    """For a plant with hidden states, whose steps only mean something in a row."""
    logs = read_logs(data, data.outputs or [f"y{i + 1}" for i in range(p)], m, q, notify)
    return stretches_of(logs, data.stride, notify)


def stretches_of(logs: list[Log], stride: int, notify: Notify) -> list[Stretch]:
    stretches, changing = [], 0
    for log in logs:
        for rows in np.split(np.arange(len(log.measured)), np.flatnonzero(~log.linked) + 1):
            if len(rows) <= stride:
                continue
            # Steps start where the input mostly changes, so that as many as can be hold it.
            changes = np.flatnonzero(np.diff(log.inputs[rows[:-1]], axis=0).any(axis=1)) + 1
            first = int(np.bincount(changes % stride, minlength=1).argmax())
            steps = rows[first if len(rows) > first + stride else 0 :: stride]
            applied = log.inputs[steps[0] : steps[-1]].reshape(len(steps) - 1, stride, -1)
            held = (applied == applied[:, :1]).all(axis=1)
            inputs = np.where(held, applied[:, 0], applied.mean(axis=1))
            changing += int((~held.all(axis=1)).sum())
            places = [log.places[row] for row in steps]
            inputs = np.hstack([np.vstack([inputs, inputs[-1]]), log.disturbances[steps]])
            stretches.append(Stretch(log.measured[steps], inputs, places))
    _check_count(count := sum(len(each.outputs) - 1 for each in stretches), stride)
    if changing:
        notify(_mean_stands_in(changing, count, "steps", "limits.e"))
    return stretches


def time_columns(data: DataTable) -> list[Column]:
    return data.time if isinstance(data.time, list) else [data.time] if data.time else []


def read_logs(data: DataTable, measured: list[Column], m: int, q: int, notify: Notify) -> list[Log]:
    if data.ignore and len(data.files) > 1:
        raise InputError(
            "data.ignore names lines of one log, but data.file lists several. Empty those cells instead."
        )
    inputs: list[Column] = data.inputs or [f"u{i + 1}" for i in range(m)]
    disturbances: list[Column] = data.disturbances or [f"d{i + 1}" for i in range(q)]
    columns = measured + inputs + disturbances + time_columns(data)
    logs = [
        read_log(read_sheet(Path(file), columns, data, notify), measured, inputs, data, notify, disturbances)
        for file in data.files
    ]
    steps = sorted(
        (log.step, Path(file).name) for log, file in zip(logs, data.files, strict=True) if log.step
    )
    if steps and steps[-1][0] > SAME_STEP * steps[0][0]:
        (short, first), (long, second) = steps[0], steps[-1]
        raise InputError(f"data.file: {first} has a row every {short:g}, but {second} every {long:g}.")
    return logs


def read_log(
    sheet: Sheet,
    measured: list[Column],
    inputs: list[Column],
    data: DataTable,
    notify: Notify,
    disturbances: Sequence[Column] = (),
) -> Log:
    columns = [sheet.column(each) for each in (*measured, *inputs, *disturbances)]
    clock = [sheet.column(each) for each in time_columns(data)]
    if twice := [column for column in columns + clock if (columns + clock).count(column) > 1]:
        raise sheet.error(sheet.header_line, twice[0], "it is named twice. A column has one role.")
    sheet = without_units(sheet, columns, notify)
    if len(sheet.rows) < 2:
        raise InputError(f"{sheet.path.name} has fewer than two rows of data, so it shows no step.")
    mark = data.decimal or decimal_mark(sheet, columns + clock)
    values, lines = read_numbers(sheet, columns, mark), np.array([line for line, _ in sheet.rows])
    if (blank := np.isnan(values).all(axis=0)).any():
        raise sheet.error(None, columns[int(blank.argmax())], "it holds no number.")
    times = read_times(sheet, clock, mark, data.day_first) if clock else np.zeros(len(values))

    def tell(flagged: Flags, cause: str) -> None:
        if flagged.any():
            notify(
                f"{sheet.path.name}: {cause} splits the trajectory at {name_some(lines[flagged].tolist())}."
            )

    linked = np.ones(len(values) - 1, bool)
    if (label := sheet.find("trajectory")) is not None:
        labels = np.array([cells[label] for _, cells in sheet.rows])
        linked = labels[1:] == labels[:-1]
    empty = np.isnan(values[:, : len(measured)]).any(axis=1) | np.isnan(times)
    empty_input = np.isnan(values).any(axis=1) & np.append(linked, False)  # a last row needs no input
    tell((empty | empty_input) & ~np.isin(lines, data.ignore or []), "an empty cell")
    linked &= ~(empty[:-1] | empty[1:] | empty_input[:-1])

    gaps, same, step = np.diff(times), continuity.repeats(values, linked), None
    if not (clock and linked.any()):
        doubled = continuity.echoes(values, linked)
    else:
        if not (linked & (gaps != 0)).any():
            raise sheet.error(None, clock[0], "the time never changes. Name another data.time, or none.")
        coarse = continuity.is_coarse(gaps, same, linked)
        doubled = same & (gaps == 0) & (not coarse)
        step, jumps = (continuity.coarse_jumps if coarse else continuity.jumps)(gaps, linked & ~doubled)
        if not step > 0:
            line = int(lines[1:][linked & (gaps < 0)][0])
            raise sheet.error(line, clock[0], "the time does not rise. Sort the rows from old to new.")
        if coarse:
            notify(f"{sheet.path.name}: the stamps repeat, so the rows are taken to be {step:.3g} apart.")
        tell(np.append(False, jumps), f"a jump in the time, whose usual step is {step:g},")
        linked &= ~jumps
    if doubled.any():
        why = (
            "with the same stamp"
            if clock
            else "while the plant moves. Set data.time if they are steps of their own"
        )
        notify(
            f"{sheet.path.name}: leaving out {name_some(lines[1:][doubled].tolist())}, "
            f"which repeat{'s' * int(doubled.sum() == 1)} the row before {why}."
        )
    kept = np.append(True, ~doubled)
    places = [(sheet.path.name, line) for line in lines[kept].tolist()]
    y, u, d = np.hsplit(values[kept], np.cumsum([len(measured), len(inputs)]))
    return Log(np.array(y), np.array(u), linked[~doubled], step, places, d)


def without_units(sheet: Sheet, columns: list[int], notify: Notify) -> Sheet:
    first = [sheet.rows[0][1][column] for column in columns] if sheet.rows else []
    if all(map(is_gap, first)) or any(
        looks_numeric(cell) or cell.lstrip("+-")[:1].isdigit() for cell in first
    ):
        return sheet
    notify(f"{sheet.path.name}: line {sheet.rows[0][0]} has no numbers, and is taken for a row of units.")
    return replace(sheet, rows=sheet.rows[1:])


def _transitions(logs: list[Log], stride: int, notify: Notify = lambda _: None) -> Samples:
    """Every unbroken stretch of `stride` rows is a step."""
    parts, places = [], list[Place]()
    for log in logs:
        if len(log.linked) >= stride:
            starts = np.flatnonzero(sliding_window_view(log.linked, stride).all(axis=1))
            windows = sliding_window_view(log.inputs[:-1], stride, axis=0)
            held = (windows.max(axis=2) == windows.min(axis=2))[starts].all(axis=1)
            inputs = np.where(held[:, None], log.inputs[starts], windows.mean(axis=2)[starts])
            inputs = np.hstack([inputs, log.disturbances[starts]])
            parts.append(
                (log.measured[starts], inputs, log.measured[starts + stride], held, starts + len(places))
            )
            places += log.places
    if not sum(len(part[0]) for part in parts):
        _check_count(0, stride)
    states, inputs, following, held, starts = map(np.concatenate, zip(*parts, strict=True))
    # The plant holds its input for a step, so only such stretches are exact. They serve if they are many.
    if not held.all():
        if len(np.unique(inputs[held], axis=0)) >= 3 * (states.shape[1] + inputs.shape[1] + 1):
            notify(f"data.stride: using the {held.sum():,} of {len(held):,} stretches that hold their input.")
            states, inputs, following, starts = states[held], inputs[held], following[held], starts[held]
        else:
            notify(_mean_stands_in(int((~held).sum()), len(held), "stretches", "limits.w"))
    _check_count(len(states), stride)
    ends, origins = ([places[row] for row in rows] for rows in (starts + stride, starts))
    return Samples(states, inputs, following, ends, origins, partial(_transitions, logs))


def _mean_stands_in(changing: int, count: int, what: str, bound: str) -> str:
    return (
        f"data.stride: the input changes within {changing:,} of {count:,} {what}. "
        f"Its mean stands for it there, and {bound} must cover the difference."
    )


def _check_count(count: int, stride: int) -> None:
    if not count:
        raise InputError(f"data.file has no unbroken stretch of {stride + 1} rows, which one step needs.")
    if count > MAX_SAMPLES:
        raise InputError(f"data.file gives {count:,} samples; safetrack handles up to {MAX_SAMPLES:,}.")
