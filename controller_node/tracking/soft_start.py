"""A bumpless transfer: the first input is the one that the plant's side has found, and the tracker's own fades in."""

import numpy as np

from safetrack_common.network.wire import Measurement, PlantMode
from safetrack_common.sets.polytopes import Limits, Vector
from safetrack_common.sets.steering import Steering

# Fewer steps would be a bump again. More would hold back the answer to a reference that is not where the plant is.
_STEPS = 10


def found_input(message: Measurement) -> list[float] | None:
    """A plant that reads its input back reports it at step 0, as one that it has been holding."""
    return message.applied if message.step == 0 and message.mode is PlantMode.HOLD else None


class SoftStart:
    def __init__(self, inputs: Limits, steering: Steering) -> None:
        self._inputs, self._saturate = inputs, steering.saturate
        self._bump: Vector | None = None  # the found input less the tracker's first, scaled

    def eased(self, wanted: Vector, message: Measurement) -> Vector:
        """The tracker's input for this message, scaled, with what is left of the bump taken out."""
        if (found := found_input(message)) is not None:
            self._bump = self._inputs.scale(self._inputs.clip(np.array(found))) - self._saturate(wanted)
        if self._bump is None or message.step >= _STEPS:
            return wanted
        return self._saturate(wanted) + (1 - message.step / _STEPS) * self._bump
