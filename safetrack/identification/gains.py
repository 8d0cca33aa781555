"""The two gains of linear-quadratic theory."""

import numpy as np
from scipy.linalg import solve_discrete_are

from safetrack_common.sets.design import Feedback
from safetrack_common.sets.polytopes import Matrix, Vector


def lqr(A: Matrix, B: Matrix, weights: Vector, effort: float) -> Feedback | None:
    """The LQR feedback, or None where no gain stabilises (A, B). The weights may be a whole matrix."""
    R = effort * np.eye(B.shape[1])
    try:
        P = solve_discrete_are(A, B, np.diag(weights) if weights.ndim == 1 else weights, R)
        metric = R + B.T @ P @ B
        gain = -np.linalg.solve(metric, B.T @ P @ A)
        if np.abs(np.linalg.eigvals(A + B @ gain)).max() >= 1:
            return None
    except (np.linalg.LinAlgError, ValueError):
        return None
    return Feedback(weights, effort, gain, P, (metric + metric.T) / (2 * np.abs(metric).max()))


def error_covariance(A: Matrix, C: Matrix, noise: Matrix) -> Matrix | None:
    """P of the Kalman predictor for x+ = A x + noise w and y = C x + v, where w and v are white with variance 1.

    Its gain is L = A P C' inv(C P C' + I). None where no gain makes it forget.
    """
    try:
        return np.asarray(
            solve_discrete_are(A.T, C.T, noise @ noise.T + 1e-12 * np.eye(len(A)), np.eye(len(C)))
        )
    except (np.linalg.LinAlgError, ValueError):
        return None
