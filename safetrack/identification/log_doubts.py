"""What speaks against a log, whatever model is fitted to it: its inputs are not the cause of its outputs."""

import numpy as np

from safetrack.identification.problem import OutputProblem, Problem
from safetrack.logs.causality import faults_of, without_wild
from safetrack.logs.samples import Samples, Stretch


def log_doubts(problem: Problem | OutputProblem) -> list[str]:
    """A sentence for each such fault, with its remedy. Simulated data, and a stage of a recording, have none."""
    if problem.stride is None or problem.widened is not None:
        return []
    if isinstance(problem, OutputProblem):
        stretches, stride = problem.stretches, problem.stride
    else:
        stretches, stride = _stretches(problem.samples), 1
    rows = np.vstack([np.hstack([each.outputs, each.inputs]) for each in stretches]).astype(float)
    rows[np.cumsum([len(each.outputs) for each in stretches]) - 1] = np.nan  # its last row leads nowhere
    return faults_of(without_wild(rows), problem.names, len(problem.measured), len(problem.inputs), stride)


def _stretches(samples: Samples) -> list[Stretch]:
    """The transitions, joined again where one ends at the start of the next."""
    if samples.with_stride is not None:
        samples = samples.with_stride(1)  # longer steps overlap
    cuts = np.flatnonzero((samples.following[:-1] != samples.states[1:]).any(axis=1)) + 1
    return [
        Stretch(
            np.vstack([samples.states[rows], samples.following[rows[-1]]]),
            samples.inputs[np.append(rows, rows[-1])],
        )
        for rows in np.split(np.arange(len(samples.states)), cuts)
    ]
