"""Tracking while the plant gets other inputs than we send: what the forgery does, and how to send despite it.

    the input that arrives  =  factor * the input that was sent + offset        for each input, in the user's units

There are four guesses at factor and offset, and the one that has lately erred least counts. So a steady forgery is
undone, and noise is left alone. What that guess may still get wrong is kept clear of the edges of U and of the safe
set, where the verifier would refuse the input and park the plant.
"""

from collections import deque

import numpy as np

from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Limits, Matrix, Vector
from safetrack_common.sets.steering import Steering

_MEMORY = (
    30  # steps. With fewer, the largest noise is forgotten; with more, the room stays long after an attack
)
_FIRST_ROOM = 0.05  # half-ranges, while few errors have been seen. Less is soon refused; more slows the plant
_SAFETY_FACTOR = 1.5  # of the room over the largest error seen, which the next may exceed
_MOST_ROOM = 0.5  # half-ranges; with more, too little of U is left to steer with
_LEAST_ROOM = 1e-6  # half-ranges, for round-off
_CLEARLY_BETTER = 0.5  # of the squared error with no guess. Nearer to 1, noise is taken for a steady forgery
_FACTORS = 0.05, 20.0  # the sizes of a factor that can be undone; beyond them it counts as an offset


class Forgery:
    """Call `learn` for each input that arrived, changed or not, and `note_refusal` while the plant steers itself."""

    def __init__(self, design: Design) -> None:
        self._design, m = design, len(design.inputs)
        # A row for each guess: no forgery, the last offset, the last factor, and the mean offset.
        self._factors, self._offsets = np.ones((4, m)), np.zeros((4, m))
        self._changes: deque[Vector] = deque(maxlen=_MEMORY)
        self._errors: deque[Matrix] = deque(maxlen=_MEMORY)  # of each guess, in half-ranges
        self._factor, self._offset = np.ones(m), np.zeros(m)  # of the guess that counts
        self._room = np.full(m, _FIRST_ROOM)
        self._comes_and_goes = False

    @property
    def is_over(self) -> bool:
        """Whether every input in memory arrived unchanged. Until then, an attack that comes and goes finds us ready."""
        return len(self._changes) == _MEMORY and not np.any(self._changes)

    def learn(self, sent: Vector, arrived: Vector) -> None:
        guessed, scale = self._factors * sent + self._offsets, self._design.inputs.scale
        self._errors.append(np.abs([scale(each) - scale(arrived) for each in guessed]))
        change = arrived - sent
        self._comes_and_goes |= bool(self._changes and change.any() and not self._changes[-1].any())
        self._changes.append(change)
        has_factor = (abs(arrived) > _FACTORS[0] * abs(sent)) & (abs(arrived) < _FACTORS[1] * abs(sent))
        self._offsets[1], self._offsets[3] = change, np.mean(self._changes, axis=0)
        self._factors[2, has_factor] = arrived[has_factor] / sent[has_factor]

        costs = np.square(self._errors).sum(axis=0)
        costs[0] *= _CLEARLY_BETTER
        chosen = np.where(change == 0, 0, costs.argmin(axis=0)), np.arange(len(sent))
        self._factor, self._offset = self._factors[chosen], self._offsets[chosen]
        least = _FIRST_ROOM if len(self._errors) < _MEMORY else _LEAST_ROOM
        most = _MOST_ROOM if change.any() or self._comes_and_goes else _FIRST_ROOM  # it may be over
        self._room = (_SAFETY_FACTOR * np.max(self._errors, axis=0)[chosen]).clip(least, most)

    def note_refusal(self) -> None:
        """A refused input shows nothing. If the attack has ended, undoing it would get every next one refused too."""
        self._factor, self._offset = np.ones(len(self._room)), np.zeros(len(self._room))

    def clear_of_the_edges(self, state: Vector, wanted: Vector) -> Vector:
        """The nearest input that the verifier will accept even if our guess is off. All is scaled."""
        design = self._design
        steering = Steering(design.model, self._usable_inputs(), design.feedback.metric, design.safe_set)
        target = design.safe_set.shrunk(np.abs(design.safe_set.H @ design.model.B) @ self._room)
        chosen = steering.towards(state, wanted, target)
        return steering.saturate(wanted) if chosen is None else chosen

    def undone(self, values: list[float]) -> list[float]:
        """What to send so that these values arrive."""
        return list(self._design.inputs.clip((np.array(values) - self._offset) / self._factor).tolist())

    def _usable_inputs(self) -> Limits:
        """The inputs that leave the room for error, and that can be brought about by sending one within the limits,
        since the attack may end.
        """
        inputs = self._design.allowed_inputs
        inner, each = inputs.narrowed(self._room * inputs.radius), np.eye(len(inputs))
        ends = self._factor * inputs.box.T + self._offset
        low, high = inner.clip(ends.min(axis=0)), inner.clip(ends.max(axis=0))
        H, h = np.vstack([inner.H, -each, each]), np.concatenate([inner.h, -low, high])
        return Limits(inputs.low, inputs.high, H, h, inputs.curves)
