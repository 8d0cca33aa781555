"""The zero-dynamics attack: an input that moves the hidden states, and that the outputs do not show."""

import logging

import numpy as np

from attacker_proxy.attacks.model_based import ModelBased
from attacker_proxy.attacks.simple import Situation
from attacker_proxy.attacks.traffic import Model
from attacker_proxy.message import Message
from safetrack_common.node.settings import KnownEstimator
from safetrack_common.scenario.schema import Attack
from safetrack_common.sets.curves import straighten, unstraighten
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.tolerances import MAX_MAGNITUDE

log = logging.getLogger("safetrack")

_RANK = 1e-9  # a singular value below this, in a matrix of columns or rows of length 1, is round-off


def _kernel(matrix: Matrix) -> Matrix:
    """An orthonormal basis, in columns."""
    _, values, rows = np.linalg.svd(matrix)
    return np.asarray(rows[int((values > _RANK).sum()) :].T)


def _lengths(rows: Matrix) -> Vector:
    lengths = np.linalg.norm(rows, axis=1)
    return np.where(lengths > 0, lengths, 1.0)


class HiddenSignal:
    """a = F z and z+ = (A + B F) z, in the largest subspace V of ker C that an input can keep z in.

    V is the limit of V <- {z in ker C : A z in V + im B}, and the plant's zeros are eigenvalues of A + B F on it. The
    plant does not start at z, so the outputs show -C A^k z: as small as the first input, and fading in a stable plant.
    """

    def __init__(self, A: Matrix, B: Matrix, C: Matrix, first: Vector) -> None:
        """The signal begins with the input nearest to `first` that the outputs do not show."""
        units = _lengths(B.T)
        B, C, first = B / units, C / _lengths(C)[:, None], first * units
        V = _kernel(C)
        for _ in A:
            beyond_reach = _kernel(np.hstack([V, B]).T).T
            V = _kernel(np.vstack([C, beyond_reach @ A / max(1.0, np.abs(A).max())]))
        across = _kernel(V.T).T
        # Inputs that stay in V by themselves, as where they outnumber the outputs.
        spare = _kernel(across @ B)
        push = (across @ B) @ (np.eye(len(first)) - spare @ spare.T)
        F = -np.linalg.pinv(push, _RANK) @ across @ A @ V
        self.dynamics: Matrix = V.T @ (A @ V + B @ F)
        self._F, self._B, self._units = F, V.T @ B, units
        self._free: Vector = spare @ spare.T @ first
        self._z: Vector = np.linalg.pinv(F, _RANK) @ (first - self._free)
        self.exists = bool(np.linalg.norm(F @ self._z + self._free) > _RANK * np.linalg.norm(first))

    @classmethod
    def of(cls, table: Attack, estimator: KnownEstimator | None, outputs: int) -> "HiddenSignal | None":
        """The signal, by the attack's own model, or else by the design's. None if there is no such signal."""
        if table.A is not None:
            A, B, C = np.array(table.A), np.array(table.B), np.array(table.C)
        elif estimator is not None:
            A, B, C = np.array(estimator.A), np.array(estimator.B), np.eye(outputs, len(estimator.A))
        else:
            return None
        signal = cls(A, B, C, np.array(table.value))
        return signal if signal.exists else None

    def next(self) -> Vector:
        added = (self._F @ self._z + self._free) / self._units
        self._z = (self.dynamics @ self._z + self._B @ self._free).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        self._free = np.zeros(len(added))
        return np.asarray(added)


class ZeroDynamics(ModelBased):
    """Leaves the readings alone. It only keeps the plant's account of its input and estimator from giving it away."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        settings = situation.settings
        self._signal = HiddenSignal.of(self.table, settings.estimator, len(settings.state_box))
        if self._signal is None:
            log.warning(
                "step %d: no input is hidden from the outputs, so this attack is idle", situation.start
            )
        self._sent: Vector | None = None
        self._moved = np.zeros(len(self.state_box))  # what the attack has done to the plant's estimator

    def on_actuation(self, message: Message, model: Model) -> None:
        if self._signal is None:
            return
        added, (low, high) = self._signal.next(), self.input_box.T
        if ((message.values >= low) & (message.values <= high)).all():  # else a hand-over
            self._sent = message.values.copy()
            curves = model.input_curves if self.table.A is None else None  # the attack's own model has none
            message.values = unstraighten(curves, straighten(curves, message.values) + added).clip(low, high)

    def on_measurement(self, message: Message, model: Model) -> None:
        if self._sent is None:
            self._moved = np.zeros(len(self._moved))
            return
        applied, sent = straighten(model.input_curves, [message.applied, self._sent])
        self._moved = model.A @ self._moved + model.B @ (applied - sent)
        self._moved[: len(message.values)] = 0  # its outputs follow the readings, which are true
        message.applied, self._sent = self._sent, None
        if (state := self.state(model)) is not None:
            self.tell_estimate(message, state - self._moved)
