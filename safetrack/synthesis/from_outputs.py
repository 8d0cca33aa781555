"""The design for a plant with noisy sensors and hidden states: fit, bound, synthesise."""

from dataclasses import replace

from safetrack.identification.outputs.excitation import check_excitation
from safetrack.identification.outputs.kalman import kalman_predictor
from safetrack.identification.outputs.logged import LoggedOutputs
from safetrack.identification.outputs.predictor import Pair, Series
from safetrack.identification.outputs.search import estimators_for
from safetrack.identification.problem import NoDesign, OutputProblem
from safetrack.identification.progress import report_stage
from safetrack.synthesis.best_design import best_design
from safetrack.synthesis.refusal import refusal
from safetrack_common.errors import InputError
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector


def design_for_outputs(problem: OutputProblem, widest: Vector | None = None) -> Design:
    """The design for a plant with outputs. With `widest`, no estimator with a wider scaled bound is taken."""
    logged = LoggedOutputs(problem)
    report_stage("fitting an estimator")
    _check_rich_enough(problem, logged)
    kalman = problem.least_variance and problem.widened is None  # a recording needs the one that holds most
    drifts = problem.rests_on_evidence and not kalman
    estimators = estimators_for(logged.to_fit, problem.order, drifts, len(problem.disturbances or ()))
    if kalman:
        estimators = kalman_predictor(estimators)
    if not estimators:
        raise InputError(
            f"data: no estimator{f' of order {problem.order}' if problem.order else ''} can be fitted to it. "
            "Check that no output repeats another, and log for longer."
        )
    report_stage("finding the safe set")
    if (design := best_design(problem, logged, estimators, widest)) is not None:
        return design
    if problem.widened is not None or widest is not None:  # the caller goes on without it
        raise NoDesign("no design exists")
    if kalman:
        # This raises its own refusal, if the gain is not the cause.
        design_for_outputs(replace(problem, least_variance=False))
        raise NoDesign(
            'no design exists with defence.estimator = "kalman": no inputs are sure to hold the plant against the '
            'worst errors of that estimator. There is one with "tube".'
        )
    raise refusal(problem, logged, estimators)


def _check_rich_enough(problem: OutputProblem, logged: LoggedOutputs) -> None:
    def check(pairs: list[Pair]) -> None:
        check_excitation(Series(pairs, (0,) * len(problem.driving)), problem.names, len(problem.inputs))

    try:
        check(logged.to_fit)
    except InputError as error:
        check(logged.pairs)
        raise InputError(
            f"{error} That is so before the log's last quarter, which is kept to test the bound."
        ) from None
