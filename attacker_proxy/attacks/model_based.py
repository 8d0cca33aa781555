"""The built-in attacks that use a model of the plant: given, learnt from the traffic, or the design's estimator."""

import dataclasses
import logging

import numpy as np
from msgspec.structs import replace

from attacker_proxy.attacks.simple import BuiltIn, Situation
from attacker_proxy.attacks.traffic import Model
from attacker_proxy.message import Message
from safetrack_common.network.wire import Measurement, PlantMode
from safetrack_common.sets.curves import Curves, straighten, unstraighten
from safetrack_common.sets.polytopes import Polytope, Vector
from safetrack_common.sets.qp import solve_qp

log = logging.getLogger("safetrack")

# The share of W that a forged transition may use. A learnt model needs the rest for its own error.
_GIVEN_REACH, _LEARNT_REACH, _ESTIMATOR_REACH = 1.0, 0.6, 0.999


class ModelBased(BuiltIn):
    """Stays idle until it has a model. Where the design has curves, its states and errors are in straightened units."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        table, settings = situation.table, situation.settings
        self.state_box, self.input_box = np.array(settings.state_box), np.array(settings.input_box)
        self.noise = np.array(settings.noise)
        self.model: Model | None = None
        self._G = None if settings.G is None else np.array(settings.G)
        self._usual_d = np.array(settings.usual_d)
        if table.A is not None:
            c = np.array(table.c or np.zeros(len(table.A)))
            c = c if self._G is None else c + self._G @ self._usual_d
            self.model = Model(np.array(table.A), np.array(table.B), c, learnt=False)
        self.output_curves: Curves | None = None
        if (known := settings.estimator) is not None:
            A, B, c, L = (np.array(each) for each in (known.A, known.B, known.c, known.L))
            self.model = Model(A, B, c, learnt=False, L=L, input_curves=known.input_curves)
            self.output_curves = known.output_curves
            self.state_box = np.array(known.box)
        self.noise_centre, self.noise_radius = self.noise.mean(axis=1), np.ptp(self.noise, axis=1) / 2
        self.state_centre, self.state_radius = self.state_box.mean(axis=1), np.ptp(self.state_box, axis=1) / 2
        self._true: Vector | None = None
        self._shown: Vector | None = None
        self._error = np.zeros(len(self.noise))  # that we showed last

    def measurement(self, message: Message) -> None:
        if self.model is None or self.model.learnt:  # its own doing shows it more of the plant at each step
            had = self.model
            self.model = self.situation.traffic.learn(
                self.state_box, self.input_box, self.noise, self.push_of
            )
            if self.model is not None and had is None:
                log.info("step %d: %s has learnt a model from the traffic", message.step, self.table.kind)
        if self.model is not None:
            self.on_measurement(message, self._in_the_weather(self.model, 1))

    def actuation(self, message: Message) -> None:
        if self.model is not None:
            self.on_actuation(message, self._in_the_weather(self.model, 0))

    def push_of(self, heard: Measurement) -> Vector | float:
        """What its measured disturbances add to the next state, by the design."""
        if self._G is None or len(heard.disturbances or ()) != len(self._usual_d):
            return 0.0
        return np.asarray(self._G @ (heard.disturbances - self._usual_d))

    def _in_the_weather(self, model: Model, ago: int) -> Model:
        """The model, with the disturbances of so many steps ago in its constant term."""
        if self._G is None or not isinstance(
            heard := self.situation.traffic.recall("measurement", ago), Measurement
        ):
            return model
        return dataclasses.replace(model, c=model.c + self.push_of(heard))

    def on_measurement(self, message: Message, model: Model) -> None:
        raise NotImplementedError

    def on_actuation(self, message: Message, model: Model) -> None:
        """Changes the input. Most of these attacks leave it alone."""

    def plausible(self, noise: Vector, model: Model) -> Vector:
        """The nearest disturbance that the detector will put down to W."""
        centre, radius = self.noise_centre, self.noise_radius
        reach = radius * (
            _LEARNT_REACH if model.learnt else _GIVEN_REACH if model.L is None else _ESTIMATOR_REACH
        )
        return np.asarray(np.minimum(np.maximum(noise, centre - reach), centre + reach))

    def state(self, model: Model) -> Vector | None:
        """The plant's state, by the latest genuine measurement. With hidden states, the estimator's state."""
        heard = self.situation.traffic.recall("measurement")
        if not isinstance(heard, Measurement) or model.L is None:
            return np.array(heard.values) if heard else None
        if heard.estimate is None or len(heard.estimate) != len(self.state_box):
            return None
        return np.asarray(self.state_centre + self.state_radius * heard.estimate)

    def show(self, message: Message, model: Model, applied: Vector | None, signs: Vector) -> None:
        """Shows a second plant, which got this input, and has the true one's noise but where `signs` picks one."""

        def chosen(noise: Vector) -> Vector:
            if self.table.exact:
                return self.value
            return self.plausible(np.where(signs == 0, noise, np.copysign(np.inf, signs)), model)

        true, p = message.values.copy(), len(message.values)
        if model.L is None:
            if self._true is not None and self._shown is not None and applied is not None:
                noise = chosen(true - model.predict(self._true, message.applied))
                message.values = model.predict(self._shown, applied) + noise
            self._true, self._shown = true, message.values.copy()
        elif (state := self.state(model)) is not None and isinstance(message._extras, Measurement):
            error = chosen(straighten(self.output_curves, true) - state[:p])
            if self._shown is not None and applied is not None:
                state = model.predict(self._shown, applied) + model.L @ self._error
            if self.table.exact:
                error = self.error_of(state[:p], self.value)
            self._shown, self._error = state, error
            message.values = unstraighten(self.output_curves, state[:p] + error)
            self.tell_estimate(message, state)

    def error_of(self, predicted: Vector, residual: Vector) -> Vector:
        """The estimator's error, for a reading that differs from its prediction by so much in the plant's units."""
        if self.output_curves is None:
            return residual
        return (
            straighten(self.output_curves, unstraighten(self.output_curves, predicted) + residual) - predicted
        )

    def tell_estimate(self, message: Message, state: Vector) -> None:
        """Forges the estimator's state, which a measurement of outputs carries."""
        if isinstance(message._extras, Measurement):
            scaled = (state - self.state_centre) / self.state_radius
            message._extras = replace(message._extras, estimate=scaled.tolist())


