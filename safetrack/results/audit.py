"""Counts, from a finished run's true states, each breach of guarantees 2 to 5. The summary has guarantee 1."""

import numpy as np

from plant_node.filters.interface import NoFilter
from plant_node.sensing.instruments import Logged, Sample
from plant_node.step import Step
from safetrack.results.alarm_causes import network_faults
from safetrack.results.run import Run
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.records import Delivery, Reading
from safetrack_common.sets.polytopes import Matrix
from safetrack_common.sets.set_points import SetPoints

_UNDISTURBED = (PlantMode.NETWORK, PlantMode.FILTERED)


def false_alarms(run: Run) -> int:
    """Steps with an alarm or an emergency before the proxy had touched any message, or the network lost one."""
    trace = run.trace.bare()
    faults = np.logical_or(*network_faults(trace, run.scenario))
    calm = np.cumsum(trace.measurement_attacked + trace.actuation_attacked + faults) == 0
    calm &= np.cumsum((trace.reading > Reading.STILL) | (trace.input_lost == 1)) == 0
    if run.design.keeps_to_evidence:  # the plant's side first brings in a start that is outside it
        calm &= (trace.alarm == 1) | (np.cumsum(trace.plant_mode == PlantMode.NETWORK) > 0)
    return int((calm & ((trace.alarm == 1) | ~np.isin(trace.plant_mode, _UNDISTURBED))).sum())


def defended_states(run: Run) -> Matrix:
    """The scaled state at each step, as the plant's side had it."""
    trace, design, states = run.trace.bare(), run.design, []
    if len(design.states) == len(design.measured):
        return design.scale(trace.x)
    qualities = [Reading(each) if each > Reading.STILL else Reading.GOOD for each in trace.reading]
    samples = Logged(map(Sample, trace.x, trace.d.tolist(), qualities))
    step = Step(design, samples, NoFilter(design), run.scenario.defence.agreement, run.scenario.plant.rest)
    for applied, lost in zip(trace.u.tolist(), trace.input_lost, strict=True):
        step.sense()
        states.append(step.monitor.state)
        step.follow(applied)
        if lost == 1:
            step.monitor.lose_track()
    return np.array(states)


def late_recoveries(run: Run) -> int:
    """Takeovers that began at level j and were not in their terminal set within j steps.

    A new set-point begins a new takeover, and excuses the one before. A break of the bound, or a step that was
    steered blind, excuses all that follow, and a start outside the evidence has no level.
    """
    if run.scenario.defence.has_other_filter:  # which makes no takeover, and promises no recovery
        return 0
    trace, design, late = run.trace.bare(), run.design, 0
    told = np.nan_to_num(trace.setpoint, nan=-1e300)
    changed = np.count_nonzero(np.diff(told, axis=0, prepend=-1e300), axis=1) > 0
    own = trace.plant_mode >= PlantMode.EMERGENCY
    starts = np.flatnonzero(own & ((np.diff(own, prepend=0) == 1) | changed))
    states, set_points = defended_states(run) if len(starts) else np.empty(0), SetPoints(design)
    excused = (
        np.cumsum((trace.left_model == 1) | (trace.reading > Reading.GOOD) | (trace.input_lost == 1)) > 0
    )
    for k in starts:
        if np.isnan(level := trace.emergency_level[k]):
            late += not (excused[k] or (k == 0 and design.keeps_to_evidence))
        elif (end := k + int(level) + 1) <= len(trace) and not (
            changed[k + 1 : end].any() or excused[end - 1]
        ):
            if trace.plant_mode[k] == PlantMode.LOCAL:
                levels = set_points.with_levels(design.scale_reference(trace.setpoint[k].tolist()))[1]
            else:
                levels = design.regions[int(trace.emergency_region[k])].levels
            late += not any(map(levels[0].contains, states[k:end]))
    return late


def lost_set_points(run: Run) -> int:
    """With authentication: steps whose set-point was older than the last valid input, or never the reference."""
    trace, lost = run.trace.bare(), 0
    if (
        not run.scenario.network.auth
        or run.scenario.defence.fallback != "setpoint"
        or run.scenario.defence.mode == "none"
    ):
        return 0
    heard = np.maximum.accumulate(np.where(trace.actuation_delivery == Delivery.VALID, trace.k, -1)).astype(
        int
    )
    for k in np.flatnonzero((heard >= 0) & (trace.setpoint != trace.r).any(axis=1)):
        lost += not (trace.r[heard[k] : k] == trace.setpoint[k]).all(axis=1).any()
    return lost


def escapes(run: Run) -> int:
    """Steps at which the supervisor's set did not hold the true state, while its premise held."""
    trace, covered = run.trace.bare(), slice(contained_until(run))
    return int(((trace.x < trace.set_low) | (trace.x > trace.set_high))[covered].any(axis=1).sum())


def contained_until(run: Run) -> int:
    """The first step at which an input was touched, lost or filtered, or a forgery was believed for longer than tau."""
    trace, tau, streak = run.trace.bare(), run.scenario.defence.tau, 0
    alarm, forged, touched = trace.alarm == 1, trace.measurement_attacked == 1, trace.actuation_attacked == 1
    touched |= network_faults(trace, run.scenario)[1] | (trace.plant_mode == PlantMode.FILTERED)
    for k in range(len(trace)):
        streak = streak + 1 if forged[k] else 0
        believed = forged[k] and not alarm[k]
        if touched[k] or (believed and (streak > tau or not alarm[k : k + tau + 1].any())):
            return k
    return len(trace)
