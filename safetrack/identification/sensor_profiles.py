"""Learns from a design's data how each sensor behaves while it is healthy."""

import numpy as np
from numpy.typing import NDArray

from safetrack.identification.problem import OutputProblem, Problem
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.sensor_profile import SensorProfile, is_noisy
from safetrack_common.tolerances import RANK

_FLICKERS = 3  # in a log. A plant's own swing can make one by chance


def sensor_profiles(problem: Problem | OutputProblem) -> list[SensorProfile] | None:
    """One for each sensor. Data from safetrack's own linear simulator tells of no real one."""
    if problem.linear:
        return None
    if isinstance(problem, Problem):
        changes, inputs = problem.samples.following - problem.samples.states, problem.samples.inputs
    else:
        changes = np.vstack([np.diff(each.outputs, axis=0) for each in problem.stretches])
        inputs = np.vstack([each.inputs[:-1] for each in problem.stretches])
    inputs = inputs[:, : len(problem.inputs)]  # measured disturbances follow them
    held = np.append(False, (inputs[1:] == inputs[:-1]).all(axis=1))
    return [_profile(column, held) for column in changes.T]


def _profile(changes: Vector, held: NDArray[np.bool_]) -> SensorProfile:
    """One sensor's profile. A zigzag counts as the sensor's own only at the steps that `held` their input."""
    moved = np.flatnonzero(changes)
    longest = int(np.diff(moved, prepend=-1, append=len(changes)).max()) - 1
    if not len(moved):
        return SensorProfile(None, longest, noisy=False)
    quantum = float(np.abs(changes[moved]).min())
    least = max(quantum, RANK * float(np.abs(changes).max()))  # round-off zigzags too
    own = np.where(held, changes, np.nan)
    noisy = is_noisy(own.tolist(), least, int(held.sum()))
    return SensorProfile(quantum, longest, noisy, flickers=quantum == least and _flickers(own, quantum))


def _flickers(changes: Vector, quantum: float) -> bool:
    """Whether the reading often goes there, back and there again by one quantum, in three steps."""
    quanta = np.round(changes / quantum)
    first, second, third = quanta[:-2], quanta[1:-1], quanta[2:]
    return bool(((np.abs(first) == 1) & (second == -first) & (third == first)).sum() >= _FLICKERS)
