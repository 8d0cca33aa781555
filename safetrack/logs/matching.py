"""Whether a second log is laid out like the one that a design was made from."""

from pathlib import Path

import numpy as np
from msgspec.structs import replace

from safetrack.logs.cells import decimal_mark
from safetrack.logs.formats import read_sheet
from safetrack.logs.guessing import guess_time
from safetrack.logs.reading import SAME_STEP, read_log, time_columns
from safetrack.logs.sheet import Sheet, plain
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable


def match_log(path: Path, data: DataTable, measured: list[Column], inputs: list[Column]) -> list[str]:
    """Says how its columns are matched. Refuses a log whose rows are another time apart than the scenario's own."""
    columns = measured + inputs
    other = _sheet(path, columns, replace(data, ignore=None))
    own = _sheet(Path(data.files[0]), columns, data) if data.files else None
    lines = [f"{path.name}: its columns are matched {', '.join(_how(each, other, own) for each in columns)}."]
    steps = [sheet and _step(sheet, measured, inputs, data) for sheet in (own, other)]
    if own is None or not (steps[0] and steps[1]):
        return [
            *lines,
            f"{path.name}: with no times to compare, its rows are taken to be a step of the design apart.",
        ]
    if abs(np.log(steps[0] / steps[1])) > np.log(SAME_STEP):
        raise InputError(
            f"{path.name} has a row every {steps[1]:g}, but the design is from {own.path.name}, which has one every "
            f"{steps[0]:g}. A design only holds for its own step: log at that step."
        )
    return lines


def _sheet(path: Path, columns: list[Column], data: DataTable) -> Sheet:
    return read_sheet(path, columns + time_columns(data), data, lambda _: None)


def _how(column: Column, other: Sheet, own: Sheet | None) -> str:
    if isinstance(column, str):
        return f'by name "{column}"'
    theirs, ours = (sheet.header[sheet.column(column)] if sheet else "" for sheet in (other, own))
    differs = (
        f', which is "{ours}" in {own.path.name}' if own and ours and plain(ours) != plain(theirs) else ""
    )
    return f"by position {column}" + (f' ("{theirs}"{differs})' if theirs else "")


def _step(sheet: Sheet, measured: list[Column], inputs: list[Column], data: DataTable) -> float | None:
    """By data.time, or else by a column that looks like the time."""
    if data.time is None and sheet.rows:
        taken = [sheet.column(each) for each in measured + inputs]
        guessed: list[Column] = [
            j + 1 for j in guess_time(sheet, set(taken), data.decimal or decimal_mark(sheet, taken))
        ]
        try:
            return read_log(sheet, measured, inputs, replace(data, time=guessed), lambda _: None).step
        except InputError:  # it was no time after all
            return None
    return read_log(sheet, measured, inputs, data, lambda _: None).step
