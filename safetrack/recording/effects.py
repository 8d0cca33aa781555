"""What each input does, as far as the first moves tell: a regression of the outputs on the past. All is scaled."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from safetrack.recording.logbook import Logbook
from safetrack_common.sets.polytopes import Matrix, Vector

LONGEST_DEAD_TIME = 40  # steps that are searched, which is more than a design can have
_LAGS = (6, 20)  # the past is as long as the plant's response time, within these steps
_ROWS_PER_LAG = 8  # at least, or the regression would fit the noise
_CLEARLY = 20.0  # the F statistic from which an effect shows. Pure chance gives about 1


class Effects:
    """y(k) on y(k-1) ... y(k-n), and on u(k-d-1) ... u(k-d-n) of each input, whose dead time is about d."""

    def __init__(self, book: Logbook, response_time: int) -> None:
        stretch = max(book.stretches(), key=lambda each: len(each.outputs))
        y, u = book.measured.scale(stretch.outputs), book.inputs.scale(stretch.inputs[:, : len(book.inputs)])
        self._book, self._mean_y, self._mean_u = book, y.mean(axis=0), u.mean(axis=0)
        y, u = y - self._mean_y, u - self._mean_u
        self._lags = lags = max(1, min(int(np.clip(response_time, *_LAGS)), len(y) // _ROWS_PER_LAG))
        self._dead_times = [_dead_time(y, u, j, lags) for j in range(u.shape[1])]
        self._past, self._outputs = self._pasts(y, u)[lags:], y[lags:]
        self._gains = _ridge_fit(self._past, self._outputs)
        self._steps = 4 * response_time + max(self._dead_times)

    def _pasts(self, y: Matrix, u: Matrix) -> Matrix:
        delayed = [_delayed(each, steps) for each, steps in zip(u.T, self._dead_times, strict=True)]
        return _past(np.column_stack([y, *delayed]), self._lags)

    @cached_property
    def drowned(self) -> NDArray[np.bool_]:
        """The inputs whose effect no output shows beside its noise and drift. A model could have their sign wrong."""
        past, outputs = self._past, self._outputs
        p, m = outputs.shape[1], len(self._dead_times)

        def squared_errors(columns: Matrix) -> Vector:
            return np.asarray((_unexplained(columns, outputs) ** 2).sum(axis=0) + 1e-300)

        with_all, signal = squared_errors(past), np.arange(past.shape[1]) % (p + m)
        gains = np.array([(squared_errors(past[:, signal != p + j]) / with_all).max() - 1 for j in range(m)])
        return np.asarray(gains * (len(past) - past.shape[1]) / self._lags < _CLEARLY)

    @cached_property
    def step_responses(self) -> Matrix:
        """[step, output, input], over four times the response time."""
        known, p, m = self._lags + max(self._dead_times), len(self._mean_y), len(self._mean_u)
        still = np.zeros((known, p)), np.zeros((known - 1, m))
        return np.stack([self._ahead(*still, step, np.zeros(p)) for step in np.eye(m)], axis=2)

    def at_rest(self) -> Matrix:
        """[step, output] from now on, at the rest input. What the regression has lately missed is taken to last."""
        book, rows = self._book, self._steps // 4 + self._lags + max(self._dead_times)
        y = book.recent(rows + 1) - self._mean_y
        u = book.inputs.scale(np.array([each[: len(book.inputs)] for each in book.driving[1 - len(y) :]]))
        u, rest = u - self._mean_u, book.inputs.scale(book.rest) - self._mean_u
        missed = y - self._pasts(y, np.vstack([u, rest])) @ self._gains
        lately = missed[-(self._steps // 4) :].mean(axis=0)
        return np.asarray(self._mean_y + self._ahead(y, u, rest, lately))

    def _ahead(self, y: Matrix, u: Matrix, held: Vector, offset: Vector) -> Matrix:
        """The outputs that follow these rows, if an input is held from the last reading on."""
        known, p = y.shape
        u = np.vstack([u, np.tile(held, (self._steps + 1, 1))])
        delayed = [_delayed(each, steps) for each, steps in zip(u.T, self._dead_times, strict=True)]
        table = np.column_stack([np.pad(y, ((0, self._steps), (0, 0))), *delayed])
        for row in range(known, len(table)):
            past = table[row - self._lags : row][::-1].ravel()
            table[row, :p] = (past @ self._gains + offset).clip(-1e6, 1e6)
        return table[known:, :p]


def _dead_time(y: Matrix, u: Matrix, j: int, lags: int) -> int:
    """A little less than the lag at which input j tells most of an output. 0 if `lags` steps reach that anyway."""
    longest = min(LONGEST_DEAD_TIME, len(y) // 2)
    others = _past(np.hstack([y, np.delete(u, j, axis=1)]), lags)
    outputs, own = _unexplained(others, y), _unexplained(others, _past(u[:, [j]], longest))
    shares = (
        (own.T @ outputs) ** 2 / (np.outer((own**2).sum(axis=0), (outputs**2).sum(axis=0)) + 1e-300)
    ).max(axis=1)
    best = int(shares.argmax())
    clear = shares[best] * (len(y) - others.shape[1]) > _CLEARLY * (1 - shares[best])
    return best - lags // 2 if clear and best >= lags - 1 else 0


def _delayed(values: Matrix, steps: int) -> Matrix:
    """Before the first row, all stood still."""
    return np.asarray(values[np.maximum(np.arange(len(values)) - steps, 0)])


def _past(rows: Matrix, lags: int) -> Matrix:
    return np.hstack([_delayed(rows, lag) for lag in range(1, lags + 1)])


def _unexplained(past: Matrix, values: Matrix) -> Matrix:
    return np.asarray(values - past @ _ridge_fit(past, values))


def _ridge_fit(past: Matrix, outputs: Matrix) -> Matrix:
    ridge = 1e-7 * np.eye(past.shape[1]) * (len(past) + 1) * (past.var() + 1e-12)
    return np.asarray(np.linalg.solve(past.T @ past + ridge, past.T @ outputs))
