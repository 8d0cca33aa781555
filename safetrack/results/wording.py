"""A design and a summary in words, for the terminal and the report alike."""

from typing import Any

import numpy as np

from safetrack.results.summary import Summary, violated
from safetrack.results.unknowns import COUNTS
from safetrack.scenarios.notices import by_station
from safetrack_common.sets.polytopes import show
from safetrack_common.sets.stations import AnyDesign, WholeDesign, designs_in
from safetrack_common.tolerances import TRUSTED_BREAKS

_ROWS = {
    "mode": "Defence",
    "fallback": "Fallback",
    "steps": "Steps",
    "state_violations": "Steps with the state outside its limits",
    "input_violations": "Steps with the input outside its limits",
    "tracking_error": "Tracking error (mean Euclidean)",
    "paper_error": "Tracking error (the paper's measure)",
    "alarm_steps": "Steps under alarm",
    "supervising_steps": "Steps under the supervisor",
    "handovers": "Hand-overs",
    "emergency_steps": "Steps under the emergency controller",
}
_IF_ANY = {
    "unrecorded_steps": "Steps missing from the plant's record",
    "local_steps": "Steps at which the plant's side steered to the set-point",
    "filtered_steps": "Steps at which the safety filter changed the input",
    "filter_failures": "Steps at which the safety filter failed",
    "threshold": "The detector's threshold",
    "watermark_cost": "Cost of the watermark (RMS distance)",
    "network_faults": "Messages that the network itself lost or delayed",
    "late_messages": "Genuine messages that came too late",
    "detector_failures": "Steps at which the detector failed",
    "hold_steps": "Steps that repeated the last input",
    "rejected_measurements": "Measurements rejected",
    "rejected_inputs": "Inputs rejected",
    "missed_deadlines": "Missed deadlines",
    "late_steps": "Steps that began late",
    "tracker_failures": "Steps at which the tracker failed",
    "left_model_steps": "Steps that broke the noise bound",
    "bridged_steps": "Steps lost on the device's link, and bridged",
    "bad_readings": "Readings that were not believed",
    "sensor_test_steps": "Steps that tested a reading which stood still",
}
_WATCH_ROWS = {key: _ROWS[key] for key in ("steps", "state_violations", "input_violations")} | {
    "left_model_steps": _IF_ANY["left_model_steps"],
    "rejected_inputs": "Inputs that the verifier would have refused",
    "bridged_steps": "Steps lost on the device's link",
}
_AFTER_A_BREAK = "The plant's side steered away from the limits until plant and design agreed again. "


def figure(value: Any) -> str:
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _rows(rows: Any) -> str:
    return f"[{', '.join(show(row, 3) for row in rows)}]"


def design_line(how: str, design: AnyDesign) -> list[str]:
    if isinstance(design, WholeDesign):
        lines = [
            line for name, each in design.stations.items() for line in design_line(f"Station {name}", each)
        ]
        return [f"{how}: {len(design.stations)} stations.", *lines]
    facts, levels = design.facts, [len(region.levels) - 1 for region in design.regions]
    what = f"{facts.model} model set, safe set {facts.safe_share:.1%} of limits.x"
    if design.du is not None:
        what += " and limits.u together"
    if facts.dead_times is not None:
        what = f"an estimator of order {facts.order} with dead times of {facts.dead_times} steps"
        if facts.drift_states:
            what += " and room for drift"
    regions = "1 region" if len(levels) == 1 else f"{len(levels)} regions"
    lines = [
        f"{how}: {facts.samples:,} samples, {what}, {regions}, at most {max(levels):,} steps to recover."
    ]
    if facts.band is not None:
        shares = np.ptp(facts.band, axis=1) / (2 * design.measured.radius)
        lines.append(
            f"It can hold the predicted outputs within {_rows(facts.band)}: "
            f"{', '.join(f'{share:.0%}' for share in shares)} of the range of limits.y."
        )
    if design.du is not None:
        lines.append(f"In one step, each input changes within {_rows(design.du)}.")
    if design.disturbances is not None:
        lines.append(
            f"It allows for measured disturbances anywhere within limits.d = {_rows(design.disturbances.box)}."
        )
    if facts.held_out_breaks is not None:
        fifths = ", ".join(f"{share:.1%}" for share in facts.held_out_fifths or ())
        lines.append(
            f"limits.{'w' if design.sensors is None else 'e'} is estimated as {_rows(facts.noise)}; "
            f"{facts.held_out_breaks:.1%} of held-out samples break a bound found this way"
            f"{f' (by fifths of the time: {fifths})' if facts.held_out_breaks and fifths else ''}. "
            "The guarantees rest on this bound."
        )
    return lines


