"""The stealthy attack on a detector other than the set. It keeps a copy of the detector, and tries each lie on it."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from attacker_proxy.attacks.model_based import ModelBased
from attacker_proxy.attacks.simple import Situation
from attacker_proxy.attacks.traffic import Model
from attacker_proxy.message import Message
from safetrack_common.network import wire
from safetrack_common.network.wire import Measurement, PlantMode
from safetrack_common.node.detectors import DetectorContext
from safetrack_common.node.scorer import Scorer, Step
from safetrack_common.scenario.schema import Attack
from safetrack_common.sets.curves import unstraighten
from safetrack_common.sets.polytopes import Vector

_SIZES = (1e-3, 1e2)  # in noise bounds, among which the largest unseen residual is sought
_HALVINGS = 10  # of that range in the logarithm, which finds it to 1 %; each costs a copy of the detector
_ROOM = 1e-6  # of the threshold, for the round-off between the controller's residual and ours


def is_detector_aware(table: Attack) -> bool:
    """Whether it adapts to the scenario's detector, where that is not the set."""
    return table.kind == "stealthy" and not table.exact and table.against != "set"


def largest_unseen(fires: Callable[[float], bool], low: float, high: float, halvings: int) -> float | None:
    """The largest size that was tried and did not fire, by bisection in the logarithm."""
    found = None
    for _ in range(halvings):
        if fires(size := float(np.sqrt(low * high))):
            high = size
        else:
            low = found = size
    return found


class DetectorAware(ModelBased):
    """Shows at each step the largest residual along the signs of `value` that keeps the score under the threshold."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        known = situation.settings.detector
        assert known is not None
        assert known.defence.threshold is not None
        context = DetectorContext(**{name: np.array(each) for name, each in known.context.items()})
        L, curves = (self.model.L, self.model.input_curves) if self.model else (None, None)
        self.model = Model(context.A, context.B, context.c, False, L, curves)  # the controller's own
        self._bound, self._pull = context.bound, np.array(known.pull or [])
        self._copy = Scorer(context, known.defence, known.defence.threshold, quiet=True)
        self._copy.train(known.training)
        self._sent: Vector | None = None
        self._last: Measurement | None = None  # as it was sent
        self._caught_up = False

    def on_actuation(self, message: Message, model: Model) -> None:
        low, high = self.input_box.T
        self._sent = (
            message.values.copy() if ((message.values >= low) & (message.values <= high)).all() else None
        )

    def on_measurement(self, message: Message, model: Model) -> None:
        heard = self.situation.traffic.recall("measurement")
        if not isinstance(heard, Measurement):
            return
        if not self._caught_up:
            self._catch_up(model)
        before, self._last = self._last, heard
        if before is None or (genuine := self._genuine(before, heard, model)) is None:
            return
        if self._sent is not None:  # the controller predicts from what it sent, whatever the plant did
            message.applied, message.mode, message.listening = self._sent, PlantMode.NETWORK, True
        applied, p, self._sent = message.applied, len(message.values), None
        if model.L is None:
            state = model.predict(np.array(before.values) if self._shown is None else self._shown, applied)
        elif self._shown is None:
            state = self.state_centre + self.state_radius * np.array(heard.estimate)
        else:
            state = model.predict(self._shown, applied) + model.L @ self._error
        predicted = unstraighten(self.output_curves, state[:p])
        residual = self._chosen(predicted, genuine[0], applied)
        message.values = predicted + residual
        self._copy.score(residual, message.values, applied)
        if model.L is None:
            self._shown = message.values.copy()
        else:
            error = self.error_of(state[:p], residual)
            self._error = error.clip(-self.noise_radius, self.noise_radius)
            self._shown = state + self._pull @ (error - self._error)
            self.tell_estimate(message, self._shown)

    def _chosen(self, predicted: Vector, noise: Vector, applied: Vector) -> Vector:
        """Where `value` is zero it shows the true noise, unless that would fire the detector."""
        direction = np.sign(self.value) * self._bound
        for rest in (np.where(direction == 0, noise, 0), np.zeros(len(noise))):

            def fires(size: float, rest: Vector = rest) -> bool:
                trial, residual = self._copy.copy(), rest + size * direction
                trial.threshold -= _ROOM * abs(trial.threshold)
                score = trial.score(residual, predicted + residual, applied)
                return size > 1 if score is None else score > trial.threshold  # the set stands in

            if (size := largest_unseen(fires, *_SIZES, _HALVINGS)) is not None:
                return np.asarray(rest + size * direction)
        return np.zeros(len(noise))

    def _genuine(self, before: Measurement, now: Measurement, model: Model) -> Step | None:
        """What the detector is shown where nobody lies."""
        values, applied = np.array(now.values), np.array(now.applied)
        if model.L is None:
            assert self.model is not None
            predicted = self.model.predict(np.array(before.values), applied) + self.push_of(before)
            return values - predicted, values, applied
        if now.estimate is None or len(now.estimate) != len(self.state_box):
            return None
        state = self.state_centre + self.state_radius * now.estimate
        return values - unstraighten(self.output_curves, state[: len(values)]), values, applied

    def _catch_up(self, model: Model) -> None:
        """Brings the copy to the state of the original, from the traffic before this step."""
        earlier = list(self._overheard())[:-1]
        for before, now in pairwise(earlier):
            if (step := self._genuine(before, now, model)) is not None:
                self._copy.score(*step)
        self._last, self._caught_up = earlier[-1] if earlier else None, True

    def _overheard(self) -> Iterator[Measurement]:
        sizes = len(self.noise), len(self.input_box)
        for body in map(wire.decode_payload, self.situation.traffic.payloads["measurement"]):
            if isinstance(body, Measurement) and (len(body.values), len(body.applied)) == sizes:
                yield body
