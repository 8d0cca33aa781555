"""Where a plant has been in its data. An estimated bound says nothing of any other place."""

import numpy as np

from safetrack_common.sets.polytopes import Limits, Matrix, Value


class Evidence(Value, frozen=True):
    """The ranges that the data covers, in the user's units."""

    measured: Matrix  # [low, high] of each state or output in the data
    inputs: Matrix  # the same of each input
    binding: bool  # whether the design keeps within them
    # Stretch, row and output of each wild reading that the fit passed over.
    wild: list[tuple[int, int, int]] = []
    inside_only: bool = False  # whether the rows beyond the limits, where no run goes, were left out
    # Whether a disturbance may pass limits.d, which only came from the log. What it does beyond them counts as drift.
    open_to_disturbances: bool = False

    def allowed(self, limits: Limits) -> Limits:
        """The part of U that the design may use. It is scaled like the whole."""
        if not self.binding:
            return limits
        eye = np.eye(len(limits))
        rows, offsets = np.vstack([-eye, eye]), np.append(-self.inputs[:, 0], self.inputs[:, 1])
        cutting = offsets < np.append(-limits.low, limits.high)
        H = np.vstack([limits.H.reshape(-1, len(limits)), rows[cutting]])
        return Limits(limits.low, limits.high, H, np.append(limits.h, offsets[cutting]), limits.curves)
