"""The time column of a log, in seconds. What could be read in two ways is refused, never guessed."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from safetrack.logs.columns.cells import as_number
from safetrack.logs.sheet import Sheet, is_gap, narrow
from safetrack_common.sets.polytopes import Vector

_CLOCK = re.compile(r"(?:(.*?),?[ T_]+)??(\d+):(\d\d?)(?::(\d\d?))?([.,]\d+)? ?(?:([AP])\.?M\.?)?", re.I)
# 20250131143005.
_PACKED = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:T|_)?([0-2]\d[0-5]\d(?:[0-5]\d)?)(?:\.0)?")
_ZONE = re.compile(
    r"(?<=[\dM]) ?(?P<name>Z|UTC|[A-Z]{2,3}[TZ])? ?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_SUMMER = re.compile(r"[A-Z]+DT|[CEW]EST|MESZ|BST")
_DAY = 86_400  # seconds
_UNIX = 1e9, 4e9  # seconds, from 2001 to 2096
_PLAIN_DAYS = ("%Y-%m-%d", "%d-%b-%Y", "%d-%b-%y", "%b-%d-%Y", "%d-%B-%Y", "%B-%d-%Y")
_ORDERED_DAYS = {True: ("%d-%m-%Y", "%d-%m-%y"), False: ("%m-%d-%Y", "%m-%d-%y")}


def read_times(sheet: Sheet, columns: list[int], mark: str, day_first: bool | None) -> Vector:
    """Clock times, dates and Unix time in seconds, and other numbers as they are. NaN for a gap."""
    cells = [(line, narrow(_stamp([row[column] for column in columns]))) for line, row in sheet.rows]
    first = next((cell for _, cell in cells if cell), "")
    if day_first is None and re.match(r"\d\d?\.\d\d?\.", first):
        day_first = True  # nobody who writes dots puts the month first
    readings, unread = [], (0, "")
    either = day_first is None and re.match(r"\d\d?[-/]\d\d?[-/]", first)
    for order in (True, False) if either else (bool(day_first),):
        times = []
        for line, cell in cells:
            is_number = not cell or (len(columns) == 1 and ":" not in cell and not _PACKED.fullmatch(cell))
            value = as_number(cell, mark) if is_number else None
            if value is None and (value := _seconds(cell, order)) is None:
                if line not in sheet.ignored:
                    unread = max(unread, (line, cell))
                    break
                value = np.nan
            times.append(value)
        else:
            readings.append(np.array(times, float))
    if not readings:
        advice = "Write a number, 14:30:05 or 2025-01-31 14:30:05."
        if day_first is not None and _seconds(unread[1], not day_first) is not None:
            advice = f"It would be one with data.day_first = {str(not day_first).lower()}."
        elif len(columns) > 1:
            advice = "A list in data.time names a column of dates and one of clock times."
        raise sheet.error(unread[0], columns[0], f'"{unread[1][:40]}" is not a time. {advice}')
    # Day or month first does not matter, as long as both give the same steps.
    if (differs := np.abs(np.diff(readings[0] - readings[-1])) > 1e-3).any():
        line, cell = cells[int(differs.argmax()) + 1]
        raise sheet.error(
            line,
            columns[0],
            f'"{cell}" may have the day or the month first. Set data.day_first to true or false.',
        )
    found, known = _in_seconds(readings[0]), ~np.isnan(readings[0])
    if (clock := _CLOCK.fullmatch(first)) and not clock[1] and (found[known] < _DAY).all():
        found[known] = np.unwrap(found[known], period=_DAY)  # with no date, it starts anew at midnight
    return found


def _in_seconds(times: Vector) -> Vector:
    """Unix time also comes in thousandths, millionths and billionths of a second."""
    for factor in (1e3, 1e6, 1e9):
        if ((times > _UNIX[0] * factor) & (times < _UNIX[1] * factor)).mean() > 0.5:
            return times / factor
    return times


def _stamp(parts: list[str]) -> str:
    """A date and a clock time as one cell, whichever comes first."""
    if any(map(is_gap, parts)):
        return ""
    if len(parts) == 1:
        return parts[0]
    days = [re.sub(r"(?<=\d)[ T]00:00:00$", "", part) for part in parts]
    return " ".join(sorted(days, key=lambda part: ":" in part))


def _seconds(cell: str, day_first: bool) -> float | None:
    if packed := _PACKED.fullmatch(cell):
        cell = f"{packed[1]}T{packed[2]}"
    if cell[4:5] == "-" or packed:
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if not (match := _CLOCK.fullmatch(cell)):
        if ":" in cell and (zone := _ZONE.search(cell)) and zone[0]:
            local = _seconds(cell[: zone.start()], day_first)
            return None if local is None else local - _offset(zone)
        return _day(cell, day_first)
    day, first, second, third, fraction, half = match.groups()
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if third is None and fraction:  # as a spreadsheet shortens it: 30:05.2
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + 12 * (half.upper() == "P")
    if (midnight := _day(day, day_first) if day else 0.0) is None:
        return None
    return midnight + 3600 * hours + 60 * minutes + seconds + float(f"0.{(fraction or '.0')[1:]}")


def _offset(zone: re.Match[str]) -> float:
    """A zone's offset in seconds.

    Of a named zone only the hour of summer time counts, which is all that changes within a log.
    """
    if zone["sign"]:
        return int(f"{zone['sign']}1") * (3600 * int(zone["hours"]) + 60 * int(zone["minutes"] or 0))
    return 3600 if _SUMMER.fullmatch(zone["name"]) else 0


@lru_cache(maxsize=1024)
def _day(text: str, day_first: bool) -> float | None:
    for form in (*_ORDERED_DAYS[day_first], *_PLAIN_DAYS, "%Y%m%d"):
        with suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/., ]+", "-", text), form).replace(tzinfo=UTC).timestamp()
    return None
