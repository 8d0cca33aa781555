"""Runs as a labelled data set: what a defender could see, and apart from it the truth. See docs/how-to/data-sets.md."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from safetrack.campaigns.tables import write_csv
from safetrack.results.run import SUMMARY, AnyRun, Run
from safetrack.results.trace import FLAGS, WORDS, Trace
from safetrack.results.whole import padded
from safetrack.viewing.payload import step_length, violations
from safetrack_common.errors import InputError
from safetrack_common.files import locked, replacing, write_bytes

# The fields of a trace that go into each file. A field that is in none of these lists is not exported.
SEEN = ("r", "y", "d_received", "u_sent", "measurement_delivery")  # at the controller, whatever its detector
VERDICTS = ("alarm", "score")
TRUTH = ("measurement_attacked", "actuation_attacked", "x", "hidden", "d", "u", "plant_mode")
# With stations these are given for each, as COLUMN.NAME. The others keep the whole plant's numbers.
_OF_A_LINK = (
    "d_received",
    "measurement_delivery",
    *VERDICTS,
    "measurement_attacked",
    "actuation_attacked",
    "plant_mode",
)

Columns = dict[str, list[Any]]  # None is an empty cell


@dataclass
class Span:
    """One attack of the data set, over these steps of a run. Attacks that overlap are one."""

    start: int
    end: int
    kinds: set[str]
    channels: set[str]
    id: int = 0


@dataclass(frozen=True)
class Part:
    """One run within the data set."""

    name: str
    run: AnyRun
    times: list[float]  # in seconds; each run begins where the one before ended
    spans: list[Span]

    @property
    def attack_ids(self) -> list[int | None]:
        """The attack's number at each step: 0 where there is no attack, and None where that is not known."""
        ids = np.where(self.run.trace.attacks_recorded, 0.0, np.nan)
        for span in self.spans:
            ids[span.start : span.end + 1] = span.id
        return _cells(ids, int)

    @property
    def touched_ids(self) -> list[int | None]:
        """Like `attack_ids`, but 0 at the steps at which the attack let every message pass."""
        trace = self.run.trace
        touched = (trace.measurement_attacked == 1) | (trace.actuation_attacked == 1)
        steps = zip(self.attack_ids, touched.tolist(), strict=True)
        return [0 if attack and not was_touched else attack for attack, was_touched in steps]

    @property
    def violations(self) -> list[int | None]:
        """For each step 1 or 0, and None where the state is not known."""
        steps, stations = len(self.times), self.run.stations.values()
        violated = np.any([padded(violations(own.trace, own.design), steps) == 1 for own in stations], axis=0)
        measured = np.all([padded(own.trace.measured.astype(float), steps) == 1 for own in stations], axis=0)
        return _cells(np.select([violated, measured], [1, 0], np.nan), int)

    def columns(self, fields: tuple[str, ...]) -> Columns:
        """A station that ended early has empty cells from then on."""
        columns: Columns = {}
        for field in fields:
            for station, run in self.run.stations.items() if field in _OF_A_LINK else [("", self.run)]:
                lacking = [None] * (len(self.times) - len(run.trace))
                for name, cells in _columns_of(run.trace, field).items():
                    columns[_named(name, station)] = cells + lacking
        return columns


def _named(name: str, station: str) -> str:
    return f"{name}.{station}" if station else name


def _columns_of(trace: Trace, field: str) -> Columns:
    if field in WORDS:
        return {field: [word or None for word in trace.words(field).tolist()]}
    values = np.asarray(getattr(trace, field))
    if values.ndim == 1:
        return {field: _cells(values, int if field in FLAGS else float)}
    return {f"{field}{i}": _cells(each, float) for i, each in enumerate(values.T, 1)}


def _cells(values: Any, kind: type) -> list[Any]:
    return [kind(value) if value == value else None for value in values.tolist()]


def _spans_on(station: str, run: Run) -> list[Span]:
    """A built-in attack lasts from the first message that it touched to the last.

    A script may hold several attacks, so each unbroken stretch of its steps is one.
    """
    spans: list[Span] = []
    latest: dict[int, Span] = {}
    for entry in sorted(run.tampering, key=lambda entry: entry.step):
        for index in entry.attacks if entry.step < len(run.trace) else ():
            kind = run.scenario.attack[index].kind
            if index not in latest or (kind == "script" and entry.step > latest[index].end + 1):
                latest[index] = Span(entry.step, entry.step, {kind}, set())
                spans.append(latest[index])
            latest[index].end = entry.step
            latest[index].channels.add(_named(entry.channel, station))
    return spans


def attack_spans(run: AnyRun) -> list[Span]:
    spans = [span for station, own in run.stations.items() for span in _spans_on(station, own)]
    merged: list[Span] = []
    for span in sorted(spans, key=lambda span: span.start):
        if merged and span.start <= (last := merged[-1]).end:
            merged[-1] = Span(
                last.start, max(last.end, span.end), last.kinds | span.kinds, last.channels | span.channels
            )
        else:
            merged.append(span)
    return merged


