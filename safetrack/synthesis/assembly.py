"""The sets and the laws for a model, in either form."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from safetrack.identification import verdict
from safetrack.identification.evidence import RESERVE, cost_of, states_within
from safetrack.identification.problem import NoDesign, OutputProblem, Problem, Task
from safetrack.identification.progress import report_stage
from safetrack.synthesis import placement
from safetrack.synthesis.diagnosis import TOO_SLOW
from safetrack.synthesis.feedback import design_feedback, output_feedback, slow_feedback
from safetrack.synthesis.index_table import projected_indices, scaled_indices
from safetrack.synthesis.safe_sets.choice import Safe, safe_set
from safetrack.synthesis.safe_sets.projection import Projector
from safetrack.synthesis.slow_actuators import SlowActuators
from safetrack_common.sets.design import Design, smallest_terminal
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.facts import Facts
from safetrack_common.sets.levels import (
    Polygon,
    ProjectedLevels,
    Region,
    ScaledLevels,
    scaled_levels,
    voronoi_cell,
)
from safetrack_common.sets.model_set import ModelSet
from safetrack_common.sets.polytopes import Limits, Matrix
from safetrack_common.sets.sensors import Sensors

_MOST_VERTICES, _USUAL_REGIONS = 12_000, 5  # of all projected levels together: about 1.5 MB of the file


def complete(
    task: Task,
    states: Limits,
    model: ModelSet,
    facts: Facts,
    sensors: Sensors | None = None,
    evidence: Evidence | None = None,
    safe: Safe | None = None,
) -> Design:
    """The safe set of a measured state is found here. An estimator comes with its safe set."""
    inputs = task.inputs if evidence is None else evidence.allowed(task.inputs)
    slow = None if task.du is None else SlowActuators(task.inputs, task.du)
    projector = Projector(model, inputs.polytope) if sensors is None and slow is None else None
    if safe is None:
        report_stage("finding the safe set")
        within = states_within(evidence, states) if evidence and evidence.binding else states.polytope
        searched = model, within, inputs.polytope
        safe = safe_set(*(slow.for_the_search(*searched) if slow else searched), projector)
    drift = slice(facts.order or 0, (facts.order or 0) + facts.drift_states)
    feedback = (
        design_feedback(model, task.weights)
        if sensors is None
        else output_feedback(model, task.weights, drift)
    )
    if slow and feedback:
        sensors = None if sensors is None else slow.sensors(sensors, model)
        states, model = slow.states(states), slow.model(model)
        safe = slow.safe_set(safe, model)
        feedback = slow_feedback(feedback, model, safe.certified.polytope, inputs.polytope, drift)
    if feedback is None:
        raise NoDesign("no feedback stabilises the plant that the data shows")
    report_stage("finding the levels")
    pairs, notices = _equilibria(task, states, inputs, model, safe)
    families, I1, I2 = _families(model, projector, safe, pairs, smallest_terminal(sensors))
    return Design(
        source=task.digest,
        facts=replace(facts, safe_share=safe.share, notices=notices + facts.notices),
        states=states,
        inputs=task.inputs,
        model=model,
        feedback=feedback,
        safe=safe.certified,
        regions=[Region(*pair, levels) for pair, levels in zip(pairs, families, strict=True)],
        I1=I1,
        I2=I2,
        reach=safe.reach,
        sensors=sensors,
        evidence=evidence,
        disturbances=task.disturbances,
        du=task.du,
    )


def judged(design: Design, task: Problem | OutputProblem, doubts: list[str]) -> Design:
    """The design with its verdict.

    A wider log is advised only if no doubt has a remedy first, and the bound leaves room.
    """
    notices, evidence = design.facts.notices, design.evidence
    # `design_with_disturbances` speaks for those.
    is_open = design.sensors is not None and evidence is not None
    if task.disturbances is not None and task.disturbances_from_log and not is_open:
        notices = [
            *notices,
            "limits.d comes from the log, and any disturbance beyond it is a break, which raises an alarm. State "
            "limits.d so that it holds every value that a run will meet.",
        ]
    if evidence is not None:
        if not evidence.binding:
            doubts = doubts + verdict.of_extrapolation(task, evidence)
        low, high = design.scale(evidence.measured.T).clip(-1, 1)
        has_room = bool((high - low).min() / 2 < 1 - 2 * RESERVE)
        notices = notices + cost_of(task, evidence, advise=has_room and not doubts)
    return replace(design, facts=replace(design.facts, notices=notices, doubts=doubts))


def _equilibria(
    task: Task, states: Limits, inputs: Limits, model: ModelSet, safe: Safe
) -> tuple[list[placement.Pair], list[str]]:
    if not isinstance(task.equilibria, int):
        safe_set = safe.certified.polytope
        causes = {
            "what the data covers": task.rests_on_evidence,
            "limits.u and limits.du": task.du is not None,
        }
        narrowed_by = " and ".join(cause for cause, applies in causes.items() if applies)
        return placement.check(task.equilibria, model, safe_set, states, inputs, narrowed_by)
    if pairs := placement.place(task.equilibria, model, safe.certified.polytope, inputs.polytope):
        return pairs, []
    raise NoDesign("no state of the safe set can be held still")


def _families(
    model: ModelSet, projector: Projector | None, safe: Safe, pairs: list[placement.Pair], smallest: float
) -> tuple[Sequence[ProjectedLevels | ScaledLevels], Matrix, Matrix]:
    """The levels of each region and the two index tables: projected where they are few enough, else scaled."""
    certified, centres = safe.certified, np.array([state for state, _ in pairs])
    cells = [voronoi_cell(centres, index, certified.polytope) for index in range(len(pairs))]
    found = [scaled_levels(model, certified.polytope, safe.reach, pair, smallest) for pair in pairs]
    scaled = [levels for levels in found if levels is not None]
    if projector and isinstance(certified, Polygon):
        projected: list[ProjectedLevels] = []
        most = _MOST_VERTICES // min(len(pairs), _USUAL_REGIONS) if len(scaled) == len(pairs) else None
        for pair, cell in zip(pairs, cells, strict=True):
            if (levels := projector.levels(certified, *pair, cell, most)) is None:
                break
            projected.append(levels)
        else:
            return projected, *projected_indices(projector, certified, projected, centres, cells)
    if len(scaled) < len(found):
        raise NoDesign(TOO_SLOW)
    return scaled, *scaled_indices(scaled, centres, cells)
