"""The trace and the summary of several stations together, from those of each."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from safetrack.results.summary import Summary, tracking_errors
from safetrack.results.trace import Trace
from safetrack.results.trace_file import INPUT_VECTORS, STATE_VECTORS
from safetrack.results.unknowns import COUNTS
from safetrack.running.simulation.hidden_states import hidden_states
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.sets.stations import WholeDesign

PER_STATION = (
    "alarm",
    "controller_mode",
    "plant_mode",
)  # the columns that trace.csv has again as COLUMN.NAME

_OF_ONE_LINK = (
    "handover_reason",
    "emergency_region",
    "emergency_level",
    "score",
)  # which mean nothing for the whole
_SUMMED = {*COUNTS["plant"], *COUNTS["controller"], "network_faults"}
_STATUSES = ("complete", "incomplete", "interrupted", "failed")  # the worse, the later


def padded(column: Matrix, steps: int) -> Matrix:
    """A station that ended early has empty cells from then on."""
    column = np.asarray(column, float)
    return np.concatenate([column, np.full((steps - len(column), *column.shape[1:]), np.nan)])


def whole_trace(scenario: Scenario, design: WholeDesign, traces: list[Trace]) -> Trace:
    """A flag or a mode is the highest of the stations'. It is empty where one is, unless another's is above 0."""
    steps, columns = max(map(len, traces)), {}
    for name in (each.name for each in fields(Trace)):
        parts = [padded(getattr(each, name), steps) for each in traces]
        if name in (*STATE_VECTORS, *INPUT_VECTORS):
            positions = [each.measured if name in STATE_VECTORS else each.inputs for each in design.places]
            columns[name] = np.hstack(parts)[:, np.argsort(np.concatenate(positions))]
        elif name in _OF_ONE_LINK:
            columns[name] = np.full(steps, np.nan)
        elif parts[0].ndim == 1:
            columns[name] = _highest(np.array(parts))
    longest = max(traces, key=len)
    columns |= {
        "k": np.arange(steps, dtype=float),
        "d": longest.d[:, longest.d.shape[1] - scenario.q :],
        "hidden": hidden_states(scenario, columns["x"], columns["u"]),
    }
    return Trace(**columns)


def _highest(parts: Matrix) -> Vector:
    highest = np.fmax.reduce(parts)
    return np.where(np.isnan(parts).any(axis=0) & (highest == 0), np.nan, highest)


def whole_summary(
    scenario: Scenario, design: WholeDesign, trace: Trace, own: dict[str, tuple[Trace, Summary]]
) -> Summary:
    """A violation counts once for each step. The other counts are added up over the stations."""
    summaries = {name: summary for name, (_, summary) in own.items()}

    def each(key: str) -> list[Any]:
        return [summary[key] for summary in summaries.values()]

    def steps_at_which(flags: Iterable[Any], key: str) -> int | None:
        count = int((np.array([padded(one, len(trace)) for one in flags]) == 1).any(axis=0).sum())
        return count if count or None not in each(key) else None

    violations = [own_trace.violations(design.stations[name]) for name, (own_trace, _) in own.items()]
    whole = {
        key: each(key)[0] if each(key).count(each(key)[0]) == len(own) else None
        for key in summaries[design.places[0].name]
    }
    whole |= {key: "mixed" for key in ("mode", "fallback", "filter", "detector") if len(set(each(key))) > 1}
    whole |= {key: _total(each(key)) for key in _SUMMED}
    return whole | {
        "name": scenario.name,
        "seed": scenario.seed,
        "guaranteed": all(each("guaranteed")),
        "status": max(each("status"), key=_STATUSES.index),
        "failure": _failure(summaries),
        "steps": len(trace),
        "unrecorded_steps": max(each("unrecorded_steps")),
        **tracking_errors(trace, np.isfinite(trace.x).all(axis=1) & trace.measured),
        "state_violations": steps_at_which((of_state for of_state, _ in violations), "state_violations"),
        "input_violations": steps_at_which((of_input for _, of_input in violations), "input_violations"),
        "closest_to_limit": None if None in each("closest_to_limit") else min(each("closest_to_limit")),
        "rest_warning": next(filter(None, each("rest_warning")), None),
        "first_alarm": _least(each("first_alarm")),
        "sensor_failed": any(each("sensor_failed")),
        "ended_in_sensor_test": any(each("ended_in_sensor_test")),
        "incomplete_records": [
            node for node in COUNTS if any(node in nodes for nodes in each("incomplete_records"))
        ],
        "attacks": _attacks(scenario, summaries),
        "design": {"sha256": design.digest, "trusted": design.trusted, "doubts": design.doubts},
        "stations": {name: summary | {"seed": scenario.seed} for name, summary in summaries.items()},
    }


def _total(counts: list[int | None]) -> int | None:
    """The sum of the stations' counts.

    As with one station, a count above 0 is a lower bound, and 0 with a gap is unknown.
    """
    total = sum(filter(None, counts))
    return total if total or None not in counts else None


def _least(values: list[Any]) -> Any:
    return min((each for each in values if each is not None), default=None)


def _failure(summaries: dict[str, Summary]) -> str | None:
    """One that only some of the stations had is a station's own. The others then only say that it stopped."""
    failures = {name: each["failure"] for name, each in summaries.items() if each["failure"]}
    for name, failure in failures.items():
        if (
            list(failures.values()).count(failure) == 1
            and len(summaries) > 1
            and "the node of station" not in failure
        ):
            return f"station {name}: {failure}"
    return next(iter(failures.values()), None)


def _attacks(scenario: Scenario, summaries: dict[str, Summary]) -> list[Summary]:
    """One on every link is detected as soon as it is on any."""
    remaining, attacks = {name: iter(each["attacks"]) for name, each in summaries.items()}, []
    for attack in scenario.attack:
        parts = [next(own) for name, own in remaining.items() if attack.station in (None, name)]
        detected = [each["detected"] for each in parts]
        attacks.append(
            parts[0]
            | {
                "station": attack.station,
                "start": _least([each["start"] for each in parts]),
                "end": max((each["end"] for each in parts if each["end"] is not None), default=None),
                "messages": _total([each["messages"] for each in parts]),
                "detected": any(detected) or (None if None in detected else False),
                "detection_delay": _least([each["detection_delay"] for each in parts]),
            }
        )
    return attacks
