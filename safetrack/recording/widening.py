"""How far the next stage of a recording may go, and where it stops. Distances are in half-ranges of the limits."""

import numpy as np
from numpy.typing import NDArray

from safetrack.recording.logbook import OUTWARDS, Logbook
from safetrack.recording.stage import Stage
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.polytopes import Matrix

_STRIDE = 0.32  # by which an output goes farther in one stage, or by half of its room to the limit
_NEAR = 0.2  # to a limit, where a side is done. A design needs the rest for its bound and its reserve
# Of an input's range in one stage, on a side where it was too weak and on one where it was not. Wider inputs than the
# outputs need only widen the bound.
_GROWTH, _LITTLE_GROWTH = 1.7, 1.15
_MISFIT = 0.08  # an error so large, which is also...
_GROWN = 1.5  # ...so many times that in the rest of the range, shows that the model does not fit a side


class Widening:
    """Each matrix has a row for each output, and a column for its lower and its upper side. It counts outwards.

    The more the errors have grown towards a side, the shorter are its strides. After a misfit it is played again, under
    a design that has seen it and may have a curve for it. A second misfit closes it.
    """

    def __init__(self, book: Logbook) -> None:
        self._book, sides = book, (len(book.measured), 2)
        self.aim = np.zeros(sides)  # of the stage that was planned last
        self._before = np.zeros(sides)  # where that stage began
        self._reached = np.full(sides, np.inf)  # by the last stage, not counting what overshot its aim
        self._short = np.zeros(sides)  # how much less than its evidence the last design held
        self._error_growth = np.ones(sides)  # from the rest of the range to a side, at its most
        self._too_weak = np.ones((len(book.inputs), 2), bool)  # has a row for each input
        self._misfits, self._stuck = np.zeros(sides, int), np.zeros(sides, int)  # counts of stages
        self._again, self._closed = np.zeros(sides, bool), np.zeros(sides, bool)

    @property
    def stages_left(self) -> int:
        """The least number of stages still to come, after the one that was planned last."""
        lacking = np.where(self._closed, 0, 1 - _NEAR - self.aim)
        return int(np.ceil(max(float(lacking.max()), 0) / (0.8 * _STRIDE / self._book.caution)))

    @property
    def fitted(self) -> bool:
        """Whether the last stage bore its design out."""
        return not self._again.any()

    @property
    def done(self) -> bool:
        return bool(self._closed.all())

    def plan(self, failures: int) -> Evidence:
        """What the next design is to take for its evidence.

        After `failures` to find a design, the inputs may be too weak against a drift, and so they grow by more.
        """
        book, (covered, tried) = self._book, self._book.covered()
        self._before = np.minimum(covered * OUTWARDS, self._reached)
        stride = np.minimum(_STRIDE / book.caution, (1 - self._before) / 2) / self._error_growth
        stays = self._closed | self._again | (self._before >= 1 - _NEAR)
        self.aim = self._before + np.where(stays, 0, stride)
        growth = np.where(self._too_weak, _GROWTH, _LITTLE_GROWTH) * _GROWTH**failures
        inputs = book.inputs.clip(book.inputs.unscale(_grown(tried, growth).T)).T
        return Evidence(self._in_units(np.minimum(self.aim + self._short, 1)), inputs, binding=True)

    def review(self, stage: Stage) -> list[str]:
        """Closes the sides that are not worth widening further, and says why."""
        covered, _ = self._book.covered()
        self._reached = np.minimum(covered * OUTWARDS, self.aim)
        self._short = np.maximum(self._short + self.aim - covered * OUTWARDS, 0) * ~self._closed
        hardly_moved = self._reached - self._before < 0.3 * (self.aim - self._before)
        self._stuck = np.where(hardly_moved, self._stuck + 1, 0)
        self._too_weak = stage.too_weak
        there, elsewhere = self._largest_errors(stage)
        self._again = (there > np.maximum(_MISFIT, _GROWN * elsewhere)) & ~self._closed
        self._misfits += self._again
        self._error_growth = np.maximum(self._error_growth, there / np.maximum(elsewhere, _MISFIT / 2))
        unfit = (self._again & (self._misfits >= 2)) | stage.close_calls
        # A design holds the prediction at its aim, and the reading goes on by its error.
        self._reached -= np.where(unfit, np.minimum(there, _STRIDE / 2), 0)
        self._short[unfit] = 0
        stage.keep_within(np.where(unfit, self._reached, self.aim))  # it goes on until there is another
        said = self._close(unfit, "the model stops fitting there, even with curves")
        said += self._close((self._stuck >= 2) & ~self._closed, "the inputs cannot safely bring it there")
        self._closed |= (self._reached >= 1 - _NEAR) & ~self._again
        return said

    def _largest_errors(self, stage: Stage) -> tuple[Matrix, Matrix]:
        """The largest errors in the outer fifth of the old range and beyond it, and in the rest."""
        seen, errors = np.reshape(stage.errors, (-1, 2, len(self.aim), 1)).transpose(1, 0, 2, 3)
        outer = seen * OUTWARDS > self._before - 0.2 * self._before.sum(axis=1, keepdims=True)
        return (errors * outer).max(axis=0, initial=0), (errors * ~outer).max(axis=0, initial=0)

    def _close(self, sides: NDArray[np.bool_], why: str) -> list[str]:
        self._closed |= sides
        ends = self._in_units(self._reached)
        return [
            f"Not taking {self._book.names[index]} {('below', 'above')[side]} {ends[index, side]:.4g}: {why}."
            for index, side in np.argwhere(sides)
        ]

    def _in_units(self, outwards: Matrix) -> Matrix:
        return np.asarray(self._book.measured.unscale((outwards * OUTWARDS).T).T)


def _grown(ranges: Matrix, growth: Matrix) -> Matrix:
    """Within [-1, 1]. What one side has no room for goes to the other, since an input may rest at a limit."""
    wider = ranges * OUTWARDS + (growth - 1) / 2 * np.ptp(ranges, axis=1, keepdims=True)
    spare = np.where(growth >= _GROWTH, np.maximum(wider - 1, 0)[:, ::-1], 0)
    return np.asarray(np.minimum(wider + spare, 1) * OUTWARDS)
