"""For how long one sensor has shown the very same value, and what its past says of that."""

import math
from collections import deque

from safetrack_common.sets.sensor_profile import SensorProfile, is_noisy

_MEMORY = 60  # readings before a standstill that tell whether the sensor is noisy
_ROUND_OFF = 1e-9  # of the range of the limits. A noise-free simulation flickers by less as it comes to rest
# A noisy sensor repeats itself at under half of its steps, so it is still for this long once in a million.
_TOO_QUIET = 20
# A sensor that only flickers can be still for longer. With less, it would be tested whenever the plant settles.
_NO_FLICKER = 50
_LONGER = 3  # times the longest standstill that ended by itself: only that is unusual


class Standstill:
    """`span` is the range of the sensor's limits. Its `profile` in a log stand in for a past that a run lacks.

    >>> still = Standstill(span=100)
    >>> for value in (20.0, 20.5, 20.5, 20.5):
    ...     still.see(value)
    >>> still.steps, still.quantum
    (2, 0.5)
    """

    def __init__(self, span: float, profile: SensorProfile | None = None) -> None:
        self.value = math.nan
        self.steps = 0  # that repeated it
        profile = profile or SensorProfile(None, 0, noisy=False)
        # The least change so far, which is no less than the resolution.
        self.quantum = profile.quantum or math.inf
        self._longest, self._noisy_in_log = profile.longest_standstill, profile.noisy
        self._flickers_in_log = profile.flickers
        self._round_off = _ROUND_OFF * span
        self._changes: deque[float] = deque(maxlen=_MEMORY)

    def see(self, value: float) -> None:
        """Takes the next reading."""
        if value == self.value:
            self.steps += 1
            return
        if not math.isnan(change := value - self.value):
            self._changes.extend([0.0] * min(self.steps, _MEMORY) + [change])
            self.quantum, self._longest = min(self.quantum, abs(change)), max(self._longest, self.steps)
        self.value, self.steps = value, 0

    def outlasts(self, steps: int) -> bool:
        """Whether it has lasted so many steps, and far longer than any before it."""
        return self.steps >= max(steps, _LONGER * self._longest)

    @property
    def too_quiet(self) -> bool:
        """Whether noise has ceased."""
        if not self.outlasts(_TOO_QUIET):
            return False
        return self._noisy_in_log or is_noisy(self._changes, max(self.quantum, self._round_off), _MEMORY)

    @property
    def suspect(self) -> bool:
        """Whether it is worth a test. Flicker that has ceased proves nothing: the plant may rest between two values."""
        return self.too_quiet or (self._flickers_in_log and self.outlasts(_NO_FLICKER))
