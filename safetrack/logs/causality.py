"""Whether the inputs of a log can be the cause of its outputs, by the data alone.

The tests take `values`, with a row for each step and NaN for a gap, and the columns that have each role.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from safetrack.logs.influence import COPY, Predictions, correlation, is_held
from safetrack.logs.samples import wild
from safetrack_common.sets.polytopes import Matrix, Vector

_SURE = 1e-4  # share of an input's variance. If the past leaves less, it holds no surprise
_PERIODIC = 0.998  # correlation of an input with itself, a period later. A controller's noise keeps it lower
# Fall of the surprises' log(mean size / root mean square); Gaussian ones stay within half of it.
_SHARPER = 0.1
_FORETOLD = 0.05  # share of the inputs' error that the outputs remove; less may be an operator's reaction
_BETTER = 0.85  # share of the prediction error that a change to the log may leave, to count as a help
_ALIKE = 0.05  # by which the errors in the two directions may differ and tell nothing
_EACH_ROW = tuple(range(17))  # a short past with no means
_LONGEST_LAG = 60  # rows by which an input is sought after its effect
_FOLLOWS = 0.3  # share of a controller's error that its set-point removes; an unrelated input removes none
_ONE_WAY = 10.0  # times by which an actuator answers more to the outputs than its set-point does
_NO_EFFECT = 0.25  # share of what is told of the outputs. Saturation lends a set-point up to a tenth
# Deviation of an output from its set-point, as a share of the set-point's own; unrelated, it is 1.4.
_TRACKS = 0.6


def faults_of(values: Matrix, names: Sequence[str], p: int, m: int, stride: int = 1) -> list[str]:
    """A sentence for each fault, with its remedy.

    Args:
        values: p outputs, m inputs, and then any disturbances.
        names: of those columns.
        p: the number of outputs.
        m: the number of inputs.
        stride: how many rows of the file lie between two of these.
    """
    outputs, inputs = range(p), range(p, p + m)
    measured, applied = ", ".join(names[:p]), ", ".join(names[p : p + m])
    if lag := stride * input_lag(values, outputs, inputs):
        cause = (
            "in the same row: the plant answers within the step, or the input is logged a row late"
            if lag == 1
            else "before it moves: the input is logged late, or by another clock"
        )
        return [
            f"The output ({measured}) answers to the input ({applied}) {cause}. A row must hold a reading, and the "
            f"input that is applied after it. Raise data.input_lag by {lag}, and by any dead time that you know of."
        ]
    if runs_backwards(values, outputs, inputs):
        return [
            f"The output ({measured}) moves before its input ({applied}), as in a log whose newest row comes first. "
            "If so, name its clock in data.time, or set data.newest_first = true. If not, the input is logged late, "
            "or the two have each other's role."
        ]
    if loop := find_loop(values, outputs, range(p, values.shape[1]), inputs):
        r, y, u = (names[j] for j in (loop.set_point, loop.output, loop.actuator))
        return [
            f"{r} looks like the set-point of a loop, and not like an input of the plant: {u} follows from it and "
            f"{y}, and it has no effect of its own. Leave {r} out of the inputs and the disturbances."
        ]
    return []


def without_wild(values: Matrix) -> Matrix:
    """The values, with a gap in place of each value like a logger's -9999, which would decide every fit."""
    values = values.astype(float)
    for column in values.T:
        if not (np.isnan(column).all() or is_held(column)):
            column[wild(column)] = np.nan
    return values


def runs_backwards(values: Matrix, outputs: Sequence[int], inputs: Sequence[int]) -> bool:
    """Whether the outputs move before the inputs, and would follow them if the last row came first.

    Feedback also lets outputs foretell inputs, so that alone does not tell. One of three things does:

    - a periodic input owes nothing to feedback, and its outputs are then best predicted in the true direction;
    - a step of an input or a set-point is one sharp surprise, and backwards it is smeared out;
    - with no feedback, the outputs foretell nothing of the inputs in the true direction.
    """
    ahead, back, signals = Predictions(values), Predictions(values[::-1]), [*outputs, *inputs]
    if not _told(back, outputs, inputs):
        return False
    if all(back.error(i, back.past(signals)) < _SURE and not is_held(values[:, i]) for i in inputs):
        return False  # a sum of sines looks the same both ways, and so does the answer to it
    if all(_is_periodic(values[:, i]) for i in inputs):
        # The means of the past blur a dead time, and may then favour a row one period on.
        by_rows = Predictions(values, _EACH_ROW), Predictions(values[::-1], _EACH_ROW)
        left = max(_error_left(*pair, outputs, signals).max() for pair in ((ahead, back), by_rows))
        if abs(left - 1) > _ALIKE:
            return bool(left < 1)
    if abs(sharper := _sharper_backwards(ahead, back, signals)) > _SHARPER:
        # A curved plant's errors are sharp too, but backwards its inputs tell far less of its outputs.
        return sharper > 0 and _told(back, outputs, inputs) > _told(ahead, outputs, inputs) / 2
    return _told(ahead, inputs, outputs) > _FORETOLD and not _told(back, inputs, outputs)


