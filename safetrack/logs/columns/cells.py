"""The cells of a log as numbers. What could be read in two ways is refused, never guessed."""

import re
from collections import Counter

import numpy as np

from safetrack.logs.sheet import Sheet, Stored, is_gap, looks_numeric, narrow, split_unit
from safetrack.logs.vocabulary import SWITCH, simple
from safetrack_common.errors import InputError
from safetrack_common.sets.polytopes import Vector
from safetrack_common.tolerances import MAX_MAGNITUDE

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LIKE_A_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")


def _grouped(mark: str) -> re.Pattern[str]:
    """Thousands, such as 12,345.6, where the decimal mark is the given one."""
    other = "," if mark == "." else "."
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\u00a0\u202f]\d{{3}})+(?:[{mark}]\d*)?")


_GROUPED = {mark: _grouped(mark) for mark in ".,"}


def decimal_mark(sheet: Sheet, columns: list[int]) -> str:
    """The mark that these columns use. A cell like 1,234 alone does not tell."""
    sure: dict[str, tuple[int, int, str]] = {}
    unsure: dict[str, tuple[int, int, str]] = {}
    for line, cells in sheet.rows:
        for column in columns:
            cell = "" if line in sheet.ignored else cells[column]
            if not cell[-1:].isdigit():
                cell = split_unit(cell)[0]
            mark = "," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else ""
            if mark and mark not in sure and ":" not in cell and not isinstance(cell, Stored):
                if _GROUPED["." if mark == "," else ","].fullmatch(cell):
                    unsure.setdefault(mark, (line, column, cell))
                elif looks_numeric(cell) or _GROUPED[mark].fullmatch(cell):
                    sure[mark] = line, column, cell
    seen = unsure | sure
    if len(seen) == 2 or ("," in unsure and not sure and sheet.separator != ";"):
        line, column, cell = max(seen.values())
        raise sheet.error(
            line,
            column,
            f'it is unclear which mark is the decimal one in "{cell}". Set data.decimal to "." or ",".',
        )
    return next(iter(seen), ".")


def as_number(cell: str, mark: str) -> float | None:
    """NaN for a gap, and None for what is no number."""
    if is_gap(cell):
        return np.nan
    if isinstance(cell, Stored):
        mark = "."
    cell = narrow(cell).replace("\u2212", "-")
    if not (mark == "." and _NUMBER.fullmatch(cell)):
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub(rf"[^-\d{mark}]", "", cell)
        elif mark == "," and "." in cell:
            return None
        if not _NUMBER.fullmatch(cell := cell.replace(mark, ".")):
            return None
    return value if abs(value := float(cell)) <= MAX_MAGNITUDE else None


def read_column(sheet: Sheet, column: int, mark: str, strict: bool = True) -> Vector:
    """NaN for a gap or a word. On and off are 1 and 0, and a unit is dropped.

    A spoilt number, or one in another unit than the others, is refused if `strict`, and is NaN otherwise.
    """
    cells = ["" if line in sheet.ignored else row[column] for line, row in sheet.rows]
    numbers = [as_number(cell, mark) for cell in cells]
    values = np.array(numbers, float)
    texts = {row: split_unit(cells[row]) for row, number in enumerate(numbers) if number is None}
    units = Counter(unit for _, unit in texts.values() if unit) + Counter(
        {"": int(np.isfinite(values).sum())}
    )
    usual = max(units, key=units.__getitem__, default="")
    # Among other numbers, "off" does not say which one it stands for.
    switch = SWITCH if not usual and np.isin(values[np.isfinite(values)], (0, 1)).all() else {}
    for row, (digits, unit) in texts.items():
        if not _LIKE_A_NUMBER.match(digits):
            values[row] = switch.get(simple(digits), np.nan)
        elif unit == usual and (number := as_number(digits, mark)) is not None:
            values[row] = number
        elif strict:
            line = sheet.rows[row][0]
            problem = "is not a number. Leave the cell empty to split the trajectory there"
            if unit and usual:
                problem = f"is not in {usual}, like the rest. Write all in one unit"
            raise sheet.error(line, column, f'"{cells[row][:40]}" {problem}, or set data.ignore = [{line}].')
    return values


def numbers_of(sheet: Sheet, column: int, mark: str | None) -> Vector:
    """A column's numbers for a first look, which refuses nothing.

    An unclear decimal mark is asked for when the log is read.
    """
    try:
        return read_column(sheet, column, mark or decimal_mark(sheet, [column]), strict=False)
    except InputError:
        dots, commas = (read_column(sheet, column, each, strict=False) for each in ".,")
        return np.where(["," in cell for cell in sheet.cells(column)], commas, dots)
