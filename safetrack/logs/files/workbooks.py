"""A log in a spreadsheet: .xlsx, .xls, .xlsb or .ods."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from safetrack.logs.files.extents import Sizes, check_extent, check_unpacked_size, extents
from safetrack.logs.files.layout import TITLE_ROWS, Request, arrange, find_header, values_in
from safetrack.logs.sheet import Row, Sheet, Stored, plain
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column


def read_workbook(request: Request, content: bytes, wanted: Column | None) -> Sheet:
    with _explained(request):
        check_unpacked_size(request.path, content)
        sizes = extents(content)
        if b"opendocument" in content[:100]:  # an .ods, whose sheets are all loaded as it is opened
            for name, size in sizes.items():
                check_extent(request.path, name, *size)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = (
            _likeliest(request, book, sizes) if wanted is None else _chosen(request, book.sheet_names, wanted)
        )
        rows = _rows(request, book, name, sizes)
    return arrange(request, "", rows, find_header(rows, request.names)[1])


@contextmanager
def _explained(request: Request) -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise InputError(f"{request.path.name} has a password. Save a copy without one.") from None
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the reader is no Exception
        raise InputError(
            f"{request.path.name} is damaged, or is not a spreadsheet ({error}). Unpack it if it is an archive, "
            "or save the log as CSV."
        ) from None


def _chosen(request: Request, names: list[str], wanted: Column) -> str:
    for position, name in enumerate(names, 1):
        if wanted == position or (isinstance(wanted, str) and plain(wanted) == plain(name)):
            return name
    raise InputError(f"data.sheet: {request.path.name} has no sheet {wanted!r}. It has: {', '.join(names)}.")


def _likeliest(request: Request, book: CalamineWorkbook, sizes: Sizes) -> str:
    """The first visible sheet that has most of the names, and numbers."""
    merits = {}
    for each in book.sheets_metadata:
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible:
            rows = _rows(request, book, each.name, sizes, 2 * TITLE_ROWS)
            numeric = sum(values_in(cells) > 1 for _, cells in rows)
            merits[each.name] = find_header(rows, request.names)[0][0], numeric > 1
    best = [name for name in merits if merits[name] == max(merits.values())] or book.sheet_names[:1]
    if len(best) > 1 and merits[best[0]][1]:
        request.notify(
            f'{request.path.name}: reading the sheet "{best[0]}". Set data.sheet for another: {", ".join(best[1:])}.'
        )
    return best[0]


def _rows(
    request: Request, book: CalamineWorkbook, name: str, sizes: Sizes, most: int | None = None
) -> list[Row]:
    """The sheet's rows, from the corner A1, so that lines and positions are those that the user sees."""
    check_extent(request.path, name, *sizes.get(name, (0, 0)))
    sheet = book.get_sheet_by_name(name)
    # Of the kinds that have no size yet.
    check_extent(request.path, name, sheet.total_height, sheet.total_width)
    rows = enumerate(sheet.to_python(skip_empty_area=False, nrows=most), 1)
    texts = ((line, list(map(_text, row))) for line, row in rows if row.count("") < len(row))
    return [(line, cells) for line, cells in texts if any(cells)]


def _text(cell: float | str | date | time | timedelta) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, date | time):
        return cell.isoformat()
    return Stored(cell.total_seconds() if isinstance(cell, timedelta) else float(cell))
