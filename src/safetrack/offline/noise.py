"""`limits.w = "estimate"`: the smallest noise bound that fits the data, and how far to trust it."""

import numpy as np

from common.sets import Matrix
from safetrack.offline.problem import Problem
from safetrack.offline.regression import Regression, minimax

_FOLDS = 5


def estimate_noise(problem: Problem) -> tuple[Matrix, float]:
    """W as [low, high] per state, and the share of held-out samples that break a bound found this way.

    Each fifth of the data is held out in turn. The fifths are unbroken, as neighbours are alike.
    """
    regression = Regression(problem, np.zeros(len(problem.states)))
    whitened, count = regression.whitened, len(regression.whitened)
    bound = problem.margin * np.array([minimax(whitened, column)[1] for column in regression.residuals.T])
    broken = np.zeros(count, bool)
    for held_out in np.array_split(np.arange(count), min(_FOLDS, count)):
        kept = np.delete(np.arange(count), held_out)
        for column, round_off in zip(regression.residuals.T, regression.round_off, strict=True):
            best, least = minimax(whitened[kept], column[kept])
            errors = np.abs(column[held_out] - whitened[held_out] @ best)
            broken[held_out] |= errors > problem.margin * least + round_off
    return np.outer(bound * problem.states.radius, [-1, 1]), float(broken.mean())