def _is_periodic(values: Vector) -> bool:
    """Whether they move away from themselves, and come back within half of the log."""
    known = ~np.isnan(values)
    centred = np.where(known, values - np.nanmean(values), 0)

    def lagged(first: Vector, second: Vector) -> Vector:
        size = 2 * len(values)
        return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size).conj())[: size // 4]

    power = lagged(centred**2, 1.0 * known) + lagged(1.0 * known, centred**2)
    likeness = 2 * lagged(centred, centred) / np.maximum(power, 1e-6 * power[0] + 1e-300)
    return bool((likeness[np.minimum.accumulate(likeness) < 0] > _PERIODIC).any())


def _error_left(
    before: Predictions, after: Predictions, outputs: Sequence[int], signals: list[int]
) -> Vector:
    """Each output's prediction error after a change to the log, as a share of that before."""
    return np.array(
        [after.error(j, after.past(signals)) / before.error(j, before.past(signals)) for j in outputs]
    )


def _told(fits: Predictions, columns: Sequence[int], sources: Sequence[int]) -> float:
    """How much the past of the sources adds to the columns' own: the sum of log(error without / error with)."""
    return -sum(float(np.log1p(-fits.share(j, fits.past(columns), fits.past(sources)))) for j in columns)


def _sharper_backwards(ahead: Predictions, back: Predictions, columns: list[int]) -> float:
    """How much log(mean size / root mean square) of the surprises falls. It is low where they are few and sharp."""
    total = 0.0
    for index, column in enumerate(columns):
        first, second = (
            fits.surprises(column, fits.past(columns) + fits.present(columns[:index]))
            for fits in (ahead, back)
        )
        both = np.column_stack([first, second[::-1]])
        if len(both := both[both.all(axis=1)]):  # the rows that are predicted in both directions
            spread = np.abs(both).mean(axis=0) / np.sqrt((both**2).mean(axis=0))
            total += float(np.log(spread[0] / spread[1]))
    return total


def input_lag(values: Matrix, outputs: Sequence[int], inputs: Sequence[int]) -> int:
    """The rows by which the inputs must be moved up, so that no output answers before the row after them.

    Only inputs that are held, or drawn at random, can tell: a controller's also moves in the row of its reading.
    """
    fits, signals = Predictions(values), [*outputs, *inputs]
    free = [i for i in inputs if _is_set_freely(values, fits, i, outputs)]
    if not (free and fits.count):
        return 0
    moves = [fits.surprises(i, fits.past([i])) for i in free]
    answers = [fits.surprises(j, fits.past(signals)) for j in outputs]
    matches = [
        max(
            correlation(answer[: len(answer) - lead], move[lead:]) for answer, move in product(answers, moves)
        )
        for lead in range(min(_LONGEST_LAG, len(values) // 4))
    ]
    lag = int(np.argmax(matches)) + 1
    moved = values[:-lag].copy()
    moved[:, inputs] = values[lag:, inputs]
    after = Predictions(moved)
    left = _error_left(fits, after, outputs, signals).min()
    fed_back = any(after.share(i, after.past(inputs), after.so_far(outputs)) for i in free)
    return lag if left < _BETTER and not fed_back and not runs_backwards(moved, outputs, inputs) else 0


def _is_set_freely(values: Matrix, fits: Predictions, column: int, outputs: Sequence[int]) -> bool:
    """Whether an input is held while the outputs move, or is random while they are not."""
    if is_held(values[:, column]):
        moves = np.abs(np.diff(values, axis=0)) > 0
        return bool((moves[:, outputs].any(axis=1) & ~moves[:, column]).sum() > moves[:, column].sum() / 2)
    is_random = not fits.share(column, [], fits.past([column]))
    return is_random and all(fits.error(j, fits.past([j])) < 1 / 2 for j in outputs)


@dataclass(frozen=True)
class Loop:
    """The columns of a control loop."""

    set_point: int
    output: int
    actuator: int
    tracks: bool  # whether the output stays near the set-point, in the same units
    likeness: float  # their correlation
    own_effect: float  # of the set-point on the outputs


def find_loop(
    values: Matrix, outputs: Sequence[int], driving: Sequence[int], inputs: Sequence[int]
) -> Loop | None:
    """A driving column that is a set-point: an input follows from it, and it moves the outputs through that alone.

    Args:
        values: the log.
        outputs: its measured columns.
        driving: its inputs and disturbances.
        inputs: those that a controller may set.
    """
    fits, loops = Predictions(values), []
    for r, u in product(driving, inputs):
        if r == u or correlation(values[:, r], values[:, u]) > COPY:
            continue
        own = fits.past([u]) + fits.so_far([i for i in driving if i not in (r, u)])
        if not (by_set_point := fits.share(u, own + fits.so_far(outputs), fits.so_far([r]))):
            continue
        likeness, y = max((correlation(values[:, j], values[:, r]), j) for j in outputs)
        tracks = _deviation(values[:, y], values[:, r]) < _TRACKS
        # In other units than the output's, a set-point is told from its actuator by owing nothing to the outputs.
        fed_back = [fits.share(i, fits.past([i]), fits.so_far(outputs)) for i in (r, u)]
        by_law = (
            by_set_point > _FOLLOWS
            and fits.share(u, own + fits.so_far([r]), fits.so_far(outputs)) > 0
            and (is_held(values[:, r]) or _ONE_WAY * fed_back[0] < fed_back[1])
        )
        own_effect = _own_effect(fits, r, outputs, driving)
        if (tracks or by_law) and own_effect < _NO_EFFECT:
            loops.append(Loop(r, y, u, tracks, likeness, own_effect))
    return max(loops, key=lambda loop: (loop.tracks, -loop.own_effect), default=None)


def _deviation(output: Vector, set_point: Vector) -> float:
    return float(np.sqrt(np.nanmean((output - set_point) ** 2)) / (np.nanstd(set_point) + 1e-300))


def _own_effect(fits: Predictions, column: int, outputs: Sequence[int], driving: Sequence[int]) -> float:
    """The share of what the driving columns tell of the outputs that is lost without this one."""
    own, others = fits.past(outputs), fits.past([i for i in driving if i != column])
    adds = -sum(np.log1p(-fits.share(j, own + others, fits.past([column]))) for j in outputs)
    return float(adds / (_told(fits, outputs, driving) + 1e-300))