def distrust(doubts: list[str]) -> list[str]:
    """A warning, and the reasons for it."""
    warning = "WARNING: this design is not to be trusted, and so neither are its guarantees."
    return [f"{warning} {doubts[0]}", *(f"Also: {doubt}" for doubt in doubts[1:])] if doubts else []


def design_notices(design: AnyDesign) -> list[str]:
    return distrust(design.doubts) + by_station(
        {name: each.facts.notices for name, each in designs_in(design).items()}
    )


def _incomplete(summary: Summary) -> list[str]:
    """The nodes whose records lack something."""
    before_version_4 = ["plant"] if summary.get("unrecorded_steps") else []
    return list(summary.get("incomplete_records", before_version_4))


def headline(summary: Summary) -> str:
    verdict, missing = "no limit was violated", summary.get("unrecorded_steps")
    if summary.get("sensor_failed"):
        verdict = "A SENSOR FAILED, so whether the limits held is not known"
    elif violated(summary):
        verdict = "A LIMIT WAS VIOLATED"
    elif missing == summary.get("steps") and (missing or not summary.get("failure")):
        verdict = "NO STEP WAS RECORDED, so nothing is known of the limits"
    elif missing:
        verdict = f"no violation is on record, but {missing:,} STEPS ARE MISSING"
    elif summary.get("failure"):
        verdict = "THE RUN FAILED, with no violation on record"
    elif "plant" in _incomplete(summary):
        verdict = "no violation is on record, but THE LAST STEPS MAY BE MISSING"
    elif summary.get("ended_in_sensor_test"):
        verdict = "no violation is on record, but A SENSOR IS IN DOUBT"
    elif summary.get("bridged_steps") or summary.get("bad_readings"):
        verdict = "no limit was violated at any step that has a reading"
    return f"{summary.get('name')}, seed {summary.get('seed')}: {verdict}"


def _has_other_filter(summary: Summary) -> bool:
    return summary.get("filter") not in (None, "verifier")


def summary_rows(summaries: list[Summary]) -> list[list[str]]:
    """One row for each figure, and one column for each run."""
    # Format version 1 has no other.
    summaries = [each and {"fallback": "regions"} | each for each in summaries]
    rows = _ROWS | {key: label for key, label in _IF_ANY.items() if any(each.get(key) for each in summaries)}
    if any(map(_has_other_filter, summaries)):
        rows = {"mode": rows["mode"], "filter": "Safety filter"} | rows
    if all(each.get("watch") for each in summaries):
        rows = _WATCH_ROWS
    if "network_faults" in rows:
        rows["detector_alarms"] = "Steps at which the detector itself fired"
    return [[label, *(_cell(each, key) for each in summaries)] for key, label in rows.items()]


def _cell(summary: Summary, key: str) -> str:
    partly_counted = any(key in COUNTS[node] for node in _incomplete(summary))
    return _at_least(summary.get(key)) if partly_counted else figure(summary.get(key))


def _at_least(count: int | None) -> str:
    return "unknown" if count is None else f"at least {count}"


STATION_HEADER = ["Station", "Violations", "Tracking error", "Under alarm", "Emergency", "To set-point"]


def station_rows(summary: Summary) -> list[list[str]]:
    keys = "state_violations", "tracking_error", "alarm_steps", "emergency_steps", "local_steps"
    return [
        [name, *(figure(own.get(key)) for key in keys)] for name, own in summary.get("stations", {}).items()
    ]


ATTACK_HEADER = ["Attack", "Channel", "Steps", "Messages changed", "Detection delay"]


def attack_rows(summary: Summary) -> list[list[str]]:
    messages = _at_least if "proxy" in _incomplete(summary) else figure
    has_detector = summary.get("mode") != "none" or bool(summary.get("scored_steps"))
    return [
        [
            figure(attack["kind"]),
            figure(attack["channel"] or "both")
            + (f" of {attack['station']}" if attack.get("station") else ""),
            _steps_of(attack),
            messages(attack["messages"]),
            _detection_of(attack) if has_detector else "no detector",
        ]
        for attack in summary.get("attacks", [])
    ]


def _steps_of(attack: Summary) -> str:
    if attack["start"] is not None:
        return f"{attack['start']} to {attack['end']}"
    return "unknown" if attack["messages"] is None else "never began"


