"""What a slow actuator makes of its commands. All is in the user's units, and `du` is [low, high] for each input."""

import numpy as np

from safetrack_common.sets.polytopes import Limits, Matrix, Vector


def too_fast(changes: Matrix, du: Matrix) -> np.typing.NDArray[np.bool_]:
    """Whether each change is beyond the rate limit. An unknown change, NaN, is not."""
    return np.asarray((changes < du[:, 0]) | (changes > du[:, 1]))


def next_position(last: Vector, wanted: Vector, du: Matrix, inputs: Limits | None = None) -> Vector:
    """Each input as near to the wanted one as a step can take it, with no round-off beyond `du`.

    Where that would break a half-space of `inputs`, all go straight towards the wanted one, as fast as the slowest.

    >>> next_position(np.zeros(2), np.array([1.0, -0.1]), np.array([[-0.25, 0.25]] * 2)).tolist()
    [0.25, -0.1]
    """
    change = wanted - last
    if not (beyond := too_fast(change, du)).any():
        return wanted
    allowed = change.clip(*du.T)
    moved = np.where(beyond, last + allowed, wanted)
    if inputs is not None and len(inputs.h) and not inputs.contains(moved):
        moved = last + (allowed[beyond] / change[beyond]).min() * change
    while (beyond := too_fast(moved - last, du)).any():
        moved = np.where(beyond, np.nextafter(moved, last), moved)
    return moved


def positions(commands: Matrix, du: Matrix) -> Matrix:
    """A row for each step. The actuator is taken to start at the first command, and any further columns are kept."""
    moved = commands.copy()
    for column, (low, high) in zip(moved.T, du.tolist(), strict=False):
        values = column.tolist()
        for k in range(1, len(values)):
            values[k] = min(max(values[k], values[k - 1] + low), values[k - 1] + high)
        column[:] = values
    return moved
