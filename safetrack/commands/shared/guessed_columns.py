"""How `safetrack new` shows its guess of a log's columns, and the command that changes it."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from safetrack.commands.shared.terminal import say, table
from safetrack.logs.columns.clocks import time_columns
from safetrack.logs.guessing.roles import Role, Roles
from safetrack.logs.sheet import Sheet
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.polytopes import Vector


def show_guess(
    sheet: Sheet, roles: Roles, form: str | None, file: Path, given: DataTable, others: Sequence[str]
) -> None:
    """Prints a row for each column, and the command that names them all.

    Args:
        sheet: the log.
        roles: the guess.
        form: "states" or "outputs"; None where no scenario is written.
        file: the scenario's.
        given: what the user said of the log.
        others: the options that the user gave beside the columns.
    """
    words = {role: role.value for role in Role} | {Role.MEASURED: "state" if form == "states" else "output"}
    flags = {
        j: f"--{words[guess.role]} {shlex.quote(_argument(sheet, j))}"
        for j, guess in roles.guesses.items()
        if guess.role != Role.UNUSED
    }
    if sheet.tags:  # these name columns of the file, which the table of tags does not have
        others = [*others, *(f"--time={each}" for each in time_columns(given))]
        others += [] if given.trajectory is None else [f"--trajectory={given.trajectory}"]
    rows = [
        [
            f"{j + 1} {sheet.header[j]}",
            _range(roles.values[:, j], sheet.cells(j)),
            words[guess.role] + ("" if guess.sure else "?"),
            guess.reason,
        ]
        for j, guess in sorted(roles.guesses.items())
    ]
    kind = "column" if sheet.rows else "tag"
    table(f"The {kind}s of {sheet.path.name}", [kind.title(), "Range", "Taken for", "Why"], rows)
    start = shlex.join(["safetrack", "new", _path(file), "--log", _path(sheet.path), *others])
    first = f"To change that, delete {file} and edit" if form else "Check each role, then edit and run"
    say(
        f"{first} this command. A column takes --output, --state, --input, --disturbance, --time or --trajectory:"
    )
    say(f"  {' '.join([start, *flags.values()])}\n")


def _argument(sheet: Sheet, column: int) -> str:
    """How to name the column in a command: by its name if that prints and reads back right, and else by its
    position.
    """
    name, encoding = sheet.header[column], sys.stdout.encoding or "ascii"
    prints = name.isprintable() and name.encode(encoding, "replace").decode(encoding) == name
    return (
        name if name and prints and not name.isdigit() and sheet.header.count(name) == 1 else str(column + 1)
    )


def _path(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _range(values: Vector, cells: list[str]) -> str:
    """A column's range, in words. For text, such as dates, it is the first and the last cell."""
    if np.isnan(values).mean() < 0.5:
        return f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    filled = [cell[:19] for cell in cells if cell]
    return f"{filled[0]} to {filled[-1]}" if filled else "empty"
