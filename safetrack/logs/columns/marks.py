"""The columns that are no signals, but say something of the others: their quality, and their experiment."""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from safetrack.logs import vocabulary
from safetrack.logs.sheet import Sheet, is_gap
from safetrack.logs.vocabulary import BAD, GOOD, SWITCH, has_word, simple, words
from safetrack_common.scenario.tables.data import DataTable

_MOST_CODES = 16  # a column with more values measures something, such as the quality of a product
_OPC_DA_GOOD = range(192, 220)  # in a code's low byte
_OPC_DA_CELLS = ("192", "192.0", "0xC0")
_OPC_UA_UNCERTAIN = 0x40000000  # the lowest code that is not good


def quality_columns(sheet: Sheet, data: DataTable, taken: Collection[int]) -> dict[int, int | None]:
    """Maps each column of qualities to the column that it judges, or to None if it judges the whole row."""
    if data.quality is None:
        found = [j for j in range(len(sheet.header)) if j not in taken and _is_quality(sheet, j)]
    else:
        found = [sheet.column(each) for each in data.quality]
    return {j: _judged(sheet, j, found) for j in found}


def _is_quality(sheet: Sheet, column: int) -> bool:
    name = sheet.header[column]
    named = has_word(name, vocabulary.QUALITY | vocabulary.FAULT)
    sample = sheet.sample(column)
    # A status may as well be a pump's, and any other column a signal, so there the codes must be OPC's.
    mostly_good = sum(cell in _OPC_DA_CELLS for cell in sample) > len(sample) * 2 / 3
    if not (named or mostly_good or has_word(name, vocabulary.STATUS) or any(map(_verdict, sample))):
        return False
    counts = Counter(cell for cell in sheet.cells(column) if not is_gap(cell))
    verdicts = Counter[str | None]()
    for cell, count in counts.items():
        verdicts[_verdict(cell)] += count
    if verdicts.total() > 2 * verdicts[None]:
        # With no good row it may name the tags: Bad is German for bathroom.
        return named or verdicts["good"] > 0 or has_word(name, vocabulary.STATUS) or "" in sample
    if not 0 < len(counts) <= _MOST_CODES:
        return False
    codes = set(_codes(counts).values())
    has_a_usual_one = max(counts.values()) > counts.total() / 2 or len(counts) == 2
    return (named and has_a_usual_one) or any(
        code == _OPC_DA_GOOD.start or code >= _OPC_UA_UNCERTAIN for code in codes
    )


def _verdict(cell: str) -> str | None:
    """The word good or bad, for a cell that begins with one in any language, as in GoodLocalOverride."""
    first = words(cell)[:1] if cell[:1].isalpha() else []
    return "good" if GOOD.intersection(first) else "bad" if BAD.intersection(first) else None


def _codes(cells: Collection[str]) -> dict[str, int]:
    """The number in each cell that is a whole number, or a word like true."""
    codes = {cell: int(SWITCH[simple(cell)]) for cell in cells if simple(cell) in SWITCH}
    for cell in cells:
        with suppress(ValueError, OverflowError):
            codes[cell] = (
                int(cell, 16) if cell[:2].lower() == "0x" else int(float(cell.replace(",", ".")))
            ) % 2**32
    return codes


def _judged(sheet: Sheet, column: int, qualities: list[int]) -> int | None:
    """The column that it is named after; or where each signal has one, the one on its left."""
    if (namesake := sheet.namesake(column, set(range(len(sheet.header))) - set(qualities))) is not None:
        return namesake
    left = [max((j for j in range(each) if j not in qualities), default=None) for each in qualities]
    return left[qualities.index(column)] if len(set(left)) > 1 else None


def bad_rows(sheet: Sheet, column: int) -> NDArray[np.bool_]:
    """Whether a column of qualities marks each row as bad. An empty cell is good."""
    cells = sheet.cells(column)
    good = _good_marks(sheet.header[column], Counter("" if is_gap(cell) else cell for cell in cells))
    return np.array([not (is_gap(cell) or cell in good) for cell in cells], bool)


def _good_marks(name: str, counts: Counter[str]) -> set[str]:
    """Codes differ from maker to maker. Where nothing else tells, the usual one is the good one."""
    codes = _codes(counts)
    if any(map(_verdict, counts)):
        return {cell for cell in counts if _verdict(cell) == "good"} or (
            {counts.most_common(1)[0][0]} - {cell for cell in counts if _verdict(cell) == "bad"}
        )
    if any(code >= _OPC_UA_UNCERTAIN for code in codes.values()):
        return {cell for cell, code in codes.items() if code < _OPC_UA_UNCERTAIN}
    if good := {cell for cell, code in codes.items() if code % 256 in _OPC_DA_GOOD}:
        return good
    if set(codes.values()) == {0, 1} and has_word(name, vocabulary.FAULT | vocabulary.VALIDITY):
        return {cell for cell, code in codes.items() if code == has_word(name, vocabulary.VALIDITY)}
    return {counts.most_common(1)[0][0]}


def trajectory_column(sheet: Sheet, data: DataTable, taken: Collection[int]) -> int | None:
    """The one that is named, or is called like an experiment and keeps each value for a block of rows."""
    if data.trajectory is not None:
        return sheet.column(data.trajectory)
    if (own := sheet.find("trajectory")) is not None:
        return own
    for column, name in enumerate(sheet.header):
        if column not in taken and vocabulary.EXPERIMENT.fullmatch("".join(words(name))):
            labels = [label for label, _ in groupby(filter(None, sheet.cells(column)))]
            is_switch = len(set(labels)) == 2 and (
                len(labels) > 2 or any(simple(each) in SWITCH for each in labels)
            )
            if 1 < len(labels) <= len(sheet.rows) / 2 and not is_switch:
                return column
    return None
