"""A message in the attacker's hands: the API of attack scripts and of the built-in attacks."""

import operator

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from safetrack_common.network import wire
from safetrack_common.network.wire import Actuation, Measurement, PlantMode
from safetrack_common.scenario.table import Channel
from safetrack_common.sets.polytopes import Vector


class Message:
    """A message in the attacker's hands. Change it in place: what is left when the hook returns is passed on.

    The attacker lacks the shared key, so a changed message keeps the tag that it came with.

    Attributes:
        step: the step that the message says it is for.
        mode: in a measurement, the `PlantMode` of the plant's last input.
        listening: in a measurement, whether the plant may take an input at this step.
        station: the name of the station whose link it is on, or None where the plant has no stations.
        rng: the attack's own generator, from the scenario's seed, so that a random attack repeats.

    >>> def measurement(message):
    ...     if message.step == 20:
    ...         message.values += [3, 0]
    >>> safetrack.run(safetrack.load_scenario("cstr", {"attack": [measurement]})).summary["first_alarm"]
    20
    """

    __slots__ = (
        "_applied", "_channel", "_disturbances", "_dropped", "_extras", "_held", "_original", "_payload",
        "_raw", "_setpoint", "_values", "listening", "mode", "rng", "station", "step",
    )  # fmt: skip

    step: int
    mode: PlantMode
    listening: bool
    station: str | None
    rng: np.random.Generator

    def __init__(self, body: Measurement | Actuation, payload: bytes, station: str | None = None) -> None:
        self.station = station
        measurement = body if isinstance(body, Measurement) else None
        self._channel: Channel = "measurement" if measurement else "actuation"
        self._original, self._payload = body, payload
        self._raw: bytes | None = None
        self._dropped, self._held = False, 0
        self._values = np.array(body.values)
        self._applied = np.array(measurement.applied if measurement else [])
        self._disturbances = np.array((measurement and measurement.disturbances) or [])
        self._extras = body  # whose other fields go with it
        self._setpoint = (
            None if isinstance(body, Measurement) or body.setpoint is None else np.array(body.setpoint)
        )
        self.step = body.step
        self.mode = measurement.mode if measurement else PlantMode.NETWORK
        self.listening = measurement.listening if measurement else True

    @property
    def channel(self) -> Channel:
        """Either "measurement" or "actuation"."""
        return self._channel

    @property
    def values(self) -> Vector:
        """The state, the outputs or the input, as a numpy array in your units."""
        return self._values

    @values.setter
    def values(self, values: ArrayLike) -> None:
        self._values = np.array(values, float).ravel()

    @property
    def applied(self) -> Vector:
        """Measurements only: the input that the plant says it applied at the step before."""
        return self._applied

    @applied.setter
    def applied(self, values: ArrayLike) -> None:
        self._applied = np.array(values, float).ravel()

    @property
    def disturbances(self) -> Vector:
        """Measurements only: the measured disturbances, if the scenario has any."""
        return self._disturbances

    @disturbances.setter
    def disturbances(self, values: ArrayLike) -> None:
        self._disturbances = np.array(values, float).ravel()

    @property
    def setpoint(self) -> Vector | None:
        """Inputs only: the set-point that it tells the plant, or None if it tells none."""
        return self._setpoint

    @setpoint.setter
    def setpoint(self, values: ArrayLike | None) -> None:
        self._setpoint = None if values is None else np.array(values, float).ravel()

    @property
    def raw(self) -> bytes:
        """The payload as it stands. Once set, these bytes are sent whatever the other fields say, cut to 4,096.

        With a full state and the paper's fallback it always reads as version 1 of the wire: `disturbed` is not
        shown, and is passed on unless you set other bytes.
        """
        return self._encoded(not self._hides_flag()) if self._raw is None else self._raw

    @raw.setter
    def raw(self, payload: bytes) -> None:
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise TypeError(f"message.raw takes bytes, not {type(payload).__name__}")
        payload = bytes(payload[: wire.MAX_PAYLOAD])
        self._raw = self._outgoing() if self._hides_flag() and payload == self.raw else payload

    def drop(self) -> None:
        """The message never arrives."""
        self._dropped = True

    def delay(self, steps: int) -> None:
        """The message arrives so many steps later."""
        if operator.index(steps) < 0:
            raise ValueError(f"cannot delay a message by {steps} steps")
        self._held += int(steps)

    def _hides_flag(self) -> bool:
        body = self._extras
        return isinstance(body, Measurement) and wire.only_its_flag_is_new(replace(body, mode=self.mode))

    def _outgoing(self) -> bytes:
        return self._encoded(True) if self._raw is None else self._raw

    def _encoded(self, flag: bool) -> bytes:
        body: Measurement | Actuation
        step, values, extras = operator.index(self.step), self._values.ravel().tolist(), self._extras
        if isinstance(extras, Measurement):
            mode = self.mode if self.mode is extras.mode else PlantMode(self.mode)
            account = self._applied.tolist(), mode, bool(self.listening)
            body = Measurement(
                step,
                values,
                *account,
                flag and extras.disturbed,
                extras.estimate,
                self._disturbances.tolist() or None,
                extras.received,
            )
        else:
            setpoint = None if self._setpoint is None else self._setpoint.ravel().tolist()
            body = Actuation(step, values, setpoint, extras.preview)
        if body == self._original:
            return self._payload
        return wire.content(body) + self._payload[-wire.TAG_SIZE :]
