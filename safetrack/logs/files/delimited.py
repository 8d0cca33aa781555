"""A log in a text file: its code page and its separator."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from safetrack.logs.files.layout import TITLE_ROWS, Request, arrange, find_header, values_in
from safetrack.logs.sheet import Row, Sheet, check_size, plain
from safetrack_common.errors import InputError
from safetrack_common.text import decode

_SEPARATORS = "\t;|, "
_TITLE_SIZE = 20_000  # characters in which the column names are sought
_CODE_PAGES = (
    *(f"cp{number}" for number in (*range(1250, 1258), 437, 850, 866, 932, 936, 949, 950)),
    "mac_roman",
)


def read_delimited(request: Request, content: bytes, encoding: str | None) -> Sheet:
    text = decode(content, request.path, encoding or _code_page(request, content))
    check_size(request.path, text.count("\n"))
    starts: dict[str, list[Row]] = {}
    for separator in _SEPARATORS:
        with suppress(csv.Error):
            starts[separator] = list(islice(_rows(text, separator), 2 * TITLE_ROWS))
    headers = {separator: find_header(rows, request.names) for separator, rows in starts.items()}
    separator = max(headers, key=lambda each: headers[each][0], default=",")
    (_, heads_numbers), header = headers.get(separator, ((0, False), None))
    if header is None or not heads_numbers:  # a header may have another separator than its rows
        fitting = {each: merit for each, rows in starts.items() if (merit := _merit(each, rows))}
        separator = max(fitting, key=fitting.__getitem__, default=separator)
        if header and len(dict(starts.get(separator, ())).get(header[0], ())) > len(header[1]) / 2:
            header = headers[separator][1]  # it has this one after all
    try:
        rows = list(_rows(text, separator))
    except csv.Error as error:
        raise InputError(
            f"{request.path.name}: this is not valid CSV: {error}. Look for a stray quote."
        ) from None
    # A recording ends each row. If only its last cell is cut, that is an input, which no step uses.
    if text.startswith("trajectory") and not text.endswith("\n") and len(rows[-1][1]) < len(rows[0][1]):
        request.notify(f"{request.path.name}: its last row is cut short, as by a full disk, and is left out.")
        rows.pop()
    return arrange(request, separator, rows, header)


def _merit(separator: str, rows: list[Row]) -> tuple[bool, bool, float] | None:
    """Commas and spaces also occur within cells, so they only count where nothing else separates numbers."""
    counts = [(count, sum(map(bool, cells))) for _, cells in rows if (count := values_in(cells)) > 1]
    if not counts:
        return None
    numbers, cells = map(sum, zip(*counts, strict=True))
    return len(counts) > len(rows) / 4, separator not in ", ", numbers / cells * len(counts)


def _code_page(request: Request, content: bytes) -> str | None:
    """The first in which the file has the wanted names, if it lacks them as it is."""
    wanted = [plain(name) for name in request.names if not name.isascii()]
    if not wanted or all(name in plain(decode(content, request.path)[:_TITLE_SIZE]) for name in wanted):
        return None
    for encoding in _CODE_PAGES:
        if all(name in plain(content[:_TITLE_SIZE].decode(encoding, "replace")) for name in wanted):
            return encoding
    return None


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield reader.line_num, cells
