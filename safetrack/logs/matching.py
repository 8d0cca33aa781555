"""Whether a second log is laid out like the one that a design was made from."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from safetrack.logs.columns.clocks import guess_time
from safetrack.logs.formats import read_sheet
from safetrack.logs.sheet import Sheet, plain
from safetrack.logs.steps.continuity import SAME_STEP
from safetrack.logs.steps.log import Log, read_log
from safetrack.logs.steps.repeats import copied_steps
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable


def match_log(
    path: Path, theirs: DataTable, ours: DataTable, measured: list[Column], inputs: list[Column]
) -> list[str]:
    """Says how its columns are matched, and how much of it the design has seen. Refuses a log at another step.

    Args:
        path: the second log.
        theirs: its keys.
        ours: the keys of the design's own logs.
        measured: the columns of the states or outputs.
        inputs: those of the inputs and disturbances.
    """
    columns = measured + inputs
    other = read_sheet(path, columns, theirs, _silently)
    own = [read_sheet(Path(file), columns, ours, _silently) for file in ours.files]
    how = ", ".join(_how(each, other, own[0] if own else None) for each in columns)
    lines = [f"{path.name}: its columns are matched {how}."]
    logs = [_read(sheet, measured, inputs, ours) for sheet in own] + [_read(other, measured, inputs, theirs)]
    first, second = logs[0].step, logs[-1].step
    if not (own and first and second):
        lines.append(
            f"{path.name}: with no times to compare, its rows are taken to be a step of the design apart."
        )
    elif abs(np.log(first / second)) > np.log(SAME_STEP):
        raise InputError(
            f"{path.name} has a row every {second:g}, but the design is from {own[0].path.name}, which has one every "
            f"{first:g}. A design only holds for its own step: log at that step."
        )
    if seen := (copied_steps([log.values for log in logs], len(measured))[-1] & logs[-1].linked).sum():
        lines.append(
            f"{path.name}: {seen:,} of its {logs[-1].linked.sum():,} steps repeat earlier data, such as the design's "
            "own, so they test nothing new."
        )
    return lines


def _silently(_: str) -> None:
    """The notices come when the log is read for the test."""


def _how(column: Column, other: Sheet, own: Sheet | None) -> str:
    if isinstance(column, str):
        return f'by name "{column}"'
    theirs, ours = (sheet.header[sheet.column(column)] if sheet else "" for sheet in (other, own))
    differs = (
        f', which is "{ours}" in {own.path.name}' if own and ours and plain(ours) != plain(theirs) else ""
    )
    return f"by position {column}" + (f' ("{theirs}"{differs})' if theirs else "")


def _read(sheet: Sheet, measured: list[Column], inputs: list[Column], data: DataTable) -> Log:
    """Reads the log, timed by data.time, or else by a column that looks like the time."""
    if data.time is None and sheet.rows and not sheet.tags:
        taken = {sheet.column(each) for each in measured + inputs}
        guessed: list[Column] = [j + 1 for j in guess_time(sheet, taken, data.decimal)]
        with suppress(InputError):  # it was no time after all
            return read_log(sheet, measured, inputs, replace(data, time=guessed), _silently)
    return read_log(sheet, measured, inputs, data, _silently)
