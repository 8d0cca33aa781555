"""When each step of a real-time run is due."""

import logging
import math
import time
from collections.abc import Callable

from safetrack_common.scenario.tables.plant import PlantTable

log = logging.getLogger("safetrack")

# In periods. A step later than this moves a device's timetable. Less would let ordinary jitter, and a write at
# the very end of a period, stretch every step; more would leave the late step too short to act.
_MOST_LATE = 0.5
_WORTH_A_WORD = 0.1  # seconds; a busy host is later than a very short period all the time


def may_catch_up(plant: PlantTable) -> bool:
    """Whether the plant waits for its steps. A plug-in in real time may be a device, which does not."""
    return plant.live is None and plant.plugin is None


class Timetable:
    """Step k is due k periods after the start, so that lateness never adds up.

    Without `catch_up`, a late step moves all the later ones instead. Missed steps would otherwise come in a
    burst, in which the defence counts on inputs that the device had no time to feel.

    >>> times = iter([0.0, 3.5, 3.5])
    >>> timetable = Timetable(1.0, catch_up=False, clock=lambda: next(times))
    >>> timetable.begin(1), timetable.until(2)
    (3.5, 1.0)
    """

    def __init__(self, period: float, catch_up: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._period, self._catch_up, self._clock = period, catch_up, clock
        self._start, self._moved = clock(), 0.0

    def resume(self, seconds_since_the_start: float, last_step: int, last_time: float) -> int:
        """Resumes a run whose `last_step` began at `last_time`. Returns the next step that is due."""
        self._start, self._moved = (
            self._clock() - seconds_since_the_start,
            last_time - last_step * self._period,
        )
        return last_step + max(1, math.ceil((seconds_since_the_start - last_time) / self._period))

    def begin(self, step: int) -> float:
        """Notes that `step` begins now. Returns the seconds since the start."""
        began = self._clock() - self._start
        late = began - self._moved - step * self._period
        if not self._catch_up and late > _MOST_LATE * self._period:
            self._moved += late
            if late > _WORTH_A_WORD:
                log.warning("step %d began %.2g s late; the steps after it keep their length", step, late)
        return began

    def until(self, step: int) -> float:
        """The seconds until `step` is due."""
        return self._start + self._moved + step * self._period - self._clock()
