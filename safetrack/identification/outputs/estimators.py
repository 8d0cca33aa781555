"""The estimators that a design chooses from. Each is a Kalman predictor, fitted to the log by its own errors.

A real plant drifts and is not linear, so its estimator has states b for what the model misses:

    z+ = A z + B u + c + L e          y = C z + b + e          b+ = rho b + l e

With rho < 1 and |e| <= E, the drift stays within D = l E / (1 - rho), so the safe set can allow for all of it. A
lasting offset of up to D + E is then no break.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.linalg import block_diag

from safetrack.identification.gains import error_covariance
from safetrack.identification.outputs.predictor import Predictor, Replay, Series, powers, radius_of, refine
from safetrack_common.sets.polytopes import Matrix


@dataclass(frozen=True)
class Tuning:
    """In about how many steps an estimator follows a change in the readings."""

    state: float | None  # with z. None corrects z no more than it takes to forget the start
    drift: float | None = None  # with b. None is an estimator without b
    # How many times as long b takes to forget, about D / E. More follows a drift further, and takes more safe set.
    memory: float = 1.5


# From fast to slow. A fast one has small errors, but passes each of them on, so that the worst can move it far.
WITH_DRIFT = (
    Tuning(1, 10),
    Tuning(3, 30, 10),
    Tuning(3, 30),
    Tuning(6, 30),
    Tuning(12, 30),
    Tuning(24, 30),
    Tuning(None, 60),
    Tuning(None),
)
WITHOUT_DRIFT = (Tuning(1), Tuning(6), Tuning(30), Tuning(None))
# The two that a model is fitted under. A long memory keeps the drift out of the plant's own modes.
_TO_FIT_WITH_DRIFT, _TO_FIT_WITHOUT = (Tuning(1, 10, 5), Tuning(None, 30, 5)), (Tuning(6), Tuning(None))
_CATCH_UP_STEPS = 2  # in which the estimator follows the readings after a break. One would chase their noise


@dataclass(frozen=True)
class Model:
    """The plant at one order and dead times, fitted to predict one step ahead, and fitted to predict many."""

    fast: Replay
    slow: Replay

    def estimators(self, drifts: bool) -> list[Replay]:
        """One of each tuning that has a gain. Those that correct z within ten steps take the fast fit."""
        series, found = self.fast.series, []
        for tuning in WITH_DRIFT if drifts else WITHOUT_DRIFT:
            plant = (self.fast if tuning.state and tuning.state < 10 else self.slow).predictor.plant
            if (predictor := _with_gain(plant, tuning, series.least_speed)) is not None:
                found.append(Replay(predictor, series))
        return found


def fit_model(first: Predictor, series: Series, drifts: bool) -> Model | None:
    """Fits the model from a first guess of the plant."""
    fits = []
    for tuning in _TO_FIT_WITH_DRIFT if drifts else _TO_FIT_WITHOUT:
        plant = first
        for _ in range(2):  # the gain must suit the plant as fitted
            if (predictor := _with_gain(plant, tuning, series.least_speed)) is None:
                return None
            fitted = refine(Replay(predictor, series), 1 - series.least_speed / 2, 4)
            plant = fitted.predictor.plant
        fits.append(fitted)
    return Model(*fits)


def catch_up_gain(predictor: Predictor) -> Matrix | None:
    """G with C G = I: the likeliest change of z behind an error, if unknown inputs caused it.

    Unlike a move from one rest to another, it finds the speed of a plant that was taken to be still.
    """
    plant = predictor.plant
    noise = _followed_in(_CATCH_UP_STEPS, plant.A, plant.C, np.hstack([plant.B, np.linalg.pinv(plant.C)]))
    if (P := error_covariance(plant.A, plant.C, noise)) is None:
        return None
    gain = P @ plant.C.T @ np.linalg.inv(plant.C @ P @ plant.C.T)
    if radius_of(plant.A - plant.A @ gain @ plant.C) >= 1:
        return None
    return np.vstack([gain, np.zeros((predictor.drift, len(plant.C)))])


def _with_gain(plant: Predictor, tuning: Tuning, least_speed: float) -> Predictor | None:
    """The gain is for a plant that grows by `least_speed` more, so that the estimator forgets at least that fast."""
    (n, m), p = plant.B.shape, len(plant.C)
    A, C, pushes, noise = plant.A, plant.C, plant.M[:, n:], np.zeros((n, 0))  # the pushes are B, G and c
    if tuning.drift:
        A = block_diag(A, (1 - 1 / (tuning.drift * tuning.memory)) * np.eye(p))
        C, pushes = np.hstack([C, np.eye(p)]), np.pad(pushes, ((0, p), (0, 0)))
        noise = _followed_in(tuning.drift, A, C, np.eye(n + p)[:, n:])
    if tuning.state:
        noise = np.hstack([noise, _followed_in(tuning.state, A, C, pushes[:, :m])])
    if not noise.size and radius_of(A) < 1 - least_speed:
        L = np.zeros((n, p))
    elif (P := error_covariance(A / (1 - least_speed), C, noise)) is not None:
        L = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(p))
    else:
        return None
    predictor = Predictor(np.hstack([A, pushes]), C, L, len(A) - n, plant.disturbances)
    return predictor if radius_of(predictor.F) < 1 else None


def _followed_in(steps: float, A: Matrix, C: Matrix, noise: Matrix) -> Matrix:
    """Each column of the noise, of the size that a Kalman predictor follows in about so many steps.

    That holds for a random walk with steps of 1 / T, whose variance is 1 / T after T steps.
    """
    variance = ((powers(C, A, max(ceil(steps), 3)) @ noise) ** 2).sum(axis=(0, 1))
    return np.asarray(
        noise * np.sqrt(max(steps, 3) / np.maximum(variance, 1e-3 * variance.max() + 1e-300)) / steps
    )
