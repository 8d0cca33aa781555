"""How far the next stage of a recording may go, and where it stops. Distances are in half-ranges of the limits."""

import numpy as np
from numpy.typing import NDArray

from safetrack.recording.logbook import OUTWARDS, Logbook
from safetrack.recording.stage import Stage
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.polytopes import Matrix

_STRIDE = 0.32  # by which an output goes farther in one stage, or by half of its room to the limit
_NEAR = 0.2  # to a limit, where a side is done. A design needs the rest for its bound and its reserve
_GROWTH = 1.7  # of the inputs' range in one stage
_MISFIT = 0.08  # an error so large, which is also...
_GROWN = 1.5  # ...so many times that in the rest of the range, shows that the model does not fit a side


class Widening:
    """Each matrix has a row for each output, and a column for its lower and its upper side. It counts outwards.

    A side goes farther only after a stage whose model fitted it. After a misfit it is played again, under a design that
    has seen it and may have a curve for it. A second misfit closes it.
    """

    def __init__(self, book: Logbook) -> None:
        self._book, sides = book, (len(book.measured), 2)
        self._closed = np.zeros(sides, bool)
        self._misfits = np.zeros(sides, int)  # stages in a row
        self._stuck = np.zeros(sides, int)  # stages in a row that hardly moved a side
        self._reached = np.full(sides, np.inf)  # by the last stage, not counting what overshot its aim
        self._before = self._aim = np.zeros(sides)

    @property
    def stages_left(self) -> int:
        """At least, after the one that was planned last."""
        lacking = np.where(self._closed, 0, 1 - _NEAR - self._aim)
        return int(np.ceil(max(float(lacking.max()), 0) / (0.8 * _STRIDE)))

    @property
    def done(self) -> bool:
        return bool(self._closed.all())

    def plan(self, failures: int) -> Evidence:
        """What the next design is to take for its evidence.

        After `failures` to find a design, the inputs may be too weak against a drift, and so they grow by more.
        """
        book, (covered, tried) = self._book, self._book.covered()
        self._before = np.minimum(covered * OUTWARDS, self._reached)
        stays = self._closed | (self._misfits > 0) | (self._before >= 1 - _NEAR)
        self._aim = self._before + np.where(stays, 0, np.minimum(_STRIDE, (1 - self._before) / 2))
        inputs = book.inputs.clip(book.inputs.unscale(_grown(tried, _GROWTH ** (1 + failures)).T)).T
        return Evidence(self._in_units(self._aim), inputs, binding=True)

    def review(self, stage: Stage) -> list[str]:
        """Closes the sides that are not worth widening further, and says why."""
        covered, tried = self._book.covered()
        self._reached = np.minimum(covered * OUTWARDS, self._aim)
        there, elsewhere = self._largest_errors(stage)
        self._misfits = np.where(there > np.maximum(_MISFIT, _GROWN * elsewhere), self._misfits + 1, 0)
        short = self._reached - self._before < 0.3 * (self._aim - self._before)
        all_inputs_tried = np.abs(tried).min() > 0.99
        self._stuck = np.where(short, self._stuck + (2 if all_inputs_tried else 1), 0)
        unfit = ((self._misfits >= 2) & ~self._closed) | stage.close_calls
        # A design holds the prediction at its aim, and the reading goes on by its error.
        self._reached -= np.where(unfit, np.minimum(there, _STRIDE / 2), 0)
        said = self._close(unfit, "the model stops fitting there, even with curves")
        said += self._close((self._stuck >= 2) & ~self._closed, "the inputs cannot safely bring it there")
        self._closed |= (self._reached >= 1 - _NEAR) & (self._misfits == 0)
        return said

    def _largest_errors(self, stage: Stage) -> tuple[Matrix, Matrix]:
        """In the outer fifth of the old range and beyond it, and in the rest."""
        seen, errors = np.reshape(stage.errors, (-1, 2, len(self._aim), 1)).transpose(1, 0, 2, 3)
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


def _grown(ranges: Matrix, growth: float) -> Matrix:
    """Each about its middle, or as near to that as fits within [-1, 1]: an input may rest at a limit."""
    half = np.minimum(growth * np.ptp(ranges, axis=1) / 2, 1)
    middle = ranges.mean(axis=1).clip(half - 1, 1 - half)
    return np.column_stack([middle - half, middle + half])
