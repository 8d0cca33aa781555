"""The bound E on an estimator's error, in half-ranges of the outputs' limits."""

import numpy as np

from safetrack.identification.outputs.predictor import EXACT, FOR_EVER, Predictor, Replay, powers
from safetrack.identification.outputs.start import start_gain, start_of
from safetrack.identification.problem import OutputProblem
from safetrack_common.sets.polytopes import Limits, Matrix, Vector

# Over the largest error, for a plant that is not known to be linear: an attacker will find moves that no log had.
_UNSEEN_MOVES = 1.5
# Times the largest error. A start that needs more breaks the bound, and is handled so.
_MOST_FOR_THE_START = 3.0
_LOAD, _DRIFT = 0.1, 0.15  # the defaults of limits.load and limits.drift, as shares of the logged ranges


def bound_of(problem: OutputProblem, replay: Replay) -> Vector:
    """limits.e where it is stated. Else from the errors, with room for a load or a drift."""
    if problem.noise is not None:
        return np.asarray(np.maximum(np.abs(problem.noise).max(axis=1) / problem.measured.radius, EXACT))
    return bound_from(
        problem, replay, problem.margin, _error_from(replay.predictor, *allowances(problem, replay))
    )


def bound_from(problem: OutputProblem, replay: Replay, margin: float, room: Vector | float = 0.0) -> Vector:
    """The largest error times the margin, plus this room, or that for a run's start if it is more."""
    largest = np.abs(replay.errors).max(axis=0) + EXACT
    factor = _UNSEEN_MOVES * margin if problem.rests_on_evidence else margin
    return np.asarray(factor * largest + np.maximum(_for_the_start(replay, largest), room))


def allowances(problem: OutputProblem, replay: Replay) -> tuple[Vector, Vector]:
    """limits.load and limits.drift, scaled. A plant that is known to be linear has none by default."""

    def scaled(stated: Vector | None, share: float, logged: Matrix, limits: Limits) -> Vector:
        if stated is not None:
            return np.asarray(stated * limits.steepest / limits.radius)
        return share * np.ptp(logged, axis=0) if problem.rests_on_evidence else np.zeros(len(limits))

    series = replay.series
    return (
        scaled(problem.load, _LOAD, series.u[:, : len(problem.inputs)], problem.inputs),
        scaled(problem.drift, _DRIFT, series.y.clip(-1, 1), problem.measured),
    )


def _for_the_start(replay: Replay, largest: Vector) -> Vector:
    """A run starts its estimator from one noisy reading, whose error lingers in the predictions.

    The noise of a reading is taken from how much the error changes in one step.
    """
    reading = np.minimum(np.quantile(np.abs(np.diff(replay.errors, axis=0)), 0.995, axis=0) / 1.8, largest)
    lingering = start_gain(replay.predictor, start_of(replay)[0]) @ reading
    return np.asarray(np.minimum(lingering, _MOST_FOR_THE_START * largest))


def _error_from(predictor: Predictor, load: Vector, drift: Vector) -> Vector:
    """The error at its peak after a sudden load on any one input, or at its end after a drift of any one output."""
    responses = powers(predictor.C, predictor.F, FOR_EVER) @ predictor.B
    loaded = np.abs(responses.cumsum(axis=0)).max(axis=0) * load
    followed = predictor.C @ np.linalg.solve(np.eye(len(predictor.M)) - predictor.F, predictor.L)
    drifted = np.abs(np.eye(len(followed)) - followed) * drift
    return np.asarray(np.hstack([loaded, drifted]).max(axis=1))
