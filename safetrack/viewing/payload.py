"""What the page is given: the parts of a run that stay as they are, and its steps."""

import base64
import zlib
from dataclasses import fields
from itertools import combinations
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from safetrack.results.trace import WORDS, Trace
from safetrack.viewing.bench_panels import aims_at_hidden_states
from safetrack.viewing.design_verdict import design_verdict
from safetrack.viewing.outlines import Pair, PlaneProjector
from safetrack.viewing.reach import Reach
from safetrack_common.node.records import Reading
from safetrack_common.scenario.schema import NetworkTable, Scenario
from safetrack_common.sets.design import Design

Json = dict[str, Any]

encode = msgspec.json.Encoder(enc_hook=lambda array: array.tolist()).encode

# Laid over a backdrop. The score of a watch is its error, counted in noise bounds.
OF_A_WATCH: Json = {"mode": "watch", "scored": True, "threshold": 1.0}

_LARGEST = 1e30  # that single precision holds with room to spare
_MOST_PLANES, _MOST_WITH_CELLS = 66, 15  # all pairs of 12 states, and of 6


def names(
    scenario: Scenario | None, n: int, m: int, design: Design | None = None
) -> tuple[list[str], list[str]]:
    if scenario is not None:
        return scenario.state_names, scenario.input_names
    letter = "y" if design and design.sensors else "x"
    return [f"{letter}{i + 1}" for i in range(n)], [f"u{i + 1}" for i in range(m)]


def step_length(scenario: Scenario) -> tuple[float, bool]:
    """In seconds, and whether the scenario says so. In lockstep a period of 1 s may only be the default."""
    network = scenario.network
    stated = bool(scenario.plant.dt) or network.realtime or network.period != NetworkTable().period
    return scenario.plant.dt or network.period, stated


def telling_pair(n: int, scenario: Scenario | None, design: Design | None, trace: Trace | None) -> Pair:
    """The two states to show first: those farthest beyond a limit, and then those that track worst.

    Before there is a trace, they are those whose reference moves most.
    """
    if n <= 2 or design is None:
        return 0, min(1, n - 1)
    limits, beyond, error = design.measured, np.zeros(n), np.zeros(n)
    if trace is not None and trace.recorded.any():
        x, r = (np.asarray(each)[trace.recorded] for each in (trace.x, trace.r))
        beyond, error = np.maximum(np.abs(limits.scale(x)).max(axis=0) - 1, 0), np.abs(x - r).mean(axis=0)
    elif scenario is not None:
        error = np.ptp([each.value for each in scenario.reference], axis=0)
    first, second = sorted(np.lexsort((-error / limits.radius, -beyond))[:2].tolist())
    return first, second


def backdrop(
    scenario: Scenario | None, design: Design | None, n: int, m: int, trace: Trace | None = None
) -> Json:
    """What `Station` in station.js holds, besides the steps. A damaged folder may lack a scenario or design."""
    states, inputs = names(scenario, n, m, design)
    described: Json = {"states": states, "inputs": inputs, "words": WORDS, "planes": {}}
    described["pair"] = telling_pair(n, scenario, design, trace)
    if scenario is not None:
        defence, (seconds, timed) = scenario.defence, step_length(scenario)
        described |= {
            "mode": defence.mode,
            "otherFilter": defence.has_other_filter,
            "fallback": defence.fallback,
            "preview": defence.preview,
            "planned": scenario.steps,
            "seconds": seconds if timed else None,
            "byOutputs": scenario.by_outputs,
            "scored": is_scored(scenario),
            "threshold": defence.threshold,
            "disturbances": scenario.disturbance_names,
            "faulty": scenario.network.faulty,
            "aimsAtHidden": aims_at_hidden_states(scenario),
        }
    if design is not None:
        described |= {
            "stateLimits": design.measured.box,
            "disturbanceLimits": design.disturbances and design.disturbances.box,
            "covered": design.evidence.measured if design.evidence and design.evidence.binding else None,
            "inputLimits": design.inputs.box,
            "equilibria": design.equilibria(),
            "byOutputs": design.sensors is not None,
            "shadows": len(design.states) > min(n, 2),
            "band": design.facts.band,
            "rests": Reach(design).rests() if n == 1 else None,
            "designVerdict": design_verdict(design, scenario, states),
        }
    return described


def is_scored(scenario: Scenario) -> bool:
    return scenario.defence.detector != "set"


def planes(design: Design, first: Pair = (0, 1)) -> Json:
    """For a file, which cannot ask for more. Of too many pairs, the first, and those of near neighbours."""
    every = combinations(range(len(design.measured)), 2)
    pairs = sorted(every, key=lambda pair: (pair != first, pair[1] - pair[0])) or [(0, 0)]
    projector, few = PlaneProjector(design), len(pairs) <= _MOST_WITH_CELLS
    return {
        f"{i},{j}": projector.project((i, j), few or (i, j) in (first, (0, 1)))
        for i, j in pairs[:_MOST_PLANES]
    }


def violations(trace: Trace, design: Design | None) -> Any:
    return np.zeros(len(trace), bool) if design is None else np.logical_or(*trace.violations(design))


def forged_inputs(trace: Trace) -> NDArray[np.bool_]:
    """Where the input that arrived is the attacker's. An attack that leaves its values alone does not count."""
    trace = trace.bare()
    differs, compared = (trace.u_received != trace.u_sent).any(axis=1), ~np.isnan(trace.u_sent[:, 0])
    attacked = np.where(np.isnan(trace.actuation_attacked), compared, trace.actuation_attacked == 1)
    return np.asarray(attacked & differs & ~np.isnan(trace.u_received[:, 0]))


def pack(trace: Trace, design: Design | None) -> Json:
    """Single precision is enough to draw by. What takes a comparison is judged here, before any rounding."""
    columns = {
        "violation": violations(trace, design),
        "input_forged": forged_inputs(trace),
        "out_of_reach": Reach(design).misses(trace.bare().r) if design else np.zeros(len(trace), bool),
        "unread": np.isin(trace.bare().reading, (Reading.DOUBTED, Reading.LOST, Reading.INVALID)),
        "unrecorded": ~trace.recorded,
        "alarm_unknown": ~trace.controller_recorded,
        "attack_unknown": ~trace.attacks_recorded,
    }
    for name in (field.name for field in fields(Trace) if field.name not in ("k", "time")):
        values = getattr(trace, name)
        columns |= (
            {name: values} if values.ndim == 1 else {f"{name}{i}": each for i, each in enumerate(values.T)}
        )
    table = np.clip(np.array(list(columns.values()), float), -_LARGEST, _LARGEST).astype("<f4")
    content = base64.b64encode(zlib.compress(table.tobytes(), 1)).decode()
    return {"columns": list(columns), "count": len(trace), "content": content}
