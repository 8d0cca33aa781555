"""From the rows of logs to transitions or stretches, none of which spans a gap."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from safetrack.logs.formats import read_sheet
from safetrack.logs.samples import Place, Samples, Stretch
from safetrack.logs.sheet import Notify, name_some
from safetrack.logs.steps.continuity import SAME_STEP
from safetrack.logs.steps.log import Log, read_log
from safetrack.logs.steps.repeats import copied_steps
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.tolerances import MAX_SAMPLES

__all__ = ["Log", "counted_once", "read_logs", "read_samples", "read_stretches", "stretches_of"]


def read_samples(data: DataTable, n: int, m: int, notify: Notify, q: int = 0) -> Samples:
    logs = read_logs(data, data.states or [f"x{i + 1}" for i in range(n)], m, q, notify)
    samples = _transitions(logs, data.stride, notify)
    _check_count(len(samples.states), data.stride)
    return samples


def read_stretches(data: DataTable, p: int, m: int, notify: Notify, q: int = 0) -> list[Stretch]:
    """The logs as unbroken stretches, for a plant with hidden states, whose steps only mean something in a row."""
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


def read_logs(data: DataTable, measured: list[Column], m: int, q: int, notify: Notify) -> list[Log]:
    if data.ignore and len(data.files) > 1:
        raise InputError(
            "data.ignore names lines of one log, but data.file lists several. Empty those cells instead."
        )
    inputs: list[Column] = data.inputs or [f"u{i + 1}" for i in range(m)]
    disturbances: list[Column] = data.disturbances or [f"d{i + 1}" for i in range(q)]
    columns = measured + inputs + disturbances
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
    return counted_once(logs, notify)


def counted_once(logs: list[Log], notify: Notify) -> list[Log]:
    """The logs without the steps that are copies of others. Copies would pass for a test of the bound that they set."""
    kept = []
    copies = copied_steps([log.values for log in logs], logs[0].measured.shape[1])
    for log, copied in zip(logs, copies, strict=True):
        if len(rows := np.flatnonzero(copied & log.linked) + 1):
            lines = name_some([log.places[row][1] for row in rows])
            notify(
                f"{log.places[0][0]}: leaving out {lines}, where earlier data is repeated. It counts once."
            )
        kept.append(replace(log, linked=log.linked & ~copied))
    return kept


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
