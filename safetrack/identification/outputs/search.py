"""Chooses the order and the dead times, by the errors of the estimators that they allow."""

from dataclasses import replace

import numpy as np

from safetrack.identification.outputs.estimators import Model, fit_model
from safetrack.identification.outputs.predictor import EXACT, Pair, Replay, Series
from safetrack.identification.outputs.subspace import Subspace
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.tolerances import MAX_STATES

# The one price of a model's size: by so much must one more state, or ten more steps of dead time, lower the errors.
_PER_STATE = 1.1
_LONGEST_DELAY = 24  # steps. Each is a state, and the outputs need the rest of the 32


def estimators_for(stretches: list[Pair], order: int | None, drifts: bool, disturbances: int) -> list[Replay]:
    """The estimators of the best model, and of each lower order, whose fewer states are easier to hold."""
    search, p = _Search(stretches, drifts, disturbances), stretches[0][0].shape[1]
    found: list[Model] = []
    # A dead time shows best where the model cannot mimic it, so the lowest order gives the first guess.
    for n in sorted({p, order}) if order else range(p, MAX_STATES + 1):
        guess = found[-1].fast.series.dead_times if found else search.prompt
        if (model := search.best_of_order(n, guess)) is None:
            break
        found.append(model)
        if n > _order(min(found, key=_cost)) + 1:
            break
    if order:
        kept = [each for each in found if _order(each) == order]
    else:
        kept = [each for each in found if _order(each) <= _order(min(found, key=_cost))]
    return [replay for each in kept for replay in each.estimators(drifts)]


def _order(model: Model) -> int:
    return model.fast.predictor.order


def _cost(model: Model) -> float:
    """The geometric mean of its largest errors and its usual ones, times the price of its size."""
    sizes = [(np.abs(each.errors).max(axis=0), each.errors.std(axis=0)) for each in (model.fast, model.slow)]
    size = float(np.exp(np.log(np.array(sizes) + EXACT).mean()))
    return size * _price(_order(model), sum(model.fast.series.dead_times))


def _price(order: int, dead_time: int) -> float:
    return float(_PER_STATE ** (order + dead_time / 10))


class _Search:
    def __init__(self, stretches: list[Pair], drifts: bool, disturbances: int) -> None:
        self._stretches, self._drifts, self._disturbances = stretches, drifts, disturbances
        self.prompt = (0,) * stretches[0][1].shape[1]
        self._known: dict[tuple[int, ...], tuple[Series, Subspace]] = {}

    def best_of_order(self, order: int, guess: tuple[int, ...]) -> Model | None:
        """The best model of this order.

        It tries no dead time, the guess, and then the dead times that each fit points to.
        """
        tried = {self.prompt: self._fitted(order, self.prompt)}
        for _ in range(3):
            if guess not in tried:
                tried[guess] = self._fitted(order, guess)
            if (last := tried[guess]) is None or (guess := _dead_times(last.fast)) in tried:
                break
        return min((each for each in tried.values() if each is not None), key=_cost, default=None)

    def _fitted(self, order: int, dead_times: tuple[int, ...]) -> Model | None:
        if dead_times not in self._known:
            series = Series(self._stretches, dead_times)
            self._known[dead_times] = series, Subspace(series)
        series, subspace = self._known[dead_times]
        if order + sum(dead_times) > MAX_STATES or (first := subspace.model(order)) is None:
            return None
        return fit_model(replace(first, disturbances=self._disturbances), series, self._drifts)


def _dead_times(replay: Replay) -> tuple[int, ...]:
    """The dead times that leave the least error, if the rest of the model may change a little to suit them."""
    series, n = replay.series, replay.predictor.order
    slopes, chosen = replay.slopes(), list(series.dead_times)
    for j, now in enumerate(series.dead_times[: replay.predictor.B.shape[1]]):
        own = slopes[:, :, n + j]
        wanted = replay.errors.ravel() + replay.beyond_starts(own) @ replay.predictor.B[:n, j]
        others = _basis(replay.beyond_starts(np.delete(slopes, n + j, axis=2)))
        wanted -= others @ (others.T @ wanted)
        room = min(
            _LONGEST_DELAY,
            MAX_STATES - n - sum(chosen) + now,
            int(series.lengths.min() + series.skipped) // 3,
        )
        costs = []
        for delay in range(room + 1):
            moved = replay.beyond_starts(own[np.clip(np.arange(len(own)) - delay + now, 0, len(own) - 1)])
            left = _left(moved - others @ (others.T @ moved), wanted)
            costs.append((left + EXACT**2 * len(wanted)) * _price(0, delay) ** 2)
        chosen[j] = int(np.argmin(costs))
    return tuple(chosen)


def _basis(columns: Matrix) -> Matrix:
    columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    values, axes = np.linalg.eigh(columns.T @ columns)
    kept = values > 1e-11 * values[-1]
    return np.asarray(columns @ (axes[:, kept] / np.sqrt(values[kept])))


def _left(columns: Matrix, wanted: Vector) -> float:
    return float(wanted @ wanted - ((_basis(columns).T @ wanted) ** 2).sum())
