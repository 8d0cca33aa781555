"""`safetrack new`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click
import msgspec

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import note, say
from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes
from safetrack_common.scenario.explaining import explain
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable

_SETTABLE = (
    *("day_first", "decimal", "encoding", "ignore", "margin", "order"),
    *("input_lag", "newest_first", "quality", "step", "tag", "value"),
)


class _Described(msgspec.Struct):
    data: DataTable


def _columns(name: str, key: str, text: str) -> options.Decorator:
    return click.option(name, key, multiple=True, metavar="COLUMN", help=text)


@click.command()
@click.argument("file", type=options.PATH, default="scenario.toml")
@click.option(
    "--log",
    type=options.PATH,
    metavar="FILE",
    help="Fills the scenario in from this text, spreadsheet or .mat.",
)
@_columns("--output", "outputs", "A noisy sensor's column; repeat for each.")
@_columns("--state", "states", "A state's column, where all are measured well; repeat for each.")
@_columns("--input", "inputs", "An input's column; repeat for each.")
@_columns(
    "--disturbance", "disturbances", "A column that is measured but not set, as the weather; repeat for each."
)
@_columns("--time", "time", "The log's time column; repeat for a date and a clock time.")
@click.option("--trajectory", metavar="COLUMN", help="The column that numbers the experiments.")
@click.option("--sheet", metavar="NAME", help="The spreadsheet's sheet, or the .mat file's variable.")
@options.count("--stride", 1, "Rows of the log in one step.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="A key for the log, as in data.day_first=true.",
)
def new(
    file: Path,
    log: Path | None,
    trajectory: str | None,
    sheet: str | None,
    stride: int,
    settings: Sequence[str],
    **columns: Sequence[str],
) -> None:
    """Writes a commented scenario to start from.

    A COLUMN is a name, a tag, or a position from 1. Those that you do not give are guessed, and a table says why.
    """
    from safetrack.commands.shared.guessed_columns import show_guess
    from safetrack.logs.guessing.template import blank_scenario, scenario_from_log

    if file.exists():
        hint = " To start from a log, write --log before it." if file.suffix.lower() != ".toml" else ""
        raise InputError(f"{file} exists already. Choose another name.{hint}")
    keys: dict[str, Any] = {key: list(map(_column, given)) for key, given in columns.items() if given}
    keys |= {"sheet": sheet and _column(sheet), "trajectory": trajectory and _column(trajectory)}
    data = _described(keys | {"stride": stride}, settings)
    if log is None and data != DataTable():
        raise InputError("the options describe a log, but --log is missing.")
    others = [f"--set={each}" for each in settings]
    if sheet:
        others.append(f"--sheet={sheet}")
    if stride > 1:
        others.append(f"--stride={stride}")
    show = partial(show_guess, file=file, given=data, others=others)
    try:
        text = blank_scenario() if log is None else scenario_from_log(file, log, data, note, show)
    except InputError as error:
        key = next((key for key in _SETTABLE if f"data.{key}" in str(error)), None)
        raise InputError(f"{error} Here, write --set data.{key}=VALUE." if key else str(error)) from None
    write_bytes(file, text.encode())
    say(f"Wrote {file}. Check its limits, then pass it to `safetrack run`.")


def _column(text: str) -> Column:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 9 else text


def _described(keys: dict[str, Any], settings: Sequence[str]) -> DataTable:
    if "states" in keys and "outputs" in keys:
        raise InputError("--state cannot go with --output. Unless the whole state is measured, use --output.")
    for key, value in options.overrides(settings).items():
        if key not in (known := [f"data.{each}" for each in _SETTABLE]):
            raise InputError(f"--set {key}: `new` takes {', '.join(known)}. Write other keys into its file.")
        keys[key.removeprefix("data.")] = value
    try:
        return msgspec.convert({"data": keys}, _Described).data
    except msgspec.ValidationError as error:
        raise InputError(explain(error)) from None
