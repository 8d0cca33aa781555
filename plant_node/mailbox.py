"""The plant's end of the link: the measurement that goes out at each step, and the input that comes back."""

from typing import NamedTuple

from plant_node.setpoint_queue import SetPointQueue
from plant_node.step import Step
from safetrack_common.network.session import PlantSession
from safetrack_common.network.wire import Actuation, Measurement, PlantMode, decode_payload
from safetrack_common.node.records import NOTHING, Delivery
from safetrack_common.node.settings import PlantSettings
from safetrack_common.sets.design import Design


class _Account(NamedTuple):
    """What a `Measurement` says of the input of the step before."""

    applied: list[float]
    mode: PlantMode
    disturbed: bool
    received: list[float] | None


class Mailbox:
    """Each step is `report`, any number of `receive`, then `note_input`."""

    def __init__(self, settings: PlantSettings, design: Design, key: bytes | None) -> None:
        self.delivery = Delivery.MISSING
        self.session = PlantSession(design.digest, settings.period, key)
        self._keyed, self._realtime, self._hand_over = (
            key is not None,
            settings.network.realtime,
            design.hand_over,
        )
        takes_setpoints = settings.fallback == "setpoint" and settings.mode != "none"
        self.setpoints = SetPointQueue(len(design.measured), settings.preview) if takes_setpoints else None
        self._no_input = [NOTHING] * len(design.inputs)
        self._last_input = _Account([0.0] * len(design.inputs), PlantMode.NETWORK, False, None)

    @property
    def received(self) -> list[float] | None:
        """The valid input of this step, if there is one."""
        return self.arrived if self.delivery is Delivery.VALID else None

    def report(self, k: int, step: Step) -> bytes:
        self._k, self.delivery, self.arrived = k, Delivery.MISSING, self._no_input
        (applied, mode, disturbed, given), sample, monitor = self._last_input, step.sample, step.monitor
        if sample.applied is not None and k == 0:
            applied, mode = sample.applied, PlantMode.HOLD
        elif (
            sample.applied is not None and self._keyed
        ):  # with no key, another input than was sent is an alarm
            applied = sample.applied
        values, disturbances = sample.values.tolist(), sample.disturbances or None
        estimate = monitor.state.tolist() if monitor.estimator.remembers else None
        message = Measurement(
            k, values, applied, mode, step.listens, disturbed, estimate, disturbances, given
        )
        return self.session.report(message)

    def receive(self, payload: bytes) -> bool:
        """Keeps the first valid input for this step. Returns whether there is one now."""
        if self.delivery is not Delivery.VALID:
            self.delivery = self._judge(payload)
        return self.delivery is Delivery.VALID

    def note_input(self, applied: list[float], mode: PlantMode) -> None:
        """What the next measurement is to say of this step's input."""
        disturbed = mode >= PlantMode.EMERGENCY and not self._keyed and self.received != self._hand_over
        self._last_input = _Account(
            applied, mode, disturbed, self.received if mode is PlantMode.FILTERED else None
        )

    def _judge(self, payload: bytes) -> Delivery:
        message = decode_payload(payload)
        if type(message) is not Actuation or len(message.values) != len(self._no_input):
            return Delivery.REJECTED
        self.arrived = message.values
        if message.step > self._k or not self.session.verifies(payload):
            return Delivery.REJECTED
        if self.setpoints:
            self.setpoints.hear(message)
        if message.step == self._k:
            return Delivery.VALID
        return Delivery.LATE if self._realtime else Delivery.REJECTED
