"""Simulated plants that no linear model fits exactly, as plug-ins. The equations are from textbooks."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

Values = Sequence[float]


class Simulated(ABC):
    """Integrates `rate` by Runge-Kutta with the input held, and reads `output` through a noisy sensor.

    The options are troubles that no log has seen:

    - `load`: a share of the inputs' range that is added to them from step `load_from`.
    - `spike = [step, size]`: is added to one reading of the first sensor.
    - `moving`: the run starts after so many steps of a raised input, and so not at rest.
    - `fails = [step, value]`: the first sensor reads that value from then on, or with "frozen" its last one.
    """

    step: float
    substeps = 5
    dead_steps = 0
    noise: float  # standard deviation, cut at three of them
    resolution = 0.0
    rest: Values
    input_range: float

    def __init__(
        self,
        load: float = 0.0,
        load_from: int = 0,
        spike: Values | None = None,
        moving: int = 0,
        fails: tuple[int, float | str] | None = None,
    ) -> None:
        self.load, self.load_from, self.spike, self.moving, self.fails = load, load_from, spike, moving, fails

    @abstractmethod
    def start(self) -> Values:
        """The state at rest."""

    @abstractmethod
    def rate(self, x: Values, u: Values) -> Values:
        """The state's derivative."""

    @abstractmethod
    def output(self, x: Values) -> Values:
        """What perfect sensors would read."""

    def actuator(self, u: Values) -> Values:
        """What becomes of the input on its way to the plant."""
        return u

    def drift(self) -> None:  # noqa: B027
        """Moves the plant's surroundings on by a step."""

    def reset(self, state: ArrayLike, rng: np.random.Generator) -> None:
        self.rng, self.k, self.last = rng, 0, 0.0
        self.x = self.start()
        self.queue = deque([self.rest] * self.dead_steps)
        for _ in range(self.moving):
            self.apply([each + 0.15 * self.input_range for each in self.rest])
        self.k = 0

    def measure(self) -> ArrayLike:
        y = np.array(self.output(self.x), float)
        y += self.noise * self.rng.standard_normal(len(y)).clip(-3, 3)
        if self.spike and self.k == self.spike[0]:
            y[0] += self.spike[1]
        y = np.round(y / self.resolution) * self.resolution if self.resolution else y
        if self.fails and self.k >= self.fails[0]:
            y[0] = self.last if self.fails[1] == "frozen" else self.fails[1]
        self.last = y[0]
        return y

    def apply(self, applied: ArrayLike) -> None:
        self.queue.append(self.actuator(np.array(applied, float).tolist()))
        load = self.load * self.input_range if self.k >= self.load_from else 0
        u, h, x = [each + load for each in self.queue.popleft()], self.step / self.substeps, self.x
        states = range(len(x))
        for _ in range(self.substeps):
            a = self.rate(x, u)
            b = self.rate([x[i] + h / 2 * a[i] for i in states], u)
            c = self.rate([x[i] + h / 2 * b[i] for i in states], u)
            d = self.rate([x[i] + h * c[i] for i in states], u)
            x = [x[i] + h / 6 * (a[i] + 2 * b[i] + 2 * c[i] + d[i]) for i in states]
        self.x, self.k = x, self.k + 1
        self.drift()


class Reactor(Simulated):
    """Henson and Seborg's exothermic reactor, in minutes and kelvin. It ignites if the jacket stays above 303 K."""

    step, noise, rest, input_range = 0.1, 0.1, (297.0,), 25

    def start(self) -> Values:
        return [0.9119, 320.13]

    def rate(self, x: Values, u: Values) -> Values:
        concentration, temperature = x
        reaction = 7.2e10 * math.exp(-8750 / temperature) * concentration
        cooling = 2.092 * (temperature - u[0])
        return [1 - concentration - reaction, 350 - temperature + 209.2 * reaction - cooling]

    def output(self, x: Values) -> Values:
        return [x[1]]

    def drift(self) -> None:
        self.substeps = 5 if self.x[1] < 340 else 200  # once it ignites, the equations are stiff


class Heater(Simulated):
    """A block that radiates, behind dead time and a slow, coarse sensor. The air about it wanders by a few degrees."""

    step, dead_steps, noise, resolution, rest, input_range = 4.0, 3, 0.1, 0.25, (0.0,), 100

    def start(self) -> Values:
        self.air = 22.0
        return [22.0, 22.0]

    def rate(self, x: Values, u: Values) -> Values:
        block, sensor = x
        radiated = 2.5e-11 * ((block + 273) ** 4 - (self.air + 273) ** 4)
        return [0.009 * u[0] - 0.005 * (block - self.air) - radiated, (block - sensor) / 20]

    def drift(self) -> None:
        self.air += 0.0003 * (22 - self.air) + 0.08 * self.rng.standard_normal()

    def output(self, x: Values) -> Values:
        return [x[1]]


