"""The plant of the scenario `cascade`."""

import math

from safetrack.scenarios.nonlinear import Simulated, Values


class Cascade(Simulated):
    """Three tanks in a row: from each one's pump in per cent to its level in metres.

    Each drains by Torricelli's law, and a part of that flows into the next. A pump answers within some 8 s.
    """

    step, noise, rest, input_range = 5.0, 0.003, (50.0, 50.0, 50.0), 100

    def start(self) -> Values:
        return [1.0, 1.0, 1.0, *self.rest]

    def rate(self, x: Values, u: Values) -> Values:
        heads, pumps = [math.sqrt(max(level, 0)) for level in x[:3]], x[3:]
        levels = [
            0.0004 * pump + 0.008 * above - 0.028 * own
            for pump, above, own in zip(pumps, [1.0, *heads[:2]], heads, strict=True)
        ]
        return [*levels, *((asked - pump) / 8 for asked, pump in zip(u, pumps, strict=True))]

    def output(self, x: Values) -> Values:
        return x[:3]
