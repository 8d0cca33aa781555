"""The built-in tracking controller: a feed-forward input and the design's feedback gain."""

from safetrack_common.network.wire import Measurement
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.set_points import Offset, SetPoints


class LinearTracker:
    """u = u_r + K (x - x_r), in scaled units. With sensors it aims off by what their errors have shown."""

    failed = False

    def __init__(self, design: Design) -> None:
        self._gain = design.feedback.gain
        self._set_points = SetPoints(design)
        self._reference: Vector | None = None  # that `_at_zero`, the law's input at x = 0, is for
        self.offset = Offset.of(design)

    def hear(self, message: Measurement | None, believed: bool) -> None:
        """This step's valid message, if one arrived. The linear law needs only the state."""

    def aim(self, reference: Vector) -> tuple[Vector, Vector]:
        return self._set_points.nearest(reference if self.offset is None else reference - self.offset.value)

    def wanted(self, state: Vector, reference: Vector) -> Vector:
        if reference is not self._reference or self.offset is not None:
            aim, feed_forward = self.aim(reference)
            self._reference, self._at_zero = reference, feed_forward - self._gain.dot(aim)
        wanted: Vector = self._at_zero + self._gain.dot(state)
        return wanted
