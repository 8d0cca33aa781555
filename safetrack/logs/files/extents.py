"""How far the cells of a workbook's sheet reach, found before it is loaded.

The reader of spreadsheets makes room for every cell up to the farthest, so one stray cell can cost gigabytes.
"""

import io
import posixpath
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from safetrack.logs.sheet import MAX_CELLS, MAX_LINES
from safetrack_common.errors import InputError

_MAX_UNPACKED = 1_000_000_000  # bytes. The largest sheet that we take needs less
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s[^>]*?\br=[\"']([A-Z]{1,3})(\d+)[\"'][^>]*(?<!/)>(?!</)")

Sizes = dict[str, tuple[int, int]]  # rows and columns, by the name of the sheet


def check_unpacked_size(path: Path, content: bytes) -> None:
    if zipfile.is_zipfile(file := io.BytesIO(content)):
        with zipfile.ZipFile(file) as archive:
            size = sum(each.file_size for each in archive.infolist())
            if size > _MAX_UNPACKED:
                raise InputError(
                    f"{path.name} unpacks to {size / 1e9:.1f} GB; safetrack handles up to {_MAX_UNPACKED / 1e9:g} GB. "
                    "Save only the sheet and the columns that you need."
                )


def check_extent(path: Path, sheet: str, rows: int, columns: int) -> None:
    if rows > MAX_LINES or rows * columns > MAX_CELLS:
        raise InputError(
            f'{path.name}: the sheet "{sheet}" reaches row {rows:,} and column {columns:,}; safetrack handles up to '
            f"{MAX_LINES:,} rows and {MAX_CELLS:,} cells, with the empty ones. If your data ends sooner, delete the "
            "stray cells beyond it (Ctrl-End goes there), or copy the data to a new workbook."
        )


def extents(content: bytes) -> Sizes:
    """The last filled row and column of each sheet of an .xlsx or .ods, by its name. Nothing for other kinds."""
    if not zipfile.is_zipfile(file := io.BytesIO(content)):
        return {}
    with zipfile.ZipFile(file) as archive:
        if "content.xml" in archive.namelist():
            return _of_ods(archive)
        return _of_xlsx(archive) if "xl/workbook.xml" in archive.namelist() else {}


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    return next((value for key, value in element.items() if key.rpartition("}")[2] == name), default)


def _of_xlsx(archive: zipfile.ZipFile) -> Sizes:
    """Each sheet's size, counted from its cells, since the size that it states may be missing or untrue."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {each.get("Id"): posixpath.join("/xl", each.get("Target", "")).lstrip("/") for each in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if (part := parts.get(_attribute(sheet, "id"))) in archive.namelist():
            rows, letters = 0, b""
            for cell in _FILLED_CELL.finditer(archive.read(part)):
                rows, letters = max(rows, int(cell[2])), max(letters, cell[1].rjust(3, b"@"))
            columns = sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))
            found[sheet.get("name", "")] = rows, columns
    return found


def _of_ods(archive: zipfile.ZipFile) -> Sizes:
    """There a row or a cell says how often it is repeated."""
    found, row, column, rows, columns, filled = {}, 0, 0, 0, 0, False
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            kind = element.tag.rpartition("}")[2]
            if kind in ("table-cell", "covered-table-cell"):
                column += int(_attribute(element, "number-columns-repeated", "1"))
                if _attribute(element, "value-type"):
                    columns, filled = max(columns, column), True
            elif kind == "table-row":
                row += int(_attribute(element, "number-rows-repeated", "1"))
                rows, column, filled = row if filled else rows, 0, False
                element.clear()
            elif kind == "table":
                found[_attribute(element, "name")] = rows, columns
                row = rows = columns = 0
    return found
