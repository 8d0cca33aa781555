"""Opens a run's folder again: whole, or as much of it as there is."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from safetrack.preparing.wiring import shares_of
from safetrack.results import summary as summaries
from safetrack.results.run import SUMMARY, TAMPERING, TRACE, AnyRun, Run, WholeRun
from safetrack.results.summary import Summary, main_figures
from safetrack.results.trace import Trace
from safetrack.results.trace_file import read_trace
from safetrack.results.unknowns import gaps_shown_by, with_unknowns
from safetrack.results.wording import attack_rows, gaps
from safetrack.running.wiring import station_folder
from safetrack.scenarios.setup import SCENARIO, SETUP
from safetrack_common.errors import InputError
from safetrack_common.node.records import Tampering, parse_tampering
from safetrack_common.node.settings import DESIGN
from safetrack_common.scenario.reading import read_scenario
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import places_of
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix
from safetrack_common.sets.stations import WholeDesign, load_any_design
from safetrack_common.text import read_text

T = TypeVar("T")

_ROUNDING = 1e-8  # of the largest value: a spreadsheet that saves a trace keeps some nine digits


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    trace: Trace | None
    summary: Summary | None
    scenario: Scenario | None
    design: Design | None
    faults: list[str]  # what is missing or damaged
    # With stations, `design` is None. Each has its own trace, summary, scenario and design.
    whole_design: WholeDesign | None = None
    stations: "dict[str, StoredRun]" = field(default_factory=dict)


def _read_summary(path: Path) -> Summary:
    try:
        summary = msgspec.json.decode(read_text(path))
    except (msgspec.DecodeError, RecursionError):
        summary = None
    if not isinstance(summary, dict) or summary.get("format") != summaries.FORMAT:
        raise InputError(f"{path}: this is not the summary of a safetrack run.")
    if not isinstance(summary.get("version"), int):
        raise InputError(f"{path}: it is damaged: its version is no whole number.")
    if summary["version"] not in range(1, summaries.VERSION + 1):
        raise InputError(f"{path}: format version {summary['version']} is not known. Upgrade safetrack.")
    try:
        attack_rows(summary)
        gaps(summary)
    except (KeyError, TypeError):
        raise InputError(f"{path}: its list of attacks, or of incomplete records, is damaged.") from None
    return summary


def open_run(folder: Path) -> StoredRun:
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Give the one that `safetrack run --out` wrote.")
    faults: list[str] = []

    def attempt(read: Callable[[Path], T], name: str) -> T | None:
        try:
            return read(folder / name)
        except InputError as error:
            faults.append(str(error).replace(str(folder / name), name))
            return None

    trace, notices = attempt(read_trace, TRACE) or (None, [])
    summary = attempt(_read_summary, SUMMARY)
    scenario = attempt(read_scenario, f"{SETUP}/{SCENARIO}")
    design = attempt(load_any_design, f"{SETUP}/{DESIGN}")
    if trace is None and summary is None:
        raise InputError(f"{folder}: this is not a run's folder. {faults[0]}")
    if trace is not None:
        shape = trace.x.shape[1], trace.u.shape[1]
        if scenario and (scenario.n, scenario.m) != shape:
            scenario, notices = None, [*notices, "The scenario is of another plant than the trace."]
        if design and (len(design.measured), len(design.inputs)) != shape:
            design, notices = None, [*notices, "The design is of another plant than the trace."]
        if summary and summary.get("steps") != len(trace):
            notices.append(f"{TRACE} holds {len(trace)} steps, but the run had {summary.get('steps')}.")
        if summary and isinstance(design, Design) and not notices:
            notices = _disagreement(summary, trace, design)
        if summary and summary["version"] < 4 and not notices:
            trace, summary = _with_gaps_marked(trace, summary)
    if not isinstance(design, WholeDesign):
        return StoredRun(folder, trace, summary, scenario, design, faults + notices)
    return _with_its_stations(StoredRun(folder, trace, summary, scenario, None, faults + notices, design))


def _with_its_stations(whole: StoredRun) -> StoredRun:
    design, scenario = whole.whole_design, whole.scenario
    summaries = (whole.summary or {}).get("stations")
    if (
        design is None
        or scenario is None
        or not isinstance(summaries, dict)
        or design.places != places_of(scenario)
    ):
        return replace(
            whole, faults=whole.faults or ["Its summary, scenario and design do not have the same stations."]
        )
    stations, faults = {}, []
    for place, (name, (own_scenario, own_design)) in zip(
        design.places, shares_of(scenario, design).items(), strict=True
    ):
        folder, summary = station_folder(whole.folder, name), summaries.get(name)
        try:
            trace, notices = read_trace(folder / TRACE)
        except InputError as error:
            faults.append(str(error))
            continue
        if not isinstance(summary, dict) or trace.x.shape[1] != len(place.measured):
            faults.append(f"Station {name}: its trace or its summary is of another plant.")
            continue
        notices = notices or _disagreement(summary, trace, own_design)
        if (
            whole.trace is not None
            and not notices
            and not _is_part(trace.x, whole.trace.x[:, place.measured])
        ):
            notices = [f"its trace is not a part of the whole plant's {TRACE}. Play the run again."]
        stations[name] = StoredRun(folder, trace, summary, own_scenario, own_design, notices)
        faults += [f"Station {name}: {each}" for each in notices]
    return replace(whole, faults=whole.faults + faults, stations=stations)


def _is_part(own: Matrix, whole: Matrix) -> bool:
    return len(own) <= len(whole) and np.allclose(
        own, whole[: len(own)], rtol=_ROUNDING, atol=0, equal_nan=True
    )


def _disagreement(summary: Summary, trace: Trace, design: Design) -> list[str]:
    """Counts the summary's main figures again. Unlike a checksum, that holds for a trace that was saved anew."""
    rounding = _ROUNDING * np.abs(np.nan_to_num([trace.x, trace.r])).max(initial=0)
    slack = {"tracking_error": rounding, "paper_error": rounding}
    slack["closest_to_limit"] = rounding / design.measured.radius.min()
    with np.errstate(all="ignore"):  # an undefended plant may have run away
        figures = main_figures(trace, design)
    for key, counted in sorted(figures.items(), key=lambda item: item[0] in slack):
        stated = summary.get(key)
        if stated is None and (key in slack or not counted):  # unknown, or not finite
            continue
        if not _close(stated, counted, slack.get(key, 0)):
            return [
                f"{TRACE} and {SUMMARY} are not of the same run: the trace gives {key} = {counted}, and the "
                f"summary says {stated}. Play the run again."
            ]
    return []