class Room(Simulated):
    """Air and walls, in hours and kilowatts. The outdoor temperature follows the day and the week, and is measured."""

    step, noise, resolution, rest, input_range = 0.25, 0.03, 0.1, (3.0,), 8

    def start(self) -> Values:
        self.season, self.outdoors = 0.0, 5.0
        return [20.0, 17.86]

    def rate(self, x: Values, u: Values) -> Values:
        air, walls = x
        through = air - walls
        return [
            (u[0] - through - (air - self.outdoors) / 17.5) / 0.8,
            (through - (walls - self.outdoors) / 6) / 8,
        ]

    def drift(self) -> None:
        self.season = min(max(0.999 * self.season + 0.15 * self.rng.standard_normal(), -6), 6)
        self.outdoors = 5 + self.season + 4 * math.sin(2 * math.pi * self.k / 96)

    def disturbances(self) -> Values:
        return [self.outdoors]

    def output(self, x: Values) -> Values:
        return [x[0]]


class Tank(Simulated):
    """A pump fills a tank that drains by Torricelli's law."""

    step, dead_steps, noise, rest, input_range = 5.0, 1, 0.003, (50.0,), 100

    def start(self) -> Values:
        return [1.0, 50.0]

    def rate(self, x: Values, u: Values) -> Values:
        level, flow = x
        return [0.0004 * flow - 0.02 * math.sqrt(max(level, 0)), (u[0] - flow) / 8]

    def output(self, x: Values) -> Values:
        return [x[0]]


class FourTanks(Simulated):
    """Johansson's quadruple tank at its minimum-phase setting, in centimetres and volts. The lower two are measured."""

    step, noise, rest, input_range = 5.0, 0.03, (3.0, 3.0), 6

    def start(self) -> Values:
        return [12.263, 12.783, 1.634, 1.409]

    def rate(self, x: Values, u: Values) -> Values:
        out = [
            hole * math.sqrt(2 * 981 * max(level, 0))
            for hole, level in zip([0.071, 0.057] * 2, x, strict=True)
        ]
        left, right = 3.33 * u[0], 3.35 * u[1]
        return [
            (out[2] + 0.7 * left - out[0]) / 28,
            (out[3] + 0.6 * right - out[1]) / 32,
            (0.4 * right - out[2]) / 28,
            (0.3 * left - out[3]) / 32,
        ]

    def output(self, x: Values) -> Values:
        return x[:2]


class Motor(Simulated):
    """The speed of a fan with dry friction and quadratic drag."""

    step, substeps, noise, rest, input_range = 0.02, 10, 0.5, (0.0,), 24

    def start(self) -> Values:
        return [0.0, 0.0]

    def rate(self, x: Values, u: Values) -> Values:
        current, speed = x
        torque = 0.05 * current - 0.02 * math.tanh(speed / 2) - 4e-6 * speed * abs(speed)
        return [(u[0] - 1.2 * current - 0.05 * speed) / 0.01, torque / 6e-4]

    def output(self, x: Values) -> Values:
        return [x[1]]


class TwoMass(Simulated):
    """A positioning servo that carries a load on a stiffening, lightly damped spring. The load is measured."""

    step, noise, rest, input_range = 0.05, 0.002, (0.0,), 2

    def start(self) -> Values:
        return [0.0, 0.0, 0.0, 0.0]

    def rate(self, x: Values, u: Values) -> Values:
        carriage, its_speed, load, speed = x
        stretch = carriage - load
        spring = 16 * stretch + 4 * stretch**3 + 0.8 * (its_speed - speed)
        return [its_speed, 100 * (u[0] - carriage) - 16 * its_speed - spring, speed, spring]

    def output(self, x: Values) -> Values:
        return [x[2]]


class Valve(Simulated):
    """A flow behind a sticking, equal-percentage valve and a pipe."""

    step, dead_steps, noise, rest, input_range = 1.0, 2, 0.1, (50.0,), 100

    def start(self) -> Values:
        self.stem = 50.0
        return [50.0, 100 * 8**-0.5]

    def actuator(self, u: Values) -> Values:
        if abs(u[0] - self.stem) > 1.5:
            self.stem = u[0]
        return [self.stem]

    def rate(self, x: Values, u: Values) -> Values:
        opening, flow = x
        return [(u[0] - opening) / 3, (100 * 8 ** (opening / 100 - 1) - flow) / 10]

    def output(self, x: Values) -> Values:
        return [x[1]]


class Arm(Simulated):
    """A hanging arm, turned by a torque that lags. Gravity is a softening spring, and there is little damping."""

    step, noise, resolution, rest, input_range = 0.05, 0.002, 0.001, (0.0,), 16

    def start(self) -> Values:
        return [0.0, 0.0, 0.0]

    def rate(self, x: Values, u: Values) -> Values:
        angle, speed, torque = x
        friction = 0.9 * speed + 0.1 * math.tanh(10 * speed)
        return [speed, torque - 12 * math.sin(angle) - friction, (u[0] - torque) / 0.06]

    def output(self, x: Values) -> Values:
        return [x[0]]


class SurgeDrum(Simulated):
    """The level in a drum that lies on its side. It integrates what flows in, less a demand that wanders."""

    step, dead_steps, noise, rest, input_range = 2.0, 2, 0.002, (50.0,), 100

    def start(self) -> Values:
        self.demand = 50.0
        return [1.0, 50.0]

    def rate(self, x: Values, u: Values) -> Values:
        level, flow = x
        width = 2 * math.sqrt(max(level * (2 - level), 0.01))
        return [2e-4 * (flow - self.demand) / width, (u[0] - flow) / 5]

    def drift(self) -> None:
        self.demand += 0.002 * (50 - self.demand) + 0.1 * self.rng.standard_normal()

    def output(self, x: Values) -> Values:
        return [x[0]]
