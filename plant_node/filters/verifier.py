"""The paper's safety verification module (SV)."""

from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.steering import Prediction
from safetrack_common.tolerances import VERIFIER_MARGIN


class SafetyVerifier:
    """Accepts an input only if every plant that explains the data stays in the safe set.

    u is safe  if  u is in U  and  M [x; u; 1] + W lies in the safe set, for every M of the model set
    """

    def __init__(self, design: Design) -> None:
        self._inputs, self._model = design.allowed_inputs, design.model
        self._safe_set = design.safe_set.shrunk(design.model.driven(design.safe_set.H))
        self._steering = design.steering

    def accepts(self, state: Vector, proposed: list[float]) -> Prediction | None:
        """The prediction for a safe input, or None.

        The state is scaled; the input is not, so that the check against U is exact.
        """
        if not self._inputs.contains(proposed):
            return None
        prediction = self._steering.predict(state, proposed)
        return prediction if prediction.clearly_safe or self._stays_inside(prediction.z) else None

    def _stays_inside(self, z: Vector) -> bool:
        return self._safe_set.box_excess(*self._model.successors(z)) <= -VERIFIER_MARGIN
