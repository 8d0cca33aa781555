"""Which form of scenario suits a log."""

import numpy as np

from safetrack.logs.samples import Stretch
from safetrack_common.sets.polytopes import Matrix, Vector

_LAGS = 6  # steps of the past that would help a prediction if states were hidden
_BETTER = 0.85  # share of the squared error that earlier rows must at most leave, to count as a help


def shows_whole_state(stretches: list[Stretch]) -> bool:
    """The past of a true state adds nothing to it. Sensor noise, hidden states and dead time all make it add."""
    pasts, targets = [], []
    for each in stretches:
        if (count := len(each.outputs) - _LAGS) > _LAGS:
            rows = np.hstack([each.outputs, each.inputs])
            pasts.append(np.hstack([rows[lag : lag + count] for lag in reversed(range(_LAGS))]))
            targets.append(each.outputs[_LAGS:])
    if not pasts or (count := sum(map(len, pasts))) < 4 * (terms := pasts[0].shape[1]):
        return True  # too short for the output form anyway
    past, target = _standard(np.vstack(pasts)), _standard(np.vstack(targets))
    present, whole = (_error(part, target) for part in (past[:, : terms // _LAGS], past))
    chance = 4 * np.sqrt(2 * terms) / count
    return bool((whole / present > _BETTER - chance).all())


def inputs_show_in_a_step(stretches: list[Stretch]) -> bool:
    """Whether the inputs help to predict any state one step ahead, which is all that the full-state form sees."""
    states = _standard(np.vstack([each.outputs[:-1] for each in stretches]))
    inputs = _standard(np.vstack([each.inputs[:-1] for each in stretches]))
    following = _standard(np.vstack([each.outputs[1:] for each in stretches]))
    if len(states) < 4 * _LAGS * (states.shape[1] + inputs.shape[1]):
        return True  # too short for the output form anyway
    return bool((_error(np.hstack([states, inputs]), following) < _BETTER * _error(states, following)).any())


def _standard(values: Matrix) -> Matrix:
    return np.asarray((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300))


def _error(terms: Matrix, target: Matrix) -> Vector:
    """The variance that is left; what the rounding of a good log leaves counts as none."""
    left = target - terms @ np.linalg.lstsq(terms, target)[0]
    return np.asarray((left**2).sum(axis=0) / (len(terms) - terms.shape[1] - 1) + 1e-8)
