"""The feedback gain, by LQR on the nominal model."""

import numpy as np
from msgspec.structs import replace

from safetrack.identification.gains import lqr
from safetrack.synthesis.placement import place
from safetrack_common.sets.design import Feedback
from safetrack_common.sets.model_set import ModelSet, authority
from safetrack_common.sets.polytopes import Matrix, Polytope, Vector

_EFFORT = 0.01  # relative to what an input does to the states in one step; U, not this, restrains it
_LEAST_WEIGHT = 0.1  # of the largest, so that no state is left to itself
# About how much feedback shrinks what a step of the input does in so many steps.
_LOOP_GAIN = 15.0
_LOOK_AHEAD = 200
_CHANGES = np.geomspace(1e-4, 10, 11)  # weights of a change at limits.du to try, from bold to gentle
_NEARLY_AS_QUICK = 1.1  # a gentler law is worth so much more error, as it is farther from swinging up
_TRIAL_POINTS, _TRIAL_STEPS = 5, 600


def design_feedback(model: ModelSet, weights: Vector | None) -> Feedback | None:
    """The LQR feedback. By default a state weighs as much as the inputs can move it.

    While the inputs saturate, that removes the errors that are quickest to remove first, which keeps
    their sum over time low. It does not depend on the user's units.
    """
    if weights is None:
        reach = authority(model.A, model.B)
        weights = np.maximum(reach, _LEAST_WEIGHT * reach.max() + 1e-300)
    weights = np.maximum(weights / weights.max(), 1e-6)
    effect = np.linalg.norm(np.sqrt(weights)[:, None] * model.B, 2) ** 2
    return lqr(model.A, model.B, weights, _EFFORT * max(float(effect), 1e-12))


def output_feedback(model: ModelSet, weights: Vector | None, drift: slice) -> Feedback | None:
    """For an estimator's state: the outputs alone count, and the gain is low enough for noisy sensors."""
    assert model.drive is not None
    A, p = model.A, model.drive.shape[1]
    given = np.ones(p) if weights is None else np.maximum(weights / weights.max(), 1e-6)
    damped, response, largest = A / max(1.0, float(np.abs(np.linalg.eigvals(A)).max())), model.B, 1e-6
    for _ in range(_LOOK_AHEAD):
        largest = max(largest, float(np.linalg.norm(np.sqrt(given)[:, None] * response[:p], 2)))
        response = damped @ response + model.B
    law = lqr(A, model.B, np.append(given, np.full(len(A) - p, 1e-7)), (min(largest, 2.0) / _LOOP_GAIN) ** 2)
    return law if law is None or drift.start == drift.stop else _cancelling(law, model, drift)


def slow_feedback(
    ideal: Feedback, model: ModelSet, safe_set: Polytope, inputs: Polytope, drift: slice
) -> Feedback | None:
    """The weights of the law for ideal actuators, and one more on the input's change.

    A bold law swings up once the rate saturates. So each weight is tried on the nominal plant, with that saturation.
    """
    m, pairs = model.B.shape[1], place(_TRIAL_POINTS, model, safe_set, inputs)
    weights = (np.concatenate([ideal.weights, np.zeros(m), np.full(m, each)]) for each in _CHANGES)
    laws = [law for each in weights if (law := lqr(model.A, model.B, each, ideal.effort))]
    if not (laws and pairs):
        return laws[-1] if laws else None
    errors = np.array([_error_on_the_way(law.gain, ideal.weights, model, pairs) for law in laws])
    law = laws[np.flatnonzero(errors <= _NEARLY_AS_QUICK * errors.min())[-1]]
    return law if drift.start == drift.stop else _cancelling(law, model, drift)


def _error_on_the_way(
    gain: Matrix, weights: Vector, model: ModelSet, pairs: list[tuple[Vector, Vector]]
) -> float:
    """Summed over the steps from each of these equilibria to each other, behind slow actuators."""
    (rests, holding), m = map(np.array, zip(*pairs, strict=True)), len(gain)
    states = rests.repeat(len(pairs), axis=0)
    aims, holding = np.tile(rests, (len(pairs), 1)), np.tile(holding, (len(pairs), 1))
    slowest, fastest = (np.array([[-1], [1]]) - model.c[-m:]) / np.diag(model.B[-m:])
    total = 0.0
    for _ in range(_TRIAL_STEPS):
        last = states[:, -2 * m : -m]
        wanted = (holding + (states - aims) @ gain.T).clip(-1, 1)
        applied = wanted.clip(last + slowest, last + fastest)
        states = (states @ model.A.T + applied @ model.B.T + model.c).clip(-1e3, 1e3)
        total += np.sqrt((states - aims)[:, : len(weights)] ** 2 @ weights).sum()
    return total


def _cancelling(law: Feedback, model: ModelSet, drift: slice) -> Feedback:
    """The law, with a feed-forward from the drift states so that a lasting error does not move the outputs."""
    assert model.drive is not None
    gain, p = law.gain.copy(), model.drive.shape[1]
    settled = np.linalg.solve(
        np.eye(len(model.A)) - model.A - model.B @ gain, np.hstack([model.drive, model.B])
    )
    by_error, by_input = settled[:, :p], settled[:p, p:]
    gain[:, drift] -= np.linalg.pinv(by_input, 0.05) @ by_error[:p] @ np.linalg.pinv(by_error[drift], 0.05)
    return replace(law, gain=gain)
