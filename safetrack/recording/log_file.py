"""A log that is written a row at a time, in the columns that the scenario's `data` table reads."""

import csv
import os
from contextlib import suppress
from math import isnan, nan
from pathlib import Path
from typing import Literal, TextIO

from safetrack_common.errors import InputError
from safetrack_common.files import make_folder
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.table import Column
from safetrack_common.sets.polytopes import Vector
from safetrack_common.text import read_text


class LogFile:
    """The file is only touched once there is a row for it. `mode` is that of `open`."""

    def __init__(self, path: Path, scenario: Scenario, mode: Literal["x", "w", "a"]) -> None:
        data = scenario.data
        self._path, self._mode, self._mark, self._scenario = path, mode, data.decimal or ".", scenario
        self._encoding = data.encoding or "utf-8"
        self._file: TextIO | None = None
        self.rows = self.last_trajectory = 0
        self._whole = 0  # bytes of the file, up to the end of its last whole row
        self._failure: InputError | None = None
        self.unused_disturbances = 0  # that the plant offers, and the scenario does not name
        self._times: list[Column | None] = [*data.time] if isinstance(data.time, list) else [data.time]
        if len(self._times) != 1:
            raise InputError(
                "data.time lists several columns, but a recording has one, in seconds. Name one."
            )
        self._lay_out()
        if mode == "a":
            self._prepare_to_append()
        make_folder(path.parent)

    def _lay_out(self) -> None:
        scenario, data = self._scenario, self._scenario.data
        letter, disturbances = "y" if scenario.by_outputs else "x", scenario.q or self.unused_disturbances
        usual = ["trajectory", "time"]
        usual += [f"{letter}{i + 1}" for i in range(scenario.n)] + [f"u{i + 1}" for i in range(scenario.m)]
        usual += [f"d{i + 1}" for i in range(disturbances)]
        given: list[Column | None] = [None, *self._times]
        given += data.outputs or data.states or [None] * scenario.n
        given += data.inputs or [None] * scenario.m
        given += data.disturbances or [None] * disturbances
        names = [each if isinstance(each, str) else name for each, name in zip(given, usual, strict=True)]
        self._places = _places(given, names)
        # After a space a name is still found, and a spreadsheet does not take it for a formula.
        self._header = self._placed(
            [f" {name}" if name.startswith(tuple("=+-@")) else name for name in names]
        )
        try:
            "".join(self._header).encode(self._encoding)
        except (LookupError, UnicodeError):
            raise InputError(
                f'data.encoding = "{self._encoding}" cannot write the names of the columns.'
            ) from None

    def _prepare_to_append(self) -> None:
        """Checks that the file is a recording. Any other log has other columns, and no way to show where it ends."""
        text = read_text(self._path)
        header, *rows = [row for row in csv.reader(text.splitlines(), delimiter=self._delimiter) if row] or [
            []
        ]
        if not self._scenario.q:
            self.unused_disturbances = max(len(header) - len(self._header), 0)
            self._lay_out()
        if header != self._header or not text.endswith("\n"):
            raise InputError(
                f"{self._path} is not a whole recording of this scenario, so nothing is added to it. "
                "Give another --out: it gets these rows first, and then the new ones."
            )
        labels = [row[self._places[0] - 1] for row in rows if len(row) == len(header)]
        self.last_trajectory = max((int(each) for each in labels if each.isdecimal()), default=0)

    @property
    def _delimiter(self) -> str:
        return "," if self._mark == "." else ";"

    def write(self, trajectory: int, time: float, measured: Vector, driving: Vector) -> None:
        """`driving` is the input and then the disturbances. An empty cell stands for NaN."""
        if self._file is None and self._mode != "a" and not self._scenario.q:
            self.unused_disturbances = len(driving) - self._scenario.m
            self._lay_out()
        numbers = [self.last_trajectory + trajectory, round(time, 9), *measured.tolist(), *driving.tolist()]
        numbers = [*numbers, *[nan] * len(self._places)][: len(self._places)]
        cells = ["" if isnan(each) else repr(each).replace(".", self._mark) for each in numbers]
        if self._failure:
            raise self._failure
        try:
            if self._file is None:
                self._file = self._open()
            self._writer.writerow(self._placed(cells))
            self._file.flush()
            self._whole = os.fstat(self._file.fileno()).st_size
        except OSError as error:
            self._take_back_the_torn_row()
            self._failure = InputError(f"{self._path}: cannot write it: {error.strerror}.")
            raise self._failure from None
        self.rows += 1

    def _open(self) -> TextIO:
        file = self._path.open(self._mode, newline="", encoding=self._encoding)
        self._whole = os.fstat(file.fileno()).st_size
        self._writer = csv.writer(file, delimiter=self._delimiter, lineterminator="\n")
        if self._mode != "a":
            self._writer.writerow(self._header)
        return file

    def _take_back_the_torn_row(self) -> None:
        """A number that was cut short would pass for another number."""
        if self._file is None:
            return
        with suppress(OSError):
            self._file.close()  # first, since it tries once more to write the rest
        self._file = None
        with suppress(OSError):
            if self._mode == "x" and not self._whole:
                self._path.unlink()
            else:
                os.truncate(self._path, self._whole)

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError), self._file:  # not every kind of file can be synced
                os.fsync(self._file.fileno())

    def _placed(self, cells: list[str]) -> list[str]:
        by_place = dict(zip(self._places, cells, strict=True))
        return [by_place.get(place, "") for place in range(1, max(by_place) + 1)]


def _places(given: list[Column | None], names: list[str]) -> list[int]:
    """A column that is given by its position gets it, and the others fill the gaps."""
    fixed = [each for each in given if isinstance(each, int)]
    columns = [*fixed, *(name.strip() for name in names)]
    if twice := [each for each in columns if columns.count(each) > 1]:
        raise InputError(f"data: the log would have column {twice[0]!r} twice. Give each its own.")
    free = (place for place in range(1, len(given) + 1) if place not in fixed)
    return [each if isinstance(each, int) else next(free) for each in given]
