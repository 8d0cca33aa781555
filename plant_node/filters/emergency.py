"""The plant's own controllers: the paper's emergency controller (EC), the one for set-points, and the retreat."""

from functools import cached_property

from safetrack_common.network.wire import PlantMode
from safetrack_common.sets.design import Design
from safetrack_common.sets.levels import Levels
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.set_points import Offset, SetPoints


class EmergencyController:
    """Descends the levels of one region to its terminal set, and keeps the state there.

    At level j:  u = the input nearest to u_e + K (x - x_e) whose successors all lie in level max(j - 1, 0)
    """

    mode = PlantMode.EMERGENCY

    def __init__(self, design: Design) -> None:
        self._design = design
        self.region: int | None = None
        self.level: int | None = None  # above 0 it must keep control: the paper's flag f is 0

    def release(self) -> None:
        self.region = self.level = None

    def input(self, state: Vector) -> Vector:
        design = self._design
        # The region stays the same: picking it anew in another cell would void the bound on the steps.
        self.level = None if self.region is None else design.regions[self.region].levels.level_of(state)
        if self.region is None or self.level is None:
            self.region = design.region_of(state)
            self.level = design.regions[self.region].levels.level_of(state)
        region = design.regions[self.region]
        return self._descend(state, region.levels, self.level, (region.state, region.input))

    def _descend(
        self, state: Vector, levels: Levels, level: int | None, aim: tuple[Vector, Vector]
    ) -> Vector:
        """The linear law's input, changed as little as it takes to reach the level below."""
        design = self._design
        if level is None:  # only a plant outside the model set gets here
            return design.steering.least_bad(state, design.safe_set)
        target = levels[max(level - 1, 0)]
        chosen = design.steering.towards(state, aim[1] + design.feedback.gain.dot(state - aim[0]), target)
        return design.steering.least_bad(state, target) if chosen is None else chosen


class LocalController(EmergencyController):
    """Descends levels that it makes about the set-point, or about the nearest state that can safely be held."""

    mode = PlantMode.LOCAL

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._set_points, self._shifted = SetPoints(design), SetPoints(design)
        self.offset = Offset.of(design)
        self._setpoint: Vector | None = None
        self._levels: Levels | None = None
        self._allowed: int | None = None

    def aim_at(self, setpoint: Vector) -> None:
        """A new set-point, scaled. It ends the descent to the old one."""
        self._setpoint, self._levels, self.level = setpoint, None, None

    def input(self, state: Vector) -> Vector:
        assert self._setpoint is not None
        if self._levels is None:
            self._aim, self._levels = self._set_points.with_levels(self._setpoint)
        fresh, self.level = not self.level, self._levels.level_of(state)
        # It counts down from the first level, so that what it gains on the way gives the linear law room.
        self._allowed = (
            None
            if self.level is None
            else max(self.level, 0 if fresh or not self.level else (self._allowed or 0) - 1)
        )
        aim = self._aim if self.offset is None else self._shifted.nearest(self._setpoint - self.offset.value)
        return self._descend(state, self._levels, self._allowed, aim)


class Fallback:
    """`defence.fallback`: the emergency controller, or the local one once the plant is told a set-point."""

    def __init__(self, design: Design) -> None:
        self._design, self.controller = design, EmergencyController(design)
        self.setpoint: list[float] | None = None

    @cached_property
    def _local(self) -> LocalController:
        return LocalController(self._design)

    def follow(self, setpoint: list[float] | None, error: Vector, push: Vector | float) -> None:
        """At each step: the set-point that is known, in the user's units; the estimator's error; and G d."""
        if self._local.offset:
            self._local.offset.learn(error, push)
        if setpoint is not None and setpoint != self.setpoint:
            self.setpoint, self.controller = setpoint, self._local
            self._local.aim_at(self._design.scale_reference(setpoint))


class Retreat:
    """Where no guarantee holds: steers to the middle of the safe set, which is as far from the limits as can be."""

    mode = PlantMode.EMERGENCY

    def __init__(self, design: Design) -> None:
        self._design = design
        self.has_come_in = False  # to the safe set, which a start need not be in

    def input(self, state: Vector) -> list[float]:
        """In the user's units. Only to get back in does it use inputs that the data has not tried."""
        return self.towards(state, self._design.middle, beyond_the_data=self.has_come_in)

    def towards(
        self, state: Vector, aim: tuple[Vector, Vector], beyond_the_data: bool = False
    ) -> list[float]:
        """The input that steers towards the given equilibrium, in the user's units."""
        design = self._design
        steering = design.steering_in_all_of_U if beyond_the_data else design.steering
        wanted = aim[1] + design.feedback.gain.dot(state.clip(-1e3, 1e3) - aim[0])
        if (chosen := design.steering.towards(state, wanted, design.safe_set)) is None:
            # The worst facet of an estimator's set is often one that no input can mend, so it is no guide.
            chosen = (
                steering.saturate(wanted) if design.sensors else steering.least_bad(state, design.safe_set)
            )
        return steering.actuate(chosen)
