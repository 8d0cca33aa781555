"""Hands a scenario's data to the checker, which knows nothing of scenarios."""

from safetrack.checking.checks import Check, check_design
from safetrack.checking.data import Transitions
from safetrack.checking.estimator import Logged
from safetrack.identification.problem import Problem
from safetrack.preparing.data import Notify, design_problem, silently
from safetrack.preparing.designs import check_fit
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import parse_design


def check_chain(
    content: bytes, origin: object, scenario: Scenario | None, notify: Notify = silently
) -> list[Check]:
    """The checks of a design's file. With a scenario, they begin at its data."""
    if scenario is None:
        return check_design(content, origin)
    check_fit(parse_design(content, origin), scenario)
    problem = design_problem(scenario, notify)
    if isinstance(problem, Problem):
        samples = problem.samples
        data = Transitions(samples.states, samples.inputs, samples.following, problem.noise, problem.offset)
        return check_design(content, origin, data)
    stretches = [(each.outputs, each.inputs) for each in problem.stretches]
    return check_design(content, origin, Logged(stretches, problem.noise))