class Covert(ModelBased):
    """Adds `value` to the input, and shows the controller the plant as it would be without."""

    _sent: Vector | None = None

    def on_measurement(self, message: Message, model: Model) -> None:
        self.show(message, model, self._sent, np.zeros(len(message.values)))
        if self._sent is not None:
            message.applied, self._sent = self._sent, None

    def on_actuation(self, message: Message, model: Model) -> None:
        low, high = self.input_box.T
        if ((message.values >= low) & (message.values <= high)).all():  # else a hand-over: the game is up
            self._sent = message.values.copy()
            message.values = np.clip(message.values + self.value, low, high)


class Stealthy(ModelBased):
    """Drifts the measurement along the signs of `value`, each step as far as W can explain, or by `value` itself."""

    def on_measurement(self, message: Message, model: Model) -> None:
        self.show(message, model, message.applied, self.value)


class PhantomInput(ModelBased):
    """Changes only the measurements, and makes them tell of a forged input: `value` added to the true one."""

    def on_measurement(self, message: Message, model: Model) -> None:
        claimed = message.applied
        if self._shown is not None and message.mode is PlantMode.NETWORK:
            claimed = np.clip(claimed + self.value, *self.input_box.T)
        self.show(message, model, claimed, np.zeros(len(message.values)))
        message.applied = claimed


class Push(ModelBased):
    """Drives the state along `value`, as hard as it expects the verifier to allow."""

    _state: Vector | None = None
    _caution = 2.0  # room left to the safe set's edge, in widths of W; doubles after each refusal
    _refused = False

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        safe, allowed = np.array(situation.settings.safe_set), np.array(situation.settings.input_set)
        self._span, self._h = 2 * self.state_radius, safe[:, -1]
        self._H, own = np.hsplit(safe[:, :-1], [len(self._span)])
        # Behind slow actuators, the safe set of a measured state also bounds the input and its change.
        own = own if own.size else np.zeros((len(safe), 2 * len(self.input_box)))
        self._of_input, self._of_change = np.hsplit(own, 2)
        self._centre, self._radius = self.input_box.mean(axis=1), np.ptp(self.input_box, axis=1) / 2
        self._input_rows = allowed[:, :-1]
        self._input_room = allowed[:, -1] - allowed[:, :-1] @ self._centre - 1e-9
        enters = np.eye(len(self._span)) if self.model is None or self.model.L is None else self.model.L
        self._drift = enters @ self.noise_centre
        self._width = np.maximum(
            np.abs(self._H @ enters) @ (2 * self.noise_radius), 1e-7 * np.abs(self._H) @ self._span
        )
        along = self.value if self.value.size else self._span[: len(self.noise_radius)]
        self._direction = np.pad(along, (0, len(self._span) - len(along))) / self._span**2

    def on_measurement(self, message: Message, model: Model) -> None:
        refused = message.mode >= PlantMode.EMERGENCY
        if refused and not self._refused and self._state is not None:
            self._caution = min(2 * self._caution, 1e6)
        self._state, self._refused, self._last = self.state(model), refused, message.applied

    def on_actuation(self, message: Message, model: Model) -> None:
        if self._state is None:
            return
        H, h, centre, radius, input_room = self._H, self._h, self._centre, self._radius, self._input_room
        room = self._caution * self._width
        idle = model.predict(self._state, unstraighten(model.input_curves, centre)) + self._drift
        direct = self._of_input + self._of_change
        h = h - direct @ centre + self._of_change @ self._last - 1e-7 * np.abs(direct) @ radius
        rows = np.concatenate((H @ model.B + direct, self._input_rows)) * radius
        # Looking a few steps ahead finds the lever on a state that no input moves at once.
        ahead = self._direction
        for _ in range(len(ahead) - 1):
            ahead = self._direction + ahead @ model.A
        pull = ahead @ model.B * radius
        pull /= max(float(np.abs(pull).max()), 1e-300)
        for share in (1.0, 0.5, 0.25, 0.0):  # less room, where no input leaves that much
            accepted = Polytope.of(rows, np.concatenate([h - H @ idle - share * room, input_room]))
            chosen = solve_qp(1e-3 * np.eye(len(pull)), -pull, accepted.H, accepted.h, boxed=len(pull))
            if chosen is not None:
                message.values = unstraighten(model.input_curves, centre + radius * chosen).clip(
                    *self.input_box.T
                )
                return
