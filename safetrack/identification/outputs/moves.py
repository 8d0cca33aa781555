"""How often, and how richly, the inputs of a log move."""

import numpy as np

from safetrack.identification.outputs.predictor import Series
from safetrack.identification.outputs.subspace import lags_for, pasts, unexplained
from safetrack_common.sets.polytopes import Vector

FEWEST_MOVES = 6  # of each input, to test a model with


def rows_of_moves(values: Vector) -> list[int]:
    """Where a signal has gone a quarter of its range since its last move, whether in a step or smoothly."""
    least, anchor, rows = float(np.ptp(values)) / 4, float(values[0]), []
    for row, value in enumerate(values.tolist()):
        if abs(value - anchor) > least:
            anchor = value
            rows.append(row)
    return rows


def own_moves(series: Series, j: int) -> float:
    """How many moves input j makes. Under feedback only those count that the outputs do not explain.

    It is under feedback if, on most rows, the outputs explain half of what its own past leaves. With r what is then
    left, (sum r^2)^2 / sum r^4 counts so many moves of one size as so many.
    """
    lags, p = min(lags_for(series), 4), series.y.shape[1]
    past, rows = pasts(series, min(lags_for(series), lags * (p + 2)))
    wanted, alone = series.u[rows, j], past[:, :, p + j]
    in_loop = np.hstack([past[:, -lags:].reshape(len(rows), -1), series.y[rows]])
    own = unexplained(in_loop, wanted)
    usual = np.abs(own) <= np.quantile(np.abs(own), 0.9)  # not the kicks of a set-point
    left_in_loop, left_alone = (unexplained(terms[usual], wanted[usual]).std() for terms in (in_loop, alone))
    if 2 * left_in_loop + 1e-3 * wanted.std() < left_alone:
        return float((own**2).sum() ** 2 / ((own**4).sum() + 1e-300))
    return len(rows_of_moves(series.u[:, j]))


def is_two_sines_at_most(values: Vector) -> bool:
    """Whether two peaks hold 99 % of its spectrum. That fixes no more than four numbers of a model."""
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    whole = power.sum()
    for _ in range(2):
        peak = int(power.argmax())
        power[max(peak - 2, 0) : peak + 3] = 0  # the window spreads a sine over so many frequencies
    return bool(power.sum() < 0.01 * whole)
