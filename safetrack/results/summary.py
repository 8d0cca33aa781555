"""How a run went, in numbers: the content of summary.json."""

import platform
from pathlib import Path
from typing import Any

import numpy as np

from controller_node.tracking.watermark import watermark_cost
from plant_node.timetable import may_catch_up
from safetrack.results.alarm_causes import detector_alarms, network_faults, refusals
from safetrack.results.trace import Trace, resumed_at
from safetrack.results.unknowns import with_unknowns
from safetrack.running.records import Records
from safetrack.running.simulation.true_plant import draws_its_plant
from safetrack.scenarios.notices import rest_notices
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.records import ControllerMode, Delivery, Reading, Tampering
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

FORMAT, VERSION = "safetrack-run", 4
_PAPER_STEPS = 300  # the paper's measure covers only these
_LIBRARIES = ("safetrack", "numpy", "scipy", "highspy", "daqp", "pyzmq")

Summary = dict[str, Any]


def summarise(
    scenario: Scenario, design: Design, trace: Trace, tampering: list[Tampering], records: Records
) -> Summary:
    trace = trace.bare()
    realtime = scenario.network.realtime
    alarms, defence = np.flatnonzero(trace.alarm == 1), scenario.defence
    marked = defence.watermark if defence.mode != "none" else None
    summary = {
        "format": FORMAT,
        "version": VERSION,
        "name": scenario.name,
        "seed": scenario.seed,
        "mode": scenario.defence.mode,
        "fallback": scenario.defence.fallback,
        "filter": None if defence.mode == "none" else Path(defence.filter).name,
        "guaranteed": defence.mode != "none" and not defence.has_other_filter,
        "detector": Path(scenario.defence.detector).name,
        "threshold": scenario.defence.threshold,
        "status": status_of(records, len(trace), scenario.steps),
        "failure": records.failure,
        "steps": len(trace),
        "planned_steps": scenario.steps,
        **main_figures(trace, design),
        "first_alarm": int(alarms[0]) if len(alarms) else None,
        "scored_steps": _count(~np.isnan(trace.score)),
        "detector_alarms": _count(detector_alarms(trace, scenario)),
        "network_faults": sum(map(_count, network_faults(trace, scenario))),
        "watermark_cost": watermark_cost(design, marked) if marked else None,
        "supervising_steps": _count(trace.controller_mode == ControllerMode.SUPERVISING),
        "handovers": _count(np.diff(trace.controller_mode == ControllerMode.HANDOVER, prepend=0) == 1),
        "hold_steps": _count(trace.plant_mode == PlantMode.HOLD),
        "local_steps": _count(trace.plant_mode == PlantMode.LOCAL),
        "filtered_steps": _count(trace.plant_mode == PlantMode.FILTERED),
        "late_messages": _count(trace.measurement_delivery == Delivery.LATE)
        + _count(trace.actuation_delivery == Delivery.LATE),
        "rejected_measurements": _count(trace.measurement_delivery == Delivery.REJECTED),
        "rejected_inputs": _count(trace.actuation_delivery == Delivery.REJECTED),
        "missed_deadlines": _count(trace.actuation_delivery > Delivery.VALID) if realtime else 0,
        "late_steps": _late_steps(trace, scenario),
        "left_model_steps": _count(trace.left_model == 1),
        "bridged_steps": _count((trace.reading == Reading.LOST) | (trace.input_lost == 1)),
        "bad_readings": _count(np.isin(trace.reading, (Reading.DOUBTED, Reading.INVALID))),
        "sensor_test_steps": _count(trace.reading == Reading.STILL),
        "sensor_failed": bool(_count(trace.reading == Reading.FAILED)),
        "ended_in_sensor_test": bool(_count(trace.reading[-1:] == Reading.STILL)),
        "filter_failures": _count(trace.filter_failed == 1),
        "tracker_failures": _count(trace.tracker_failed == 1),
        "detector_failures": _count(trace.detector_failed == 1),
        "attacks": [
            _attack(attack, [entry for entry in tampering if index in entry.attacks], trace, scenario)
            for index, attack in enumerate(scenario.attack)
        ],
        "plant": "drawn from the model set" if draws_its_plant(scenario) else "as in the scenario",
        "design": describe(design),
        "resumed_at": resumed_at(scenario, records.plant),
        "rest_warning": next(iter(rest_notices(scenario, design)), None),
    }
    return with_unknowns(summary, trace, records.incomplete)


