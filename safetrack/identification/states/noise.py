"""`limits.w = "estimate"`: the smallest noise bound that fits the data, and how far to trust it."""

import numpy as np

from safetrack.identification.held_out import FOLDS, HeldOut, few_of, name_outliers, outliers
from safetrack.identification.outputs.predictor import memory_of
from safetrack.identification.problem import Problem
from safetrack.identification.states.regression import Regression, minimax
from safetrack_common.sets.polytopes import Matrix

_SURE = 2.5  # times the largest error of the rest


def estimate_noise(problem: Problem) -> tuple[Matrix, HeldOut]:
    """W as [low, high] per state, and how held-out samples fare against a bound found this way.

    Each fifth of the data is held out in turn. The fifths are unbroken, as neighbours are alike.
    """
    regression = Regression(problem, np.zeros(len(problem.states)))
    orthogonal, count = regression.orthogonal, len(regression.orthogonal)
    bound = problem.margin * np.array([minimax(orthogonal, column)[1] for column in regression.residuals.T])
    ratios, samples = np.zeros(count), problem.samples
    for held_out in np.array_split(np.arange(count), min(FOLDS, count)):
        kept = np.delete(np.arange(count), held_out)
        for column, round_off in zip(regression.residuals.T, regression.round_off, strict=True):
            best, least = minimax(orthogonal[kept], column[kept])
            errors = np.abs(column[held_out] - orthogonal[held_out] @ best)
            ratios[held_out] = np.maximum(
                ratios[held_out], errors / (problem.tested_margin * least + round_off)
            )
    return np.outer(bound * problem.states.radius, [-1, 1]), HeldOut(
        ratios, samples.places, memory_of(samples.states)
    )


def find_faults(problem: Problem) -> list[str]:
    """A notice of the few lines of a log, if any, that no plant explains along with all the rest."""
    samples, ends, origins = problem.samples, problem.samples.places, problem.samples.origins
    if ends is None or origins is None or len(ends) < 4 * (len(problem.names) + 1):
        return []
    x, following = problem.states.scale(samples.states), problem.states.scale(samples.following)
    z = np.column_stack([x, problem.inputs.scale(samples.inputs), np.ones(len(x))])
    # A wild value pulls a fit towards itself, so the first fit leaves out the samples far from the usual.
    values = np.hstack([z, following])
    distances = np.abs(values - np.median(values, axis=0))
    oddness = (distances / (np.quantile(distances, 0.8, axis=0) + 1e-3)).max(axis=1)
    for _ in range(3):
        kept, left_out = np.split(np.argsort(oddness, kind="stable"), [len(z) - few_of(len(z))])
        errors = np.abs(following - z @ np.linalg.lstsq(z[kept], following[kept])[0])
        # A sound sample from an odd corner of the data, such as its only step, is also missed by a fit without it.
        _, sizes, axes = np.linalg.svd(z[kept], full_matrices=False)
        leverage = ((z[left_out] @ axes.T / (sizes + 1e-12)) ** 2).sum(axis=1)
        surprises = errors.copy()
        surprises[left_out] /= np.sqrt(1 + leverage)[:, None]
        oddness = (surprises / (errors[kept].max(axis=0) + 1e-12)).max(axis=1)
    rows, factor = outliers(surprises)
    if factor < _SURE:
        return []
    factor = float((errors.max(axis=0) / (np.delete(errors, rows, axis=0).max(axis=0) + 1e-9)).max())
    # A bad state spoils the step to it and the step from it. Of one step alone, either end may be at fault.
    faults = {ends[row] for row in rows} & {origins[row] for row in rows}
    alone = [(origins[row], ends[row]) for row in rows if not faults & {origins[row], ends[row]}]
    return [name_outliers(sorted(faults.union(*alone)), factor)]
