"""Further simulated plants, and slow actuators for any.

They are not in `nonlinear.py`, since that file's bytes are part of the identity of stored campaigns on its plants.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safetrack.scenarios import nonlinear
from safetrack.scenarios.nonlinear import Simulated, Values


class _Slow(Simulated):
    slew: Any

    def reset(self, state: ArrayLike, rng: np.random.Generator) -> None:
        self.position = np.array(self.rest, float)
        super().reset(state, rng)

    def apply(self, applied: ArrayLike) -> None:
        self.position = np.array(applied, float).clip(self.position - self.slew, self.position + self.slew)
        super().apply(self.position)


def behind_slow_actuators(plant: str, slew: float | Values, **options: Any) -> Any:
    """The plant of this name, from either file, whose actuators move by at most `slew` in a step."""
    ideal = (vars(nonlinear) | globals())[plant]
    return type(plant, (_Slow, ideal), {"slew": np.array(slew)})(**options)


class Neutraliser(Simulated):
    """Henson and Seborg's pH tank, in seconds and ml/s of base. Its gain changes tenfold along the titration curve."""

    step, substeps, dead_steps, noise, rest, input_range = 15.0, 3, 1, 0.02, (15.55,), 10

    def start(self) -> Values:
        return [13.9, -4.37e-4, 5.28e-4]

    def rate(self, x: Values, u: Values) -> Values:
        level, charge, carbonate = x
        acid, buffer, base = 16.6, 0.55, u[0]
        inflow, volume = acid + buffer + base, 207 * level
        return [
            (inflow - 4.59 * (level + 11.5) ** 0.607) / 207,
            (3e-3 * acid - 3e-2 * buffer - 3.05e-3 * base - inflow * charge) / volume,
            (3e-2 * buffer + 5e-5 * base - inflow * carbonate) / volume,
        ]

    def output(self, x: Values) -> Values:
        """The pH at which the charges balance, by bisection."""
        low, high = 0.0, 14.0
        for _ in range(24):
            pH = (low + high) / 2
            ions = (1 + 2 * 10 ** (pH - 10.25)) / (1 + 10 ** (6.35 - pH) + 10 ** (pH - 10.25))
            low, high = (low, pH) if x[1] + 10 ** (pH - 14) - 10**-pH + x[2] * ions > 0 else (pH, high)
        return [pH]


class Boiler(Simulated):
    """Bell and Astrom's boiler and turbine: from the fuel, steam and feed valves to pressure, power and drum level.

    The level integrates, swells, and answers the valves within a step.
    """

    step, substeps, rest, input_range = 5.0, 3, (0.34025, 0.69, 0.43585), 1
    noise = (0.15, 0.3, 0.003)  # type: ignore[assignment]  # one for each sensor

    def start(self) -> Values:
        self.valves: Values = self.rest
        return [108.0, 66.65, 428.0]

    def actuator(self, u: Values) -> Values:
        self.valves = u
        return u

    def rate(self, x: Values, u: Values) -> Values:
        (pressure, power, _), (fuel, steam, feed) = x, u
        head = max(pressure, 1) ** 1.125
        return [
            -0.0018 * steam * head + 0.9 * fuel - 0.15 * feed,
            (0.073 * steam - 0.016) * head - 0.1 * power,
            (141 * feed - (1.1 * steam - 0.19) * pressure) / 85,
        ]

    def output(self, x: Values) -> Values:
        (pressure, power, density), (fuel, steam, feed) = x, self.valves
        quality = (1 - 0.001538 * density) * (0.8 * pressure - 25.6)
        quality /= density * (1.0394 - 0.0012304 * pressure)
        evaporation = (0.854 * steam - 0.147) * pressure + 45.59 * fuel - 2.514 * feed - 2.096
        return [pressure, power, 0.05 * (0.13073 * density + 100 * quality + evaporation / 9 - 67.975)]


class Cooler(Simulated):
    """Oil at 90 degrees, cooled by water behind a butterfly valve. The first half of its travel does nearly all."""

    step, dead_steps, noise, rest, input_range = 3.0, 4, 0.1, (35.0,), 100

    def start(self) -> Values:
        self.water = 20.0
        return [self._outlet(35.0)] * 2

    def _outlet(self, opening: float) -> float:
        flow = 1 - math.cos(math.pi / 200 * min(max(opening, 0), 100))
        return 90 - (90 - self.water) * 0.85 * flow / (flow + 0.12)

    def rate(self, x: Values, u: Values) -> Values:
        oil, sensor = x
        return [(self._outlet(u[0]) - oil) / 45, (oil - sensor) / 8]

    def drift(self) -> None:
        self.water += 0.001 * (20 - self.water) + 0.05 * self.rng.standard_normal()

    def output(self, x: Values) -> Values:
        return [x[1]]


class Column(Simulated):
    """The impurity in per cent at the top and the bottom of a distillation column, set by reflux and boil-up.

    Its logarithm answers nearly linearly, so the gain falls with the impurity.
    """

    step, dead_steps, noise, rest, input_range = 1.0, 1, 0.01, (50.0, 50.0), 40

    def start(self) -> Values:
        return [0.0, 0.0]

    def rate(self, x: Values, u: Values) -> Values:
        (top, bottom), reflux, boil_up = x, u[0] - 50, u[1] - 50
        return [
            (-0.09 * reflux + 0.04 * boil_up - top) / (18 - 2 * math.tanh(top)),
            (0.035 * reflux - 0.08 * boil_up - bottom) / (12 - 2 * math.tanh(bottom)),
        ]

    def output(self, x: Values) -> Values:
        return [100 / (1 + 49 * math.exp(-each)) for each in x]


class Fermenter(Simulated):
    """Bequette's bioreactor with substrate inhibition, at its unstable steady state: dilution (1/h) to biomass (g/l).

    Its `load` changes the substrate in the feed, as a share of it.
    """

    step, substeps, noise, rest, input_range = 0.1, 2, 0.004, (0.3,), 0

    def start(self) -> Values:
        return [0.9951, 1.5122]

    def rate(self, x: Values, u: Values) -> Values:
        biomass, substrate = x[0], max(x[1], 0)
        growth = 0.53 * substrate / (0.12 + substrate + 0.4545 * substrate**2)
        feed = 4 * (1 + (self.load if self.k >= self.load_from else 0))
        return [(growth - u[0]) * biomass, u[0] * (feed - substrate) - growth * biomass / 0.4]

    def output(self, x: Values) -> Values:
        return [x[0]]