def status_of(records: Records, played: int, planned: int) -> str:
    if records.failure:
        return "failed"
    if records.interrupted:
        return "interrupted"
    if "plant" in records.incomplete:
        return "incomplete"
    return "complete" if played == planned else "interrupted"


def main_figures(trace: Trace, design: Design) -> Summary:
    """Every format version has counted these alike, so they also tell whether a trace is its summary's."""
    trace = trace.bare()
    of_state, of_input = trace.violations(design)
    return {
        "unrecorded_steps": _count(~trace.recorded),
        **tracking_errors(trace, trace.measured),
        "state_violations": _count(of_state),
        "input_violations": _count(of_input),
        "closest_to_limit": closest_to_limit(design, trace),
        "alarm_steps": _count(trace.alarm == 1),
        "emergency_steps": _count(trace.plant_mode == PlantMode.EMERGENCY),
    }


def tracking_errors(trace: Trace, counted: Any) -> Summary:
    error = np.asarray(trace.x - trace.r)
    return {
        "tracking_error": _mean(np.linalg.norm(error[counted], axis=1)),
        "paper_error": _mean(np.abs(error[counted & (trace.k < _PAPER_STEPS)])),
    }


def violated(summary: Summary) -> bool:
    """Whether a violation is on record."""
    return bool(summary.get("state_violations") or summary.get("input_violations"))


def closest_to_limit(design: Design, trace: Trace) -> float | None:
    """The least distance of the state to a limit, in half-ranges; negative beyond it."""
    limits, states = design.measured.polytope, trace.x[trace.measured]
    return float((limits.h - design.measured.scale(states) @ limits.H.T).min()) if len(states) else None


def describe(design: Design) -> Summary:
    facts = design.facts
    return {
        "sha256": design.digest,
        "samples": facts.samples,
        "model": facts.model,
        "w": facts.noise.tolist(),
        "held_out_breaks": facts.held_out_breaks,
        "held_out_fifths": facts.held_out_fifths,
        "trusted": design.trusted,
        "doubts": design.doubts,
        "d": None if design.disturbances is None else design.disturbances.box.tolist(),
        "du": None if design.du is None else design.du.tolist(),
        "covered": None if design.evidence is None else design.evidence.measured.tolist(),
        "order": facts.order,
        "dead_times": facts.dead_times,
        "band": None if facts.band is None else facts.band.tolist(),
        "safe_set_share": facts.safe_share,
        "equilibria": design.equilibria().tolist(),
        "levels": [len(region.levels) - 1 for region in design.regions],
        "notices": facts.notices,
    }


def versions() -> dict[str, str]:
    from importlib.metadata import version  # slow to import

    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


def _attack(attack: Attack, deeds: list[Tampering], trace: Trace, scenario: Scenario) -> Summary:
    """An attack is detected at the first alarm, or refusal of an input, from its start to tau + 1 after its end."""
    start: int | None = attack.start
    end = scenario.steps - 1 if attack.end is None else attack.end
    # Only the proxy knows when these were at work.
    if attack.when or attack.probability is not None or attack.kind == "script":
        start, end = (deeds[0].step, deeds[-1].step) if deeds else (None, end)
    elif attack.duration:
        end = min(end, attack.start + attack.duration - 1)
    faulty = scenario.network.faulty  # then an alarm, or a held input, may be the network's doing
    noticed = detector_alarms(trace, scenario) if faulty else trace.alarm == 1
    if any(entry.channel == "actuation" for entry in deeds) and scenario.defence.mode != "none":
        noticed |= refusals(trace, scenario) if faulty else trace.overruled
    hits = np.flatnonzero(noticed[start : end + scenario.defence.tau + 2] & bool(deeds))
    return {
        "kind": attack.kind,
        "channel": attack.target,
        "start": start,
        "end": None if start is None else end,
        "messages": len(deeds),
        "detected": bool(len(hits)),
        "detection_delay": int(hits[0]) if len(hits) else None,
    }


def _mean(values: Vector) -> float | None:
    return float(values.mean()) if values.size else None


def _late_steps(trace: Trace, scenario: Scenario) -> int:
    """A device's late step moves all the later ones, which are then on time."""
    period = scenario.network.period
    if may_catch_up(scenario.plant):
        return _count(trace.time > (trace.k + 0.5) * period)
    return _count(np.diff(trace.time) > (np.diff(trace.k) + 0.5) * period)


def _count(flags: Any) -> int:
    return int(np.count_nonzero(flags))
