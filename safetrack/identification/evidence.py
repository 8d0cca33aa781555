"""What the data covers, and the part of the limits that a design may therefore use."""

import numpy as np
from msgspec.structs import replace
from numpy.lib.stride_tricks import sliding_window_view

from safetrack.identification.problem import Task
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Vector, show

_NEARLY_ALL = 0.04  # half-ranges: an input that came so near to its limit has tried it
# Half-ranges, kept free at each limit: after a break the plant's side needs room to turn the plant.
RESERVE = 0.06
_LASTING = 5  # steps. More would cost range on a log of fast moves


def evidence_of(task: Task, measured: Matrix, inputs: Matrix) -> Evidence:
    """The ranges that the rows of the data cover, in the user's units."""
    if task.widened is not None:
        return task.widened
    tried, limits = _range(inputs[:, : len(task.inputs)]), task.inputs
    whole = (tried - limits.box) * [1, -1] < _NEARLY_ALL * limits.radius[:, None]
    return Evidence(_range(measured), np.where(whole, limits.box, tried), binding=not task.extrapolate)


def as_predicted(evidence: Evidence, predicted: Matrix) -> Evidence:
    """Narrowed to what an estimator predicted in the log, since it is the prediction that a design holds.

    Where a plant outruns its estimator, a prediction at the log's farthest reading has the plant farther still.
    Only what lasted some steps counts: a brief peak may be a plant that was caught as it ran away.
    """
    lasting = sliding_window_view(predicted, min(_LASTING, len(predicted)), axis=0)
    stayed = np.column_stack([lasting.max(axis=2).min(axis=0), lasting.min(axis=2).max(axis=0)])
    both = np.stack([evidence.measured, stayed])
    return replace(evidence, measured=np.column_stack([both[..., 0].max(axis=0), both[..., 1].min(axis=0)]))


def _range(rows: Matrix) -> Matrix:
    return np.column_stack([rows.min(axis=0), rows.max(axis=0)])


def box_within(evidence: Evidence | None, states: Limits) -> tuple[Vector, Vector]:
    """The scaled corners of the box that the safe set must lie in. Its first states are the measured ones."""
    low, high = -np.ones(len(states)), np.ones(len(states))
    if evidence is None:
        return low, high
    p = len(evidence.measured)
    low[:p], high[:p] = RESERVE - 1, 1 - RESERVE
    if evidence.binding:
        covered = (states.straighten(evidence.measured.T).T - states.centre[:p, None]) / states.radius[
            :p, None
        ]
        low[:p], high[:p] = np.maximum(low[:p], covered[:, 0]), np.minimum(high[:p], covered[:, 1])
    return low, high


def states_within(evidence: Evidence | None, states: Limits) -> Polytope:
    """The box of `box_within`, cut by any further half-spaces of the limits."""
    if evidence is None:
        return states.polytope
    return Polytope.box(*box_within(evidence, states)) & states.cuts.shrunk(RESERVE)


def cost_of(task: Task, evidence: Evidence, advise: bool) -> list[str]:
    """A notice of how much of the limits the data leaves out. With `advise`, it says what to log for more."""
    if not evidence.binding:
        return ["data.extrapolate is set, so the design uses the whole limits, wherever its data has been."]
    lacks = []
    rows = np.vstack([evidence.measured, evidence.inputs]), np.vstack([task.measured.box, task.inputs.box])
    for name, covered, limits in zip(task.names, *rows, strict=False):
        held = covered.clip(*limits)
        if (share := np.ptp(held) / np.ptp(limits)) < 1 - RESERVE:
            lacks.append(f"{name} within {show(held, 3)}, {share:.0%} of its limits")
    if not lacks:
        return []
    notice = f"The design keeps to what its data covers: {'; '.join(lacks)}."
    if advise:
        notice += " For more, log larger and longer moves towards the limits, as `safetrack record` does."
    return [notice]
