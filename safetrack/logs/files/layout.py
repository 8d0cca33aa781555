"""Where the header and the data are among the rows of a file, and whether they line up."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from safetrack.logs.sheet import (
    COMMENT_MARKS,
    Notify,
    Row,
    Sheet,
    is_gap,
    is_value,
    looks_like_stamp,
    looks_numeric,
    name_some,
    plain,
)
from safetrack_common.errors import InputError

TITLE_ROWS = 200  # in which the header is sought. A logger may write a page of settings first
_COMMENT = re.compile(r"#+|%+|//")


@dataclass(frozen=True)
class Request:
    """What is wanted of a file."""

    path: Path
    names: list[str]  # of the columns that are not given by position
    ignored: Collection[int]
    notify: Notify


def values_in(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def find_header(rows: Sequence[Row], names: list[str]) -> tuple[tuple[int, bool], Row | None]:
    """The row with most of the names, and its merit. Among equals, the first that has numbers below it.

    One name amid data is a tag's, and makes no header.
    """
    wanted, best, highest = set(map(plain, names)), None, (0, True)
    for index, (line, cells) in enumerate(rows[:TITLE_ROWS]):
        heads = any(values_in(row) > 1 for _, row in rows[index + 1 : index + 3])
        found = len(wanted & set(map(plain, cells)))
        others = [cell for cell in cells if plain(cell) not in wanted]
        is_tag = found == 1 and (values_in(others) > 1 or any(map(looks_like_stamp, others)))
        if not is_tag and (merit := (found, heads)) > highest:
            best, highest = (line, cells), merit
    return highest, best


def arrange(request: Request, separator: str, rows: list[Row], header: Row | None) -> Sheet:
    """The rows as a sheet.

    If no header was found by its names, the header is the row of words above the numbers, if any.
    """
    if header is None:
        header, body = _unnamed(request, separator, rows)
    else:
        body = [row for row in rows if row[0] > header[0]]
    if stray := set(request.ignored) - {line for line, _ in body}:
        raise InputError(f"data.ignore: line {min(stray)} of {request.path.name} is not a row of data.")
    body = _without_comments(_under_one_header(header, body) if header else body)
    width = _usual_width(body, separator)
    names = _lined_up(request, separator, header, body, width) if header else None
    if names is None:
        header, names = None, [""] * min(width, max(map(_filled, (cells for _, cells in body)), default=0))
    table, short = [], []
    for line, cells in body:
        if any(cells[len(names) :]) and line not in request.ignored:
            raise InputError(
                f"{request.path.name}, line {line}, column {len(names) + 1}: the row has more cells than the "
                f"{'header' if header else 'others'}. With decimal commas, separate the cells by semicolons."
            )
        if separator == " " and 0 < _width(cells, separator) < width:  # spaces do not show which is missing
            short.append(line)
            cells = []
        table.append((line, cells if len(cells) == len(names) else (cells + [""] * len(names))[: len(names)]))
    if short:
        request.notify(
            f"{request.path.name}: cells are missing at {name_some(short)}, so we read none there."
        )
    return Sheet(request.path, separator, header[0] if header else None, names, table, request.ignored)


def _under_one_header(header: Row, body: list[Row]) -> list[Row]:
    """Exports that were pasted together repeat their header, and may have their columns in another order."""
    names, rows = header[1], []
    known, order = {name for name in names if name and not is_value(name)}, None
    for line, cells in body:
        if len(known.intersection(cells)) > max(1, len(known) / 2):
            order = (
                None if cells == names else [cells.index(each) if each in cells else None for each in names]
            )
        elif order is None or _is_comment(cells):
            rows.append((line, cells))
        else:
            rows.append((line, [cells[j] if j is not None and j < len(cells) else "" for j in order]))
    return rows


def _width(cells: list[str], separator: str) -> int:
    """Between spaces, no cell is empty."""
    return sum(map(bool, cells)) if separator == " " else len(cells)


def _filled(cells: list[str]) -> int:
    return max((j + 1 for j, cell in enumerate(cells) if cell), default=0)


def _usual_width(rows: list[Row], separator: str) -> int:
    widths = Counter(_width(cells, separator) for _, cells in rows[:1000] if values_in(cells))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0])) and not is_gap(cells[0])


def _without_comments(body: list[Row]) -> list[Row]:
    """A comment amid the data may be a row that was struck out, so it leaves a gap."""
    data = [index for index, (_, cells) in enumerate(body) if not _is_comment(cells)]
    if len(data) <= len(body) // 2:  # the marks are labels, such as #1
        return body
    return [(line, [] if _is_comment(cells) else cells) for line, cells in body[data[0] : data[-1] + 1]]


def _unnamed(request: Request, separator: str, rows: list[Row]) -> tuple[Row | None, list[Row]]:
    data = [row for row in rows[: 2 * TITLE_ROWS] if values_in(row[1]) > 1 and not _is_comment(row[1])]
    if not data:
        raise InputError(f"{request.path.name}: there is no table in it with two or more columns of numbers.")
    width = _usual_width(data, separator)
    data = [row for row in data if _width(row[1], separator) >= width]
    numeric = [j for j in range(width) if sum(is_value(cells[j]) for _, cells in data) > len(data) / 2]
    first = next(
        (row for row in data if all(is_gap(row[1][j]) or is_value(row[1][j]) for j in numeric)), data[0]
    )
    start = rows.index(first)
    if [cell for cell in first[1] if cell] == [str(j) for j in range(width - (not first[1][0]))]:
        request.notify(f"{request.path.name}: line {first[0]} counts the columns, and is taken for a header.")
        return None, rows[start + 1 :]
    while start and values_in(rows[start - 1][1]) and _could_be_data(rows[start - 1][1], first[1], separator):
        start -= 1
    for index in range(max(start - 2, 0), start):  # a row of units may come between
        cells = rows[index][1]
        worded = sum(bool(cell) for j, cell in enumerate(cells) if j in numeric)
        below = rows[start - 1][1]
        # A row of groups above the names has fewer cells filled.
        spans = _width(cells, separator) >= _width(below, separator) and _width(cells, " ") >= _width(
            below, " "
        )
        if spans and worded >= max(len(numeric) - 1, 2) and not any(map(looks_numeric, cells)):
            return rows[index], rows[index + 1 :]
    return None, rows[start:]


def _could_be_data(cells: list[str], below: list[str], separator: str) -> bool:
    """A first row with a gap, a typing error or a word for a number is no title."""
    if _width(cells, separator) != _width(below, separator) or _is_comment(cells):
        return False
    if any(
        looks_like_stamp(own) and looks_like_stamp(other) for own, other in zip(cells, below, strict=False)
    ):
        return True
    return all(is_gap(cell) or cell.lstrip("+-.")[:1].isdigit() for cell in cells)


def _lined_up(request: Request, separator: str, header: Row, body: list[Row], width: int) -> list[str] | None:
    """The name of each column. None where the header does not fit the rows, and no name is needed."""
    line, names = header[0], list(header[1])
    while names and not names[-1]:
        names.pop()
    filled = max((_filled(cells) for _, cells in body[:1000]), default=0)
    place = f"{request.path.name}, line {line}"
    if len(names) > 1 and _COMMENT.fullmatch(names[0]):
        if len(names) > max(width, filled):
            names.pop(0)
        elif separator == " " and request.names:
            request.notify(f'{place}: "{names[0]}" is taken for the name of the first of {width} columns.')
    elif names[0].startswith(("#", "% ", "//")):
        names[0] = names[0].lstrip(COMMENT_MARKS + " ")
    longest = max((_width(cells, separator) for _, cells in body), default=0)
    usual = Counter(_filled(cells) for _, cells in body[:1000] if any(cells)).most_common(1)
    too_few = bool(usual) and usual[0][0] > (len(names) if separator == " " else len(header[1]))
    if not width or not (too_few or len(names) > (width if separator == " " else longest)):
        return names + [""] * (min(len(header[1]), width) - len(names))
    if not request.names:
        return None
    counts = f"{place}: the header has {len(names)} cells, but the rows have {width}"
    beyond = set(map(plain, names[width:])) & set(map(plain, request.names))
    if too_few or beyond or separator == " ":
        commas = (
            " With decimal commas, separate the cells by semicolons." if too_few and separator == "," else ""
        )
        raise InputError(
            f"{counts}, so it is unclear which name goes with which column. Give each column one name, in quotes "
            f"if it holds the separator, or give the columns by position.{commas}"
        )
    request.notify(f"{counts}. The last columns are taken to be empty: {', '.join(names[width:])}.")
    return names