def _close(stated: object, counted: float | None, slack: float) -> bool:
    return (
        isinstance(stated, int | float)
        and counted is not None
        and math.isclose(stated, counted, abs_tol=slack)
    )


def _with_gaps_marked(trace: Trace, summary: Summary) -> tuple[Trace, Summary]:
    """Before format version 4, what was not recorded was written as 0.

    Nor was a gap in the proxy's record noted. It mostly shares the plant's disk, so we assume the same of both.
    """
    if not trace.recorded.all():
        trace = replace(
            trace,
            measurement_attacked=np.where(trace.measurement_attacked == 1, 1, np.nan),
            actuation_attacked=np.where(trace.actuation_attacked == 1, 1, np.nan),
        )
    incomplete = gaps_shown_by(trace)
    return trace, with_unknowns(summary, trace, incomplete) if incomplete else summary


def load_run(folder: str | Path) -> Run:
    run = load_any_run(folder)
    if not isinstance(run, Run):
        raise InputError(f"{folder}: this takes a run with one link, and that has stations.")
    return run


def load_any_run(folder: str | Path) -> AnyRun:
    """Opens a folder that `safetrack run` or `Run.save` wrote."""
    stored = open_run(Path(folder))
    if (
        stored.whole_design
        and stored.trace is not None
        and stored.summary
        and stored.scenario
        and not stored.faults
    ):
        stations = {name: _complete(each) for name, each in stored.stations.items()}
        return WholeRun(stored.trace, stored.summary, stored.scenario, stored.whole_design, stations)
    return _complete(stored)


def _complete(stored: StoredRun) -> Run:
    folder = stored.folder
    if stored.faults or stored.trace is None or not (stored.summary and stored.scenario and stored.design):
        raise InputError(f"{folder}: the run is not whole. {' '.join(stored.faults)}")
    tampering = parse_tampering(read_text(stored.folder / TAMPERING).encode())
    if not _lists_every_attack(tampering, stored.summary):
        raise InputError(
            f"{folder}: the run is not whole. {TAMPERING} does not agree with {SUMMARY} on the attacks, so "
            "its labels would be wrong. Play the run again."
        )
    return Run(stored.trace, stored.summary, stored.scenario, stored.design, tampering)


def _lists_every_attack(tampering: list[Tampering], summary: Summary) -> bool:
    """The reader of the proxy's record skips a damaged line."""
    counted = Counter(index for entry in tampering for index in entry.attacks)
    stated = {
        index: each["messages"] for index, each in enumerate(summary.get("attacks", [])) if each["messages"]
    }
    return counted == stated