def _detection_of(attack: Summary) -> str:
    if attack["detection_delay"] is not None or attack["messages"] == 0:
        return figure(attack["detection_delay"])
    detected = attack.get("detected", False)  # since format version 4
    return {True: "detected, delay unknown", False: "not detected", None: "unknown"}[detected]


def gaps(summary: Summary) -> list[str]:
    """A sentence for each record that lacks something."""
    count = summary.get("unrecorded_steps")
    missing = f"lacks {count} of {summary.get('steps')} steps" if count else "may lack its last steps"
    sentences = {
        "plant": f"The plant's record {missing}, as when its disk is full or its node is killed. The figures leave "
        "them out: whether the limits held there is not known, so the run does not count as safe.",
        "proxy": "The proxy's record is missing or has a gap. Whether it attacked the messages that it does not "
        "list is not known.",
        "controller": "The controller's record is missing or has a gap, as with a controller of your own. What it "
        "received, and whether it raised an alarm, is not known there.",
    }
    crashes = [
        f"The plant's node was down, and resumed the run at step {step}."
        for step in summary.get("resumed_at") or ()
    ]
    return crashes + [sentences[node] for node in _incomplete(summary)]


def _of_scores(summary: Summary) -> list[str]:
    if summary.get("threshold") is None:
        return []
    if summary.get("scored_steps") == 0 and summary.get("mode") == "none":
        return ["The detector gave no score at any step."]
    if summary.get("scored_steps") == 0:
        return ["The detector gave no score at any step, so the set stood in for it throughout."]
    if summary.get("mode") == "none":
        return ['With defence.mode = "none" the detector only scores: its alarms changed nothing.']
    if summary.get("first_alarm") is None or not summary.get("detector_alarms"):
        return []
    return [
        "An alarm changes the run, so the scores after it depend on the threshold. For a ROC curve, take them from "
        'a run with defence.mode = "none" or defence.threshold = 1e99, or use `safetrack detectors`.'
    ]


def _of_the_filter(summary: Summary) -> list[str]:
    if not _has_other_filter(summary):
        return []
    lines = [
        f"defence.filter = {summary['filter']} decided the input, so the guarantees do not cover this run."
    ]
    if count := summary.get("filter_failures"):
        lines.append(
            f"It failed at {count} steps (column filter_failed), and the paper's filter stood in there."
        )
    return lines


def _doubts_in(described: Summary) -> list[str]:
    """A run of format version 1 or 2 has no doubts, and at most a verdict on its bound."""
    if isinstance(doubts := described.get("doubts"), list):
        return list(map(str, doubts))
    breaks = described.get("held_out_breaks")
    failed = isinstance(breaks, float) and breaks > TRUSTED_BREAKS
    return [f"{breaks:.1%} of held-out samples break the noise bound."] if failed else []


def caveats(summary: Summary) -> list[str]:
    """What a reader must know before trusting the figures."""
    lines = []
    if summary.get("status") not in ("complete", "incomplete"):
        cause = f"failed: {summary['failure']}" if summary.get("failure") else "was interrupted."
        lines.append(f"After {summary.get('steps')} of {summary.get('planned_steps')} steps the run {cause}")
    lines += gaps(summary) + _of_scores(summary) + _of_the_filter(summary)
    if summary.get("ended_in_sensor_test"):
        lines.append(
            "A reading stood still, and the run ended before the test of its sensor did. If it is frozen, whether the "
            "limits held is not known. Check the sensor, or play more steps."
        )
    if summary.get("plant") == "drawn from the model set":
        lines.append("There is no plant.A, so the run simulates a plant drawn from the model set.")
    described = found if isinstance(found := summary.get("design"), dict) else {}
    lines += distrust(_doubts_in(described))
    if isinstance(watch := summary.get("watch"), dict):
        return [*lines, str(watch.get("sentence"))]
    if warning := summary.get("rest_warning"):
        lines.append(str(warning))
    # A failed sensor breaks any bound.
    if (count := summary.get("left_model_steps")) and not summary.get("sensor_failed"):
        advice = (
            "If they are among the first, the plant was not at rest: let it settle before the run. Otherwise log "
            "these conditions too and design again, or raise limits.e if you state it."
            if described.get("model") == "estimator"
            else "Raise limits.w, or if it is estimated, log these conditions too and design again."
        )
        if described.get("d"):
            advice += " A measured disturbance outside limits.d is a break too."
        lines.append(
            f"The plant broke the noise bound at {count} steps (column left_model), and "
            f"there the guarantees end. {'' if summary.get('mode') == 'none' else _AFTER_A_BREAK}{advice}"
        )
    return lines
