"""The set-points that the plant has been told, for now and for steps to come."""

from bisect import bisect_left, bisect_right

from safetrack_common.network.wire import Actuation


class SetPointQueue:
    def __init__(self, size: int, preview: int) -> None:
        self._size, self._preview = size, preview
        self._newest = -1  # the step of the newest message that had a set-point
        self._since = -1  # the step from which `_current` is known to hold
        self._current: list[float] | None = None
        self._starts: list[int] = []
        self._values: list[list[float]] = []

    def ignore_before(self, step: int) -> None:
        """For a node that resumes its run at this step: an earlier message is no news."""
        self._newest = step - 1

    def hear(self, message: Actuation) -> None:
        """An authentic message of this step or an earlier one. Even a late one is news, if none is newer."""
        if message.step <= self._newest or message.setpoint is None or len(message.setpoint) != self._size:
            return
        self._newest = message.step
        if message.step >= self._since:
            self._current, self._since = message.setpoint, message.step
        if (preview := message.preview) is not None:
            first, last = preview.first, min(preview.last, message.step + self._preview)
            told = {
                at: value for at, value in preview.changes if first <= at <= last and len(value) == self._size
            }
            replaced = slice(bisect_left(self._starts, first), bisect_right(self._starts, last))
            self._starts[replaced] = starts = sorted(told)
            self._values[replaced] = [told[start] for start in starts]

    def at(self, step: int) -> list[float] | None:
        """The set-point of this step, which is no earlier than the last one asked for."""
        if due := bisect_right(self._starts, step):
            if self._starts[due - 1] > self._since:
                self._current, self._since = self._values[due - 1], self._starts[due - 1]
            del self._starts[:due], self._values[:due]
        return self._current
