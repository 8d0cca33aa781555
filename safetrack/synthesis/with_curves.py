"""The design of a plant with outputs, around which curves may be fitted."""

from safetrack.identification.problem import OutputProblem
from safetrack.synthesis.from_outputs import design_for_outputs
from safetrack_common.sets.design import Design


def design_with_curves(problem: OutputProblem) -> Design:
    return design_for_outputs(problem)
