"""A jump of the measurements away from where we had the plant, and what could make it the truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller_node.supervision.reachable import Zonotope, accumulated
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector


@dataclass
class Jump:
    """How far the measurements were from where we had the plant, when they last broke away."""

    design: Design
    offset: Vector
    age: int  # steps since the plant was last seen at a known place
    blind: int  # steps in which it may have applied other inputs than ours

    def goes_on(self, offset: Vector) -> bool:
        """Whether the two are nearer to each other than either is to zero."""
        return bool(2 * offset.dot(self.offset) >= max(offset.dot(offset), self.offset.dot(self.offset)))

    @cached_property
    def by_drift(self) -> bool:
        """Whether it can be the truth, after a forgery that was too slow to be seen."""
        return self._within(0)

    @cached_property
    def by_inputs(self) -> bool:
        """Whether it can be the truth only because the plant applied other inputs."""
        return self.blind > 0 and not self.by_drift and self._within(self.blind)

    def _within(self, blind: int) -> bool:
        design, model = self.design, self.design.model
        pushes = np.diag(model.disturbance)
        pushes = np.hstack([pushes, model.pushes])
        generators = np.hstack(
            [accumulated(model.A, pushes, self.age + 1), accumulated(model.A, model.B, blind)]
        )
        return Zonotope.of(np.zeros(len(model.A)), generators).as_measured(design).may_hold(self.offset / 2)
