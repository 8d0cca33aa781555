"""What a node did not record is unknown: its figures are not 0, and its attacks are not "undetected"."""

from collections.abc import Collection
from typing import Any

import numpy as np

from safetrack.results.trace import Trace
from safetrack.running.records import NODES
from safetrack_common.node.records import Delivery

# The counts of a summary, by the node from whose record they come.
COUNTS = {
    "plant": (
        "state_violations", "input_violations", "hold_steps", "emergency_steps", "local_steps", "late_messages",
        "rejected_inputs", "missed_deadlines", "late_steps", "left_model_steps", "bridged_steps", "bad_readings",
        "sensor_test_steps", "filtered_steps", "filter_failures",
    ),
    "proxy": (),
    "controller": (
        "alarm_steps", "scored_steps", "detector_alarms", "supervising_steps", "handovers", "late_messages",
        "rejected_measurements", "tracker_failures", "detector_failures",
    ),
}  # fmt: skip


def gaps_shown_by(trace: Trace) -> set[str]:
    """The nodes whose records, as the trace itself shows, lack something.

    A step with no row of the controller's is no gap unless an input arrived: the controller may have been down.
    """
    trace = trace.bare()
    unexplained = ~trace.controller_recorded & (trace.actuation_delivery == Delivery.VALID)
    lacks = {
        "plant": not trace.recorded.all(),
        "proxy": not trace.attacks_recorded.all(),
        "controller": unexplained.any() or (len(trace) > 0 and not trace.controller_recorded.any()),
    }
    return {node for node in NODES if lacks[node]}


def with_unknowns(summary: dict[str, Any], trace: Trace, incomplete: Collection[str]) -> dict[str, Any]:
    """The summary of a run in which these nodes' records lack something.

    A count above 0 stays, as the least that it can be. One of 0 becomes None.
    """
    summary = summary | {"incomplete_records": [node for node in NODES if node in incomplete]}
    for node in incomplete:
        summary |= {key: None for key in COUNTS[node] if summary.get(key) == 0}
    if "plant" in incomplete:
        if summary.get("status") == "complete":
            summary["status"] = "incomplete"
        if not summary.get("state_violations"):
            summary["closest_to_limit"] = None
    if incomplete:
        summary["attacks"] = [_attack(each, trace, incomplete) for each in summary.get("attacks", [])]
    return summary


def _attack(attack: dict[str, Any], trace: Trace, incomplete: Collection[str]) -> dict[str, Any]:
    """An alarm, or a refused input, may have come at any step that is not on record."""
    blind = np.full(len(trace), "proxy" in incomplete)
    if "controller" in incomplete:
        blind |= ~trace.controller_recorded
    if "plant" in incomplete and attack["channel"] != "measurement":
        blind |= ~trace.recorded
    if not attack["messages"]:
        return attack | {"messages": None, "detected": None} if "proxy" in incomplete else attack
    since_start, delay = blind[attack["start"] :], attack["detection_delay"]
    if delay is None:
        return attack | {"detected": None} if since_start.any() else attack
    return attack | {"detected": True, "detection_delay": None} if since_start[:delay].any() else attack
