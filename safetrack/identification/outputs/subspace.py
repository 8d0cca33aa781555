"""A first model of any order, from a long regression on the past. It holds in closed loop too."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from safetrack.identification.outputs.predictor import Predictor, Series
from safetrack_common.sets.polytopes import Matrix

_MOST_LAGS = 40  # must exceed the longest dead time. More only cost time
_ROWS_PER_UNKNOWN = 6  # with fewer, the regression fits the noise


def lags_for(series: Series) -> int:
    width = series.y.shape[1] + series.u.shape[1]
    by_rows = len(series.y) // (_ROWS_PER_UNKNOWN * width)
    return max(2, min(_MOST_LAGS, 240 // width, by_rows, series.typical_length // 3))


def unexplained(terms: Matrix, wanted: Matrix) -> Matrix:
    """What least squares on the terms and a constant leaves."""
    terms = np.column_stack([terms, np.ones(len(terms))])
    return np.asarray(wanted - terms @ np.linalg.lstsq(terms, wanted, rcond=1e-10)[0])


def pasts(series: Series, lags: int) -> tuple[Matrix, NDArray[np.intp]]:
    """For each row that has them: [y; u] of so many rows before it, the oldest first, and the row's index."""
    place = np.arange(len(series.y)) - np.repeat(series.starts, series.lengths)
    rows = np.flatnonzero(place >= lags)
    windows = sliding_window_view(np.hstack([series.y, series.u]), lags, axis=0)
    return windows[rows - lags].transpose(0, 2, 1), rows


class Subspace:
    """The state is what the past says about the future outputs, its strongest part first."""

    def __init__(self, series: Series) -> None:
        lags = lags_for(series)
        past, self._rows = pasts(series, lags)
        self._series, width = series, past.shape[2]
        past = (past - past.mean(axis=0)).reshape(len(past), -1)
        y = series.y[self._rows]
        gram = past.T @ past
        gains = np.linalg.solve(
            gram + 1e-12 * np.trace(gram) * np.eye(len(gram)), past.T @ (y - y.mean(axis=0))
        )
        # With nothing new coming in, j steps later each lag weighs as the one j older does now.
        ahead = np.hstack(
            [
                np.vstack([np.zeros((j * width, y.shape[1])), gains[: len(gains) - j * width]])
                for j in range(lags)
            ]
        )
        self._states = np.linalg.svd(past @ ahead, full_matrices=False)[0] * np.sqrt(len(past))

    def model(self, order: int) -> Predictor | None:
        if order > self._states.shape[1]:
            return None
        z, y, u = self._states[:, :order], self._series.y[self._rows], self._series.u[self._rows]
        C = np.linalg.lstsq(z, y - y.mean(axis=0))[0].T
        z = z + np.linalg.pinv(C) @ y.mean(axis=0)
        linked = np.flatnonzero(np.diff(self._rows) == 1)
        terms = np.column_stack([z, u, np.ones(len(z)), y - z @ C.T])[linked]
        M, L = np.hsplit(np.linalg.lstsq(terms, z[linked + 1], rcond=1e-9)[0].T, [-len(C)])
        return Predictor(M, C, L)
