"""trace.csv, written so that every float comes back as it was."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import fields
from pathlib import Path

import numpy as np

from safetrack.results.trace import OPTIONAL, WORDS, Trace
from safetrack_common.errors import InputError
from safetrack_common.files import replacing
from safetrack_common.sets.polytopes import Vector
from safetrack_common.text import read_text

STATE_VECTORS = ("x", "r", "y", "set_low", "set_high", "setpoint")
INPUT_VECTORS = ("u_sent", "u_received", "u")
_AFTER_VERSION_1 = ("score", "detector_failed", "setpoint", "reading", "input_lost", "filter_failed")
_CHUNK = 10_000  # rows that are turned into text at once, which bounds the memory

More = dict[str, Vector]  # further columns, each named COLUMN.STATION


def layout(n: int, m: int, optional: dict[str, int]) -> Iterator[tuple[str, list[str]]]:
    """Each field of a trace, with the names of its columns."""
    for name in (field.name for field in fields(Trace)):
        size = n if name in STATE_VECTORS else m if name in INPUT_VECTORS else 0
        if name not in OPTIONAL:
            yield name, [f"{name}{i + 1}" for i in range(size)] or [name]
        elif optional[name]:
            yield name, [f"{name}{i + 1}" for i in range(optional[name])]


def layout_of(trace: Trace) -> list[tuple[str, list[str]]]:
    optional = {name: getattr(trace, name).shape[1] for name in OPTIONAL}
    return list(layout(trace.x.shape[1], trace.u.shape[1], optional))


def write_trace(trace: Trace, path: Path, outdates: Iterable[Path] = (), more: More | None = None) -> None:
    with replacing(path, outdates=outdates) as file:
        file.writelines(part.encode() for part in as_text(trace, more))


def as_text(trace: Trace, more: More | None = None) -> Iterator[str]:
    table, more = layout_of(trace), more or {}
    yield ",".join([*(column for _, columns in table for column in columns), *more]) + "\n"
    for start in range(0, len(trace), _CHUNK):
        cells = []
        for name, columns in table:
            for values in getattr(trace, name)[start : start + _CHUNK].reshape(-1, len(columns)).T.tolist():
                cells.append(_cells(name, values))
        cells += [
            _cells(name.partition(".")[0], values[start : start + _CHUNK].tolist())
            for name, values in more.items()
        ]
        yield "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))


def _cells(name: str, values: list[float]) -> list[str]:
    if name in WORDS:
        return [WORDS[name][int(value)] if value == value else "" for value in values]
    if name in (*STATE_VECTORS, *INPUT_VECTORS, "time", "score", *OPTIONAL):
        return [repr(value) if value == value else "" for value in values]
    return [str(int(value)) if value == value else "" for value in values]


def read_trace(path: Path) -> tuple[Trace, list[str]]:
    """The rows up to the first that is damaged, and a notice of whatever is missing."""
    text = read_text(path).lower()
    if text.startswith("sep="):  # a hint for Excel; its line stays, for the numbers of the others
        text = "\n" + text.partition("\n")[2]
    # A spreadsheet may have saved it.
    separator = max(",;\t", key=text[:1000].lstrip().partition("\n")[0].count)
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    notices: list[str] = []
    parsed: list[Vector] = []
    try:
        header = [name.strip() for name in next(filter(None, rows), [])]
    except csv.Error:
        header = []
    sizes = {
        name: sum(f"{name}{i}" in header for i in range(1, len(header))) for name in ("x", "u", *OPTIONAL)
    }
    n, m = sizes["x"], sizes["u"]
    if not (n and m and "k" in header):
        raise InputError(f"{path}: this is not a trace: it lacks the columns k, x1 and u1.")
    table = list(layout(n, m, sizes))
    # The column k is first.
    places = {name: header.index(name) for _, names in table for name in names if name in header}
    words = [{word: float(i) for i, word in enumerate(WORDS.get(name, []))} for name in places]
    try:
        for row in (row for row in rows if "".join(row).strip()):
            cells = zip((row[place].strip() for place in places.values()), words, strict=True)
            values = [np.nan if not c else w[c] if w else float(c.replace(",", ".")) for c, w in cells]
            if values[0] != len(parsed):
                raise ValueError("a step is missing")
            parsed.append(np.array(values))
    except (ValueError, LookupError, csv.Error):
        notices.append(
            f"{path.name} is damaged at line {rows.line_num}; the steps from there on are left out."
        )
    columns = dict(zip(places, np.array(parsed).reshape(-1, len(places)).T, strict=True))
    empty = np.full(len(parsed), np.nan)
    needed = [column for name, names in table if name not in _AFTER_VERSION_1 for column in names]
    if absent := [column for column in needed if column not in columns]:
        notices.append(f"{path.name} lacks the columns {', '.join(absent)}.")
    parts = {name: np.column_stack([columns.get(each, empty) for each in names]) for name, names in table}
    vectors = (*STATE_VECTORS, *INPUT_VECTORS, *OPTIONAL)
    return Trace(**{name: part if name in vectors else part[:, 0] for name, part in parts.items()}), notices
