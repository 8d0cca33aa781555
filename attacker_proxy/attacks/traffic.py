"""What the attacker has overheard, and the model that it can learn from it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from safetrack_common.network import wire
from safetrack_common.network.wire import Actuation, Measurement
from safetrack_common.scenario.table import Channel
from safetrack_common.sets.curves import Curves, straighten
from safetrack_common.sets.polytopes import Matrix, Vector

MEMORY = 2001  # messages per channel

Push = Callable[[Measurement], Vector | float]  # what its measured disturbances add to the next state


@dataclass(frozen=True)
class Model:
    """The attacker's idea of the plant: x+ = A x + B u + c."""

    A: Matrix
    B: Matrix
    c: Vector
    learnt: bool
    L: Matrix | None = None  # how an estimator's errors move it
    input_curves: Curves | None = None  # the design's, which straighten u

    def predict(self, state: Vector, applied: Vector) -> Vector:
        return np.asarray(self.A @ state + self.B @ straighten(self.input_curves, applied) + self.c)


class Traffic:
    """The latest genuine payloads of each channel, the current one included."""

    def __init__(self) -> None:
        self.payloads: dict[Channel, deque[bytes]] = {
            "measurement": deque(maxlen=MEMORY),
            "actuation": deque(maxlen=MEMORY),
        }
        self._rows = np.empty((0, 0))  # the transitions among the measurements
        self._newest: Measurement | None = None  # that they cover

    def recall(self, channel: Channel, ago: int = 0) -> Measurement | Actuation | None:
        """The message so many steps before the latest, or the oldest that we have."""
        payloads = self.payloads[channel]
        body = wire.decode_payload(payloads[max(-1 - ago, -len(payloads))]) if payloads else None
        return body if isinstance(body, Measurement | Actuation) else None

    def learn(self, state_box: Matrix, input_box: Matrix, noise: Matrix, push_of: Push) -> Model | None:
        """A least-squares model, or None while too little has been overheard."""
        n, m = len(state_box), len(input_box)
        self._catch_up(n, m, push_of)
        table = self._rows
        if len(table) < 3 * (n + m + 1):
            return None
        box, means = np.concatenate((state_box, input_box)), np.ones(len(table)) @ table / len(table)
        table, span = table - means, box[:, 1] - box[:, 0]
        slopes = np.linalg.lstsq(table[:, : n + m] / span, table[:, n + m :], rcond=1e-9)[0].T / span
        c = means[n + m :] - (noise[:, 0] + noise[:, 1]) / 2 - slopes @ means[: n + m]
        return Model(slopes[:, :n], slopes[:, n:], c, learnt=True)

    def _catch_up(self, n: int, m: int, push_of: Push) -> None:
        heard: list[Measurement] = []
        for body in map(wire.decode_payload, reversed(self.payloads["measurement"])):
            if body == self._newest and body is not None:
                break
            if type(body) is Measurement and (len(body.values), len(body.applied)) == (n, m):
                heard.append(body)
        rows = []
        for body in reversed(heard):
            if self._newest is not None and body.step == self._newest.step + 1:
                rows.append(
                    self._newest.values
                    + body.applied
                    + (np.array(body.values) - push_of(self._newest)).tolist()
                )
            self._newest = body
        if rows:
            self._rows = np.concatenate((self._rows.reshape(-1, 2 * n + m), rows))[-MEMORY:]
