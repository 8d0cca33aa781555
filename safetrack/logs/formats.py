"""Tells the kind of a log by its content, since its name may mislead."""

from collections.abc import Sequence
from pathlib import Path

from safetrack.logs.columns.clocks import time_columns
from safetrack.logs.columns.tags import tag_columns, with_tags
from safetrack.logs.files.arrays import WHY_NO_PICKLE, read_matlab, read_numpy
from safetrack.logs.files.delimited import read_delimited
from safetrack.logs.files.layout import Request
from safetrack.logs.sheet import Notify, Sheet
from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes
from safetrack_common.scenario.table import Column
from safetrack_common.scenario.tables.data import DataTable

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def read_sheet(path: Path, signals: Sequence[Column], data: DataTable, notify: Notify) -> Sheet:
    """The file's table, in which the given signals are sought as columns, or else as tags."""
    columns = [*signals, *time_columns(data), *tag_columns(data), data.value]
    request = Request(
        path, [each for each in columns if isinstance(each, str)], set(data.ignore or ()), notify
    )
    return with_tags(_table(request, data), signals, data)


def _table(request: Request, data: DataTable) -> Sheet:
    path, notify = request.path, request.notify
    content, suffix = read_bytes(path), path.suffix.lower()
    if content.startswith(_PICKLES) or {".pkl", ".pickle", ".joblib"} & {
        each.lower() for each in path.suffixes[-2:]
    }:
        raise InputError(
            f"{path.name} is a pickle. {WHY_NO_PICKLE} If you trust it, load it yourself and save it as CSV."
        )
    if content.startswith(b"\x93NUMPY") or (content.startswith(_ZIP) and b".npy" in content[-1000:]):
        return read_numpy(request, content, data.sheet)
    if content.startswith((_ZIP, _OLD_OFFICE)):
        from safetrack.logs.files.workbooks import read_workbook  # slow to import

        return read_workbook(request, content, data.sheet)
    # Format 4 has no mark, and `save -ascii` writes text under the same suffix.
    if b"\0" in content[:600] and (suffix == ".mat" or content.startswith(b"MATLAB ")):
        return read_matlab(request, content, data.sheet)
    if data.sheet is not None:
        notify(f"{path.name} is a text file, so data.sheet has no meaning for it.")
    return read_delimited(request, content, data.encoding)
