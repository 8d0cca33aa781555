"""A log as a table of text, whatever file it came from."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from safetrack.logs.vocabulary import ADDITIONS, SWITCH, TIME, has_word, simple
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import Column
from safetrack_common.tolerances import MAX_SAMPLES

COMMENT_MARKS = "#%/"
_GAPS = {"", "nan", "-nan", "nat", "na", "<na>", "#n/a", "#nv"}
_DATE = r"(?:\w{1,9}(?:[-/. ]|[,.] )){2,3}\w{1,4}"
_CLOCK = (
    r"\d+:\d\d?(?::\d\d?)?(?:[.,:]\d+)?(?: ?[AaPp]\.?[Mm]\.?)?(?: ?[A-Z]{1,5})?(?: ?[-+]\d\d(?::?\d\d)?)?"
)
_STAMP = re.compile(rf"(?:(?:{_DATE}|\d{{8}}),?[ T_]+)?{_CLOCK}|\d{{1,4}}([-/.])\w{{1,3}}\1\d{{2,4}}")
_WITH_UNIT = re.compile(r"([-+\u2212]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*((?![eE]\d)(?:[%°‰℃℉]|[^\W\d_])\S{0,11})")
_NARROW = {0xFF01 + code: 0x21 + code for code in range(94)} | {0xA0: 0x20, 0x202F: 0x20}
_SAMPLE = 100  # rows
MAX_LINES = 4 * MAX_SAMPLES  # room for empty rows, and for a last state after each trajectory
MAX_CELLS = 20_000_000  # as text they would take over a gigabyte

Notify = Callable[[str], None]
Row = tuple[int, list[str]]  # with its line in the file


class Stored(str):
    """A cell that its file holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


def plain(name: str) -> str:
    """A column's name without what people do not mean as a difference: spaces, case and a comment mark."""
    bare = "".join(unicodedata.normalize("NFKC", name).casefold().split()).replace("\u200b", "")
    return bare.lstrip(COMMENT_MARKS) or bare


def narrow(cell: str) -> str:
    """The cell with plain digits, marks and spaces in place of the wide ones of East Asian text, and of no-break
    spaces.
    """
    return cell if cell.isascii() else cell.translate(_NARROW)


def is_gap(cell: str) -> bool:
    return len(cell) < 5 and cell.lower() in _GAPS


def looks_numeric(cell: str) -> bool:
    try:
        float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return False
    return True


def looks_like_stamp(cell: str) -> bool:
    """A date, a clock time, or both."""
    return len(cell) < 50 and bool(_STAMP.fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell like 50.5 °C. Any other cell has no unit."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def is_value(cell: str) -> bool:
    """Whether it can be data, and no name: a number, with or without a unit, a time, or a word like on."""
    if looks_numeric(cell):
        return not is_gap(cell)
    return looks_like_stamp(cell) or bool(split_unit(cell)[1]) or simple(cell) in SWITCH


def check_size(path: Path, lines: int, width: int = 1) -> None:
    if lines > MAX_LINES:
        raise InputError(f"{path.name} has {lines:,} lines; safetrack handles up to {MAX_SAMPLES:,} samples.")
    if lines * width > MAX_CELLS:
        raise InputError(
            f"{path.name} has {lines * width:,} cells; safetrack handles up to {MAX_CELLS:,}. "
            "Save only the columns that you need."
        )


def name_some(lines: Sequence[int]) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line {', '.join(map(str, lines[:5]))}{more}"


@dataclass(frozen=True)
class Sheet:
    path: Path
    separator: str  # empty, unless the file is text
    header_line: int | None
    header: list[str]  # empty for a column with no name
    rows: list[Row]  # each is as long as the header
    ignored: Collection[int] = ()  # the lines that count as gaps
    # By column, where each signal has its own times. With a row for each tag and time, `rows` is then empty.
    tags: "dict[int, Tag]" = field(default_factory=dict)

    def find(self, name: str) -> int | None:
        """The column with this name. An exact match wins over one that differs in spaces or case."""
        alike = [index for index, each in enumerate(self.header) if each and plain(each) == plain(name)]
        alike = alike or [index for index, tag in self.tags.items() if plain(tag.name) == plain(name)]
        exact = [index for index in alike if self.header[index] == name.strip()]
        if len(found := exact or alike) > 1:
            raise InputError(
                f'{self._at(self.header_line)}: columns {found[0] + 1} and {found[1] + 1} are both called "{name}". '
                "Rename one, or give its position."
            )
        return found[0] if found else None

    def column(self, wanted: Column) -> int:
        if isinstance(wanted, int):
            if not 1 <= wanted <= len(self.header):
                raise InputError(
                    f"{self.path.name} has no column {wanted}: its columns count from 1 to {len(self.header)}."
                )
            return wanted - 1
        if (index := self.find(wanted)) is not None:
            return index
        if not any(self.header):
            raise InputError(
                f'{self.path.name} has no header row, so no column is called "{wanted}". Give each of its '
                f"{len(self.header)} columns by position, from 1 and with no quotes, as in data.inputs = [1]."
            )
        close = difflib.get_close_matches(wanted, self.header, 1, 0.75)
        close = close or [name for name in self.header if self.tags and plain(wanted) in plain(name)]
        kind = "column" if self.rows or not self.tags else "tag"
        raise InputError(
            f'{self._at(self.header_line)}: there is no {kind} "{wanted}". '
            + (f'Did you mean "{close[0]}"? ' if close else "")
            + f"The {kind}s are: {', '.join(filter(None, self.header))}. Give yours by name or position in "
            "data.states or data.outputs, data.inputs and data.time."
        )

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    @property
    def sampled_rows(self) -> list[Row]:
        """Enough, from all over the file, to tell what a column holds. An odd stride meets tags that take turns."""
        return [row for row in self.rows[:: len(self.rows) // _SAMPLE | 1] if any(row[1])]

    def sample(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.sampled_rows]

    def stem(self, column: int) -> str:
        """The column's name, without words like Time, Value or Quality at either end."""
        parts = re.split(r"([\s_.:/-]+|(?<=[a-z])(?=[A-Z]))", re.sub(r"\s*[(\[].*", "", self.header[column]))
        own = [
            index
            for index, part in enumerate(parts)
            if re.search(r"[^\W_]", part) and simple(part) not in ADDITIONS
        ]
        return "".join(parts[own[0] : own[-1] + 1]) if own else ""

    def namesake(self, column: int, among: Collection[int]) -> int | None:
        """The column that this one is named after, as temp_quality is after temp."""
        stem = plain(self.stem(column))
        alike = [j for j in sorted(among) if stem and stem in (plain(self.header[j]), plain(self.stem(j)))]
        return next((j for j in alike if not has_word(self.header[j], TIME)), None)

    def name(self, column: int) -> str:
        """The column's name, for messages."""
        return self.header[column] or f"column {column + 1}"

    def error(self, line: int | None, column: int, problem: str) -> InputError:
        name = f'"{self.header[column]}"' if self.header[column] else column + 1
        return InputError(f"{self._at(line)}, column {name}: {problem}")

    def _at(self, line: int | None) -> str:
        return self.path.name if line is None else f"{self.path.name}, line {line}"


@dataclass(frozen=True)
class Tag:
    """A signal with its own times."""

    name: str
    sheet: Sheet  # with its rows
    value: int  # its column there
    clock: list[int]
