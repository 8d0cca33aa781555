"""The one rule for lost readings and writes, whatever the device: a few steps in a row are bridged, and no more."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from plant_node.plants.device import Device, LinkLost
from safetrack_common.errors import NodeError
from safetrack_common.sets.polytopes import Values, Vector, show

BRIDGE = 3  # the default plant.bridge. More would steer blind for longer; with less, a hiccup ends a run


class Bridged(Device):
    """Passes a device's `LinkLost` on for up to `most` steps in a row. At the next it closes the device, and gives up.

    A step begins with `measure`. `key` is the one that set `most`, and `rest` is None for a plant that is only watched.
    """

    def __init__(self, device: Device, most: int, key: str, rest: list[float] | None) -> None:
        self._device, self._most, self._key, self._rest = device, most, key, rest
        self.rests_when_closed = device.rests_when_closed
        self._lost_in_a_row, self._this_step_lost, self._closed = 0, False, False

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        self._device.reset(state, rng)

    def measure(self) -> Vector:
        if not self._this_step_lost:
            self._lost_in_a_row = 0
        self._this_step_lost = False
        with self._counted():
            return self._device.measure()

    def disturbances(self) -> Vector:
        with self._counted():
            return self._device.disturbances()

    def applied(self) -> Vector | None:
        with self._counted():
            return self._device.applied()

    def apply(self, applied: Values) -> None:
        with self._counted():
            self._device.apply(applied)

    def let_a_step_pass(self) -> None:
        self._device.let_a_step_pass()

    def close(self) -> None:
        if not self._closed:
            self._device.close()

    @contextmanager
    def _counted(self) -> Iterator[None]:
        try:
            yield
        except LinkLost as loss:
            if not self._this_step_lost:
                self._lost_in_a_row += 1
            self._this_step_lost = True
            if self._lost_in_a_row <= self._most:
                raise
            cause = f"{loss} More steps in a row were lost than {self._key} = {self._most}."
            raise NodeError(f"{cause} {self._give_up()}".rstrip()) from None

    def _give_up(self) -> str:
        """Returns how the device was left. If a signal cuts it short, `close` tries anew."""
        rests = self.rests_when_closed and self._rest is not None
        outcome = f"The rest input {show(self._rest or [])} was written." if rests else ""
        try:
            self._device.close()
        except NodeError as error:
            outcome = str(error)
        self._closed = True
        return outcome
