"""Whether a log of inputs and outputs can tell what each input does."""

import numpy as np

from safetrack.identification.outputs.predictor import Series, radius_of
from safetrack.identification.outputs.subspace import lags_for, pasts, unexplained
from safetrack_common.errors import InputError
from safetrack_common.sets.polytopes import Matrix

_OWN_PART = 0.02  # of an input's variation that must not follow from the other columns
_SIGNIFICANT = 4.0  # standard deviations


def check_excitation(series: Series, names: list[str], m: int) -> None:
    """An input must move on its own, and its past must say something that the other columns' past does not.

    The first m columns of u are inputs. Of the measured disturbances after them, it is only asked that they change.
    """
    y, u, p = series.y, series.u, series.y.shape[1]
    for index, (name, column) in enumerate(zip(names, np.hstack([y, u]).T, strict=True)):
        if np.ptp(column) == 0:
            remedy = (
                "Move each input over its range." if index < p + m else "Leave it out of the disturbances."
            )
            raise InputError(f"data is not rich enough: {name} never changes. {remedy}")
    for j, name in enumerate(names[p : p + m]):
        others, own = np.hstack([y, np.delete(u, j, axis=1)]), u[:, j]
        if unexplained(others, own).std() < _OWN_PART * own.std() and (u.shape[1] > 1 or _is_restless(own)):
            slopes = np.linalg.lstsq(others - others.mean(axis=0), own)[0] * others.std(axis=0)
            leader = np.delete(names, p + j)[np.abs(slopes).argmax()]
            raise InputError(
                f"data is not rich enough: it does not tell what {name} does, since {name} follows {leader}. "
                "Move each input on its own; under feedback, move the set-point or add a signal to the input."
            )
    past, rows = pasts(series, min(lags_for(series), 30))
    whole = (unexplained(past.reshape(len(past), -1), y[rows]) ** 2).sum(axis=0) + 1e-18 * len(rows)
    for j, name in enumerate(names[p : p + m]):
        without = np.delete(past, p + j, axis=2).reshape(len(past), -1)
        gain = ((unexplained(without, y[rows]) ** 2).sum(axis=0) / whole - 1).max() * (
            len(rows) - past[0].size
        )
        if gain < past.shape[1] + _SIGNIFICANT * np.sqrt(2 * past.shape[1]) and not _shows_slowly(series, j):
            raise InputError(
                f"data is not rich enough: it does not tell what {name} does, since no output answers to it beyond "
                f"the noise. Move {name} farther and hold it longer, on its own; under feedback, move the set-point. "
                "If its dead time is over 24 steps, raise data.stride."
            )


def _is_restless(values: Matrix) -> bool:
    """A held input is also in line with the output of a plant that is much faster than the holds."""
    return bool((np.diff(values) != 0).mean() > 0.2)


def _shows_slowly(series: Series, j: int) -> bool:
    """Whether the input's effect shows in means over several steps, as it may if it does little in one."""
    blocks = [
        (
            y[: len(y) // 4 * 4].reshape(-1, 4, y.shape[1]).mean(axis=1),
            u[: len(u) // 4 * 4].reshape(-1, 4, u.shape[1]).mean(axis=1),
        )
        for y, u in series.stretches
    ]
    if max(len(y) for y, _ in blocks) < 10:
        return False
    past, rows = pasts(coarse := Series(blocks, series.dead_times), 2)
    y, column = coarse.y[rows], series.y.shape[1] + j
    whole = (unexplained(past.reshape(len(past), -1), y) ** 2).sum(axis=0) + 1e-18 * len(rows)
    without = (unexplained(np.delete(past, column, axis=2).reshape(len(past), -1), y) ** 2).sum(axis=0)
    return bool((without / whole - 1).max() * (len(rows) - past[0].size) > 2 * _SIGNIFICANT**2)


def growth_by_regression(series: Series) -> float:
    """The largest pole of regressions of the outputs on a long past, which feedback does not bias: their median."""
    p, most, found = series.y.shape[1], lags_for(series), []
    for lags in {max(2, most // 4), max(2, most // 2), most}:
        past, rows = pasts(series, lags)
        terms = np.column_stack([past.reshape(len(past), -1), np.ones(len(past))])
        gains = np.linalg.lstsq(terms, series.y[rows], rcond=1e-8)[0][:-1].reshape(lags, -1, p)[:, :p]
        companion = np.eye(lags * p, k=p)
        companion[-p:] = gains.reshape(-1, p).T
        found.append(radius_of(companion))
    return float(np.median(found))
