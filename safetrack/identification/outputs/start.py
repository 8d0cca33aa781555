"""Where an estimator starts, from one reading."""

import numpy as np
from scipy.linalg import null_space

from safetrack.identification.outputs.predictor import FOR_EVER, Predictor, Replay, powers
from safetrack_common.sets.polytopes import Matrix

_MOST_GAIN = 4.0  # by which a start at rest may magnify the noise of that reading


def start_of(replay: Replay) -> tuple[Matrix, bool]:
    """The state and the last input for a reading y are this times [y; 1]; and whether that is a rest.

    It is the plant at rest, unless the reading says little about which rest. Then it is the usual state in the log.
    """
    rest = _at_rest(replay.predictor)
    if (gain := start_gain(replay.predictor, rest).max()) <= _MOST_GAIN:
        return rest, True
    usual = _as_logged(replay)
    return (usual, False) if start_gain(replay.predictor, usual).max() < gain else (rest, True)


def start_gain(predictor: Predictor, start: Matrix) -> Matrix:
    """How far an error of 1 in the first reading can put each later prediction off."""
    moved = start[: len(predictor.M), :-1]
    return np.asarray(np.abs(powers(predictor.C, predictor.F, FOR_EVER) @ moved).max(axis=0))


def _as_logged(replay: Replay) -> Matrix:
    """The map from a reading to the log's usual state: a regression on the predicted outputs, so that it shows y
    exactly.
    """
    seen = np.column_stack([replay.series.y - replay.errors, np.ones(len(replay.errors))])
    return np.asarray(
        np.linalg.lstsq(seen, np.hstack([replay.states, replay.series.u[:, : replay.predictor.B.shape[1]]]))[
            0
        ].T
    )


def _at_rest(predictor: Predictor) -> Matrix:
    """The equilibrium that shows y, with the least input. Where none does, the nearest is moved until it shows y."""
    n, C = len(predictor.M), predictor.C
    balance = np.hstack([predictor.A - np.eye(n), predictor.B])
    origin, basis = np.linalg.pinv(balance) @ -predictor.M[:, -1], np.linalg.svd(balance)[2][n:].T
    seen, shown = C @ basis[:n], np.eye(len(C), len(C) + 1)
    pair = np.outer(origin, np.eye(len(C) + 1)[-1])
    pair += basis @ np.linalg.pinv(seen) @ (shown - C @ pair[:n])
    unseen = basis @ null_space(seen)
    pair -= unseen @ np.linalg.pinv(unseen[n:]) @ pair[n:]
    pair[:n] += np.linalg.pinv(C) @ (shown - C @ pair[:n])
    return np.asarray(pair)
