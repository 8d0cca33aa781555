"""What an experiment knows: the limits, the rest input, and what it has seen so far."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from safetrack.logs.samples import Stretch
from safetrack_common.sets.polytopes import Limits, Matrix, Vector

# An input for each step, in the user's units. Each is chosen after the step's reading.
Moves = Iterator[Vector]

_MOST_CAUTION = 3.0  # with more, a recording's few stages would cover too little of the limits
OUTWARDS = np.array([-1.0, 1.0])  # at the lower and at the upper side of a range


class Stopped(Exception):
    """The experiment cannot go on. Its text completes "Stopped, since"."""


@dataclass
class Logbook:
    """The rows so far, in the user's units. At each step the reading is noted first, and then the input."""

    measured: Limits
    inputs: Limits
    rest: Vector
    names: list[str]  # of the measured values
    key: str  # of their limits
    readings: list[Vector] = field(default_factory=list)
    driving: list[Vector] = field(default_factory=list)  # the input, then the measured disturbances
    starts: list[int] = field(default_factory=list)  # the first row of each unbroken stretch
    response_time: int = 25  # about how many steps the plant takes to answer, as far as that is known
    disturbances: Vector = field(default_factory=lambda: np.zeros(0))  # at the last reading
    du: Matrix | None = None  # limits.du, which the recorder keeps each move to

    def __len__(self) -> int:
        return len(self.driving)

    def read(self, measured: Vector, disturbances: Vector, follows: bool) -> None:
        if not (follows and self.starts):
            self.starts.append(len(self.readings))
        self.readings.append(measured)
        self.disturbances = disturbances

    def applied(self, values: Vector) -> None:
        self.driving.append(np.append(values, self.disturbances))

    @property
    def now(self) -> Vector:
        """The last reading, scaled."""
        return self.measured.scale(self.readings[-1])

    @property
    def travel(self) -> Vector:
        """How far each input can move within the response time, scaled."""
        if self.du is None:
            return np.full(len(self.inputs), np.inf)
        return np.asarray(self.response_time * np.abs(self.du).min(axis=1) / self.inputs.radius)

    @property
    def caution(self) -> float:
        """Where a model proves wrong, only the inputs' speed saves the plant. So this is above 1 for slow ones."""
        return float(np.clip(2 / self.travel.min(), 1, _MOST_CAUTION))

    def recent(self, rows: int) -> Matrix:
        """The last readings, scaled."""
        return self.measured.scale(np.array(self.readings[-rows:]))

    def stretches(self) -> list[Stretch]:
        """The unbroken stretches of the steps that are complete."""
        outputs, driving = np.array(self.readings[: len(self)]), self._all_driving()
        parts = zip(np.split(outputs, self.starts[1:]), np.split(driving, self.starts[1:]), strict=True)
        return [Stretch(*part) for part in parts if len(part[0]) > 1]

    def add(self, stretch: Stretch) -> None:
        """Adds a stretch of an earlier log."""
        self.starts.append(len(self.readings))
        self.readings += list(stretch.outputs)
        self.driving += list(stretch.inputs)

    def _all_driving(self) -> Matrix:
        """An earlier log may lack disturbances that the plant offers."""
        width = min(map(len, self.driving))
        return np.array([each[:width] for each in self.driving])

    @property
    def range_of_readings(self) -> Matrix:
        y = self.measured.scale(np.array(self.readings))
        return np.column_stack([y.min(axis=0), y.max(axis=0)])

    def covered(self) -> tuple[Matrix, Matrix]:
        """[low, high] of each measured value and of each input, scaled."""
        u = self.inputs.scale(self._all_driving()[:, : len(self.inputs)])
        return self.range_of_readings, np.column_stack([u.min(axis=0), u.max(axis=0)])

    def within_u(self, move: Vector) -> Vector:
        """The rest input plus this scaled move, or as much of it as limits.u allows."""
        wanted = self.inputs.clip(self.rest + move * self.inputs.radius)
        tries = (self.inputs.clip(self.rest + 0.8**power * (wanted - self.rest)) for power in range(30))
        return next((each for each in tries if self.inputs.contains(each)), self.rest)

    def describe(self, index: int) -> str:
        return f"{self.names[index]} = {self.readings[-1][index]:.6g}"