def data_set(runs: Mapping[str, AnyRun]) -> list[Part]:
    """The runs end to end. Attacks count from 1, since a reader of IPAL would take 0 for false."""
    parts: list[Part] = []
    began, attacks, first = 0.0, 0, ""
    for name, run in runs.items():
        if not len(run.trace):
            raise InputError(f"{name}: the run has no steps.")
        if len(run.summary["attacks"]) != len(run.scenario.attack):
            raise InputError(
                f"{name}: the scenario does not agree with {SUMMARY} on the attacks, so the labels would be wrong. "
                "Play the run again."
            )
        seconds = step_length(run.scenario)[0]
        *times, began = (began + seconds * np.arange(len(run.trace) + 1)).round(9).tolist()
        parts.append(part := Part(name, run, times, attack_spans(run)))
        for span in part.spans:
            span.id = attacks = attacks + 1
        own = ", ".join(part.columns(SEEN))
        first = first or own
        if own != first:
            raise InputError(
                f"{name} has the columns {own}, but {parts[0].name} has {first}. Export each plant on its own."
            )
    return parts


def write_as_csv(parts: list[Part], folder: Path) -> list[str]:
    """Returns the names of the files. The first three have the same rows, in the same order."""

    def labels(part: Part) -> Columns:
        return {"attack": part.attack_ids, "violation": part.violations} | part.columns(TRUTH)

    def rows(columns_of: Any) -> Iterator[list[Any]]:
        for number, part in enumerate(parts):
            columns = {"time": part.times} | columns_of(part)
            if not number:
                yield ["run", "k", *columns]
            yield from ([number, k, *cells] for k, cells in enumerate(zip(*columns.values(), strict=True)))

    attacks = [
        [span.id, number, span.start, span.end, " ".join(sorted(span.kinds)), " ".join(sorted(span.channels))]
        for number, part in enumerate(parts)
        for span in part.spans
    ]
    runs = [
        [number, part.name, *map(part.run.summary.get, ("name", "seed", "mode", "steps"))]
        for number, part in enumerate(parts)
    ]
    files: dict[str, Iterable[list[Any]]] = {
        "observations.csv": rows(lambda part: part.columns(SEEN)),
        "labels.csv": rows(labels),
        "alarms.csv": rows(lambda part: part.columns(VERDICTS)),
        "attacks.csv": [["attack", "run", "start", "end", "kinds", "channels"], *attacks],
        "sources.csv": [["run", "folder", "name", "seed", "mode", "steps"], *runs],
    }
    with _alone_in(folder, files):
        for name, content in files.items():
            write_csv(folder / name, content)
    return list(files)


def write_as_ipal(parts: list[Part], folder: Path) -> list[str]:
    """IPAL's state format, and its file of attacks. Returns the names of the files."""
    for part in parts:
        if unknown := part.attack_ids.count(None):
            raise InputError(
                f"{part.name}: whether {unknown:,} of its steps were attacked is not known, and IPAL's list of "
                "attacks cannot say so. Play the run again, or use --format csv, which leaves those labels empty."
            )
    attacks = [
        {
            "id": span.id,
            "start": part.times[span.start],
            "end": part.times[span.end],
            "attack_point": sorted(span.channels),
            "description": f"{' and '.join(sorted(span.kinds))} in {part.name}",
        }
        for part in parts
        for span in part.spans
    ]
    names, first = ["state.jsonl", "attacks.json"], 0
    with _alone_in(folder, names):
        with replacing(folder / "state.jsonl") as file:
            for part in parts:
                file.write(msgspec.json.Encoder().encode_lines(_ipal_lines(part, first)))
                first += len(part.times)
        write_bytes(folder / "attacks.json", msgspec.json.format(msgspec.json.encode(attacks)) + b"\n")
    return names


@contextmanager
def _alone_in(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Neither another export nor a failure halfway may leave one data set's labels beside another's steps."""
    with locked(folder):
        for name in names:
            (folder / name).unlink(missing_ok=True)
        yield


def _ipal_lines(part: Part, first: int) -> Iterator[dict[str, Any]]:
    """As IPAL's own extractor writes them: a state holds the last value of each variable that has been seen, and
    is malicious only if a message since the last state was.
    """
    columns = part.columns(SEEN)
    for station in part.run.stations:
        deliveries = columns.pop(_named("measurement_delivery", station))
        valid = [None if word is None else int(word == "valid") for word in deliveries]
        columns[_named("measurement_valid", station)] = valid
    state: dict[str, Any] = {}
    trace = part.run.trace
    alarms = _cells(np.where(trace.controller_recorded, trace.alarm == 1, np.nan), bool)
    steps = zip(part.times, part.touched_ids, alarms, strict=True)
    for k, (time, attack, alarm) in enumerate(steps):
        state = state | {name: cells[k] for name, cells in columns.items() if _is_number(cells[k])}
        yield {"id": first + k, "timestamp": time, "state": state, "malicious": attack or False, "ids": alarm}


def _is_number(cell: float | None) -> bool:
    return cell is not None and abs(cell) < np.inf
