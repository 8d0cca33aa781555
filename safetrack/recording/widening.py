"""How far the next stage of a recording may go, and where it stops. Distances are in half-ranges of the limits."""

import numpy as np

from safetrack.recording.logbook import Logbook
from safetrack.recording.stage import Stage
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.polytopes import Matrix

_STRIDE = 0.32  # by which an output goes beyond the log in one stage, or by...
_OF_THE_ROOM = 0.6  # ...this share of its room to the limit
_NEAR = 0.2  # to a limit, where a side is done. A design needs the rest for its bound and its reserve
_GROWTH = 1.7  # of the inputs' range in one stage
_MISFIT = 0.08  # an error so large, which is also...
_GROWN = 1.5  # ...so many times that within the old range, shows that the linear model stops fitting
# The most that such a side is drawn back by. A design holds the prediction there, and the reading goes on by its error.
_BACK = _STRIDE / 2
_OUTWARDS = np.array([-1.0, 1.0])


class Widening:
    """Each matrix has a row for each output, and a column for its lower and its upper side."""

    def __init__(self, book: Logbook) -> None:
        self._book = book
        self._closed = np.zeros((len(book.measured), 2), bool)
        self._stuck = np.zeros(self._closed.shape, int)  # stages in a row that hardly moved a side
        self._before = self._aim = np.zeros(self._closed.shape)
        self._farthest = np.full(self._closed.shape, np.inf)  # outwards, on a side where the model misfits

    @property
    def stages_left(self) -> int:
        """At least, after the one that was planned last."""
        lacking = (1 - _NEAR - self._aim * _OUTWARDS) * ~self._closed
        return int(np.ceil(max(float(lacking.max()), 0) / (0.8 * _STRIDE)))

    @property
    def done(self) -> bool:
        return bool((self._closed | (1 - self._book.range_of_readings * _OUTWARDS <= _NEAR)).all())

    def plan(self, failures: int) -> Evidence:
        """What the next design is to take for its evidence.

        After `failures` to find a design, the inputs may be too weak against a drift, and so they grow by more.
        """
        growth = _GROWTH ** (1 + failures)
        book, (covered, tried) = self._book, self._book.covered()
        room = 1 - covered * _OUTWARDS
        self._closed |= room <= _NEAR
        self._before = covered
        wider = 1 - room + np.minimum(_STRIDE, _OF_THE_ROOM * room) * ~self._closed
        self._aim = _OUTWARDS * np.minimum(wider, self._farthest)
        inputs = (tried + _OUTWARDS * (growth - 1) / 2 * np.ptp(tried, axis=1)[:, None]).clip(-1, 1)
        # An input that rests at a limit has one side only.
        inputs = (
            inputs + _OUTWARDS * (growth * np.ptp(tried, axis=1) - np.ptp(inputs, axis=1))[:, None]
        ).clip(-1, 1)
        box = book.inputs.clip(book.inputs.unscale(inputs.T)).T
        return Evidence(book.measured.unscale(self._aim.T).T, box, binding=True)

    def review(self, stage: Stage) -> list[str]:
        """Closes the sides that are not worth widening further, and says why."""
        book, said, (covered, tried) = self._book, [], self._book.covered()
        seen, errors = np.reshape(stage.errors, (-1, 2, len(covered))).transpose(1, 0, 2)
        gained, planned = (covered - self._before) * _OUTWARDS, (self._aim - self._before) * _OUTWARDS
        self._stuck = np.where(gained < 0.3 * planned, self._stuck + 1 + (np.abs(tried).min() > 0.99), 0)
        for index, side in np.argwhere(~self._closed | stage.close_calls):
            where = (
                f"{book.names[index]} {('below', 'above')[side]} {_in_units(book, covered)[index, side]:.4g}"
            )
            outer = (seen[:, index] - self._before[index].mean()) * _OUTWARDS[side] > 0.3 * np.ptp(
                self._before[index]
            )
            there, elsewhere = (errors[rows, index].max(initial=0) for rows in (outer, ~outer))
            if stage.close_calls[index, side] or there > max(_MISFIT, _GROWN * elsewhere):
                said.append(f"Not taking {where}: a linear model stops fitting there.")
                reached = min(
                    covered[index, side] * _OUTWARDS[side], self._aim[index, side] * _OUTWARDS[side]
                )
                self._farthest[index, side] = reached - min(there, _BACK)
            elif self._stuck[index, side] >= 2:
                said.append(f"Not taking {where}: the inputs cannot safely bring it there.")
            else:
                continue
            self._closed[index, side] = True
        return said


def _in_units(book: Logbook, scaled: Matrix) -> Matrix:
    return np.asarray(book.measured.unscale(scaled.T).T)
