"""What a design knows of sensors that show only outputs, beyond its model. estimators/innovation.py uses it."""

from functools import cached_property

from safetrack_common.sets.polytopes import Limits, Matrix, Value, Vector


class Sensors(Value, frozen=True):
    outputs: Limits
    bound: Vector  # on each output's error e, in the user's units
    rest: Matrix  # scaled z of the plant at rest is rest [scaled outputs; 1]
    settling: float  # steps over which to average e, for the tracker to remove what stays of it
    # How z moves with a scaled error beyond the bound. By default it moves from one rest to another.
    catch_up: Matrix | None = None
    usual_start: bool = False  # `rest` gives the log's usual state, since a reading does not tell the rest

    def __len__(self) -> int:
        return len(self.bound)

    @cached_property
    def radius(self) -> Vector:
        """The half-range of the limits on the predicted outputs: that of the outputs' limits, less the bound."""
        return self.outputs.radius - self.bound

    @cached_property
    def width(self) -> Vector:
        """The bound, scaled like the predicted outputs."""
        return self.bound / self.radius

    def scale(self, outputs: Vector) -> Vector:
        return (self.outputs.straighten(outputs) - self.outputs.centre) / self.radius

    def unscale(self, scaled: Vector) -> Vector:
        return self.outputs.unstraighten(self.outputs.centre + self.radius * scaled)
