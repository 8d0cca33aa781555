"""What a step asks of its safety filter, and the filter that only saturates."""

from dataclasses import dataclass, replace

import numpy as np

from safetrack_common.network.wire import PlantMode
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.steering import Prediction


@dataclass(slots=True)
class Choice:
    values: list[float]  # the input to apply, in the user's units
    mode: PlantMode  # where it came from
    prediction: Prediction | None = None  # of what it will do, if the filter has worked that out
    region: int | None = None  # and level, of the emergency controller
    level: int | None = None
    failed: bool = False  # whether the paper's filter had to stand in for another


class Filter:
    """The interface. A state is scaled, and an input is in the user's units."""

    retreats = True  # whether it gives way to the retreat while plant and design disagree
    needs_the_safe_set = True  # and also while the state is outside the safe set

    @property
    def listens(self) -> bool:
        """False while it is sure to ignore the network."""
        return True

    def choose(self, state: Vector, received: list[float] | None) -> Choice:
        """`received` is None if no valid input arrived."""
        raise NotImplementedError

    def start_from(self, found: list[float]) -> None:
        """The input that acts before the first step, and so the one to repeat if none arrives for it."""

    def interrupt(self) -> None:
        """The retreat or a sensor's test steers at this step."""

    def slowed(self, choice: Choice, values: list[float]) -> Choice:
        """The choice, where limits.du lets the input go only as far as these values."""
        return replace(choice, values=values, prediction=None)


class NoFilter(Filter):
    """`defence.mode = "none"`: applies whatever arrives, saturated, and holds it until the next."""

    retreats = needs_the_safe_set = False

    def __init__(self, design: Design) -> None:
        self._design = design
        self._last: list[float] | None = None

    def choose(self, state: Vector, received: list[float] | None) -> Choice:
        if received is not None or self._last is None:
            self._last = self._design.saturated(np.array(received or np.zeros(len(self._design.inputs))))
        return Choice(self._last, PlantMode.HOLD if received is None else PlantMode.NETWORK)

    def start_from(self, found: list[float]) -> None:
        self._last = found

    def interrupt(self) -> None:
        self._last = None
