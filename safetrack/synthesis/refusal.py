"""Why no design exists for a plant with outputs, and a remedy that was tried."""

import dataclasses

import numpy as np

from safetrack.identification import verdict
from safetrack.identification.outputs.bound import bound_of
from safetrack.identification.outputs.logged import LoggedOutputs, replay_on
from safetrack.identification.outputs.predictor import Replay
from safetrack.identification.problem import NoDesign, OutputProblem
from safetrack.synthesis.best_design import best_design, of_outliers
from safetrack_common.sets.polytopes import Matrix, show


def refusal(problem: OutputProblem, logged: LoggedOutputs, estimators: list[Replay]) -> NoDesign:
    if problem.noise is not None:
        return _of_a_stated_bound(problem, problem.noise, logged, estimators)
    replays = [replay_on(logged.pairs, each) for each in estimators]
    replay = min(replays, key=lambda each: bound_of(problem, each).max())
    bound, radius = bound_of(problem, replay), np.ptp(problem.measured.box, axis=1) / 2
    worst, keeps_to_data = int(bound.argmax()), problem.rests_on_evidence and not problem.extrapolate
    where = " within what the data covers, which only data.extrapolate lets it leave" if keeps_to_data else ""
    cause = (
        f"no design exists{where}. The error needs a bound of at least ±{bound[worst] * radius[worst]:.3g} on "
        f"{problem.names[worst]}, whose limits are ±{radius[worst]:.3g} about their middle, and no inputs are sure "
        "to hold the plant against such errors."
    )
    # With a fault in the log no design could be trusted, so its remedy comes first.
    remedies = (of_outliers(logged, replay) or verdict.of_log(problem, replay, logged.unused))[:1]
    if keys := _keys_that_work(problem, logged, estimators):
        remedies.append(f"From this log there is a design with {keys}.")
    last_resort = ["It takes wider limits.y or limits.u, or a log with smaller errors."]
    return NoDesign(" ".join([cause, *(remedies or last_resort)]))


def _keys_that_work(problem: OutputProblem, logged: LoggedOutputs, estimators: list[Replay]) -> str | None:
    """The least bold change of the scenario with which a design was found."""
    m, p = len(problem.inputs), len(problem.measured)
    calm = dataclasses.replace(problem, load=np.zeros(m), drift=np.zeros(p))
    no_room = f"limits.load = {[0] * m} and limits.drift = {[0] * p}"
    changes = {f"{no_room}, for a plant that has neither": calm}
    if problem.rests_on_evidence and not problem.extrapolate:
        for keys, base in (("", problem), (f", {no_room}", calm)):
            changed = dataclasses.replace(base, extrapolate=True)
            changes[f"data.extrapolate = true{keys}, for which the data does not speak"] = changed
    return next((keys for keys, each in changes.items() if best_design(each, logged, estimators)), None)


def _of_a_stated_bound(
    problem: OutputProblem, stated: Matrix, logged: LoggedOutputs, estimators: list[Replay]
) -> NoDesign:
    estimated = dataclasses.replace(problem, noise=None, linear=True)
    if (design := best_design(estimated, logged, estimators)) is None:
        return refusal(estimated, logged, estimators)
    needed = 1.001 * design.facts.noise
    too_small = (np.abs(stated).max(axis=1) < needed[:, 1]).any()
    cause = "too small for the data" if too_small else "too wide to hold the plant against"
    return NoDesign(
        f"no design exists: limits.e is {cause}. With room for the noise of a run's first reading, there is one with "
        f"limits.e = [{', '.join(map(show, needed))}]."
    )
