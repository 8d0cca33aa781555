"""Before any design exists: listen at rest, nudge each input, then make small moves and turn back early.

Distances are in half-ranges of the limits.
"""

from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from safetrack.recording.effects import LONGEST_DEAD_TIME, Effects
from safetrack.recording.logbook import Logbook, Moves, Stopped
from safetrack_common.sets.polytopes import Matrix, Vector

_WINDOW = 15  # steps over which a plant is judged to be still
_LONGEST_WAIT = 600  # steps for which we wait for that
_STILL = 0.03  # that it may move in a window
_ANSWER = 0.07  # that an output must move to have answered a nudge
# Each nudge: its size, and the steps that it waits for an answer before the next.
_NUDGES = ((0.02, 15), (0.04, 20), (0.08, 30), (0.16, 45), (0.3, 70), (0.5, 150), (1.0, 300))
_SMALL = 0.25  # how far the first moves may take an output, if it has over twice that room to its limit
_RUNAWAY = 0.75  # share of that room. An output that goes on beyond it is not ours to bring back
_PUSHES = 6  # at most to turn back, before the next random move
_GROWTH = 1.2  # of the moves from one hold to the next at most, since the plant's gain may grow with them
_FLICK = (4, 13)  # steps of each half of a quick move there and back
_EFFORT = 0.03  # the weight of a full move in turning back, where an output at the edge of its band has 1
_SHORTEST, _LONGEST = 3, 60  # steps that a plant is taken to need for an answer


class FirstMoves:
    def __init__(self, book: Logbook, rng: np.random.Generator) -> None:
        self._book, self._rng, self._home = book, rng, book.now
        self._noise = np.zeros(len(book.measured))
        self._sizes = np.zeros(len(book.inputs))  # of the moves of each input
        self.response_time = _SHORTEST  # the steps that the plant takes to answer

    def listen(self) -> Moves:
        """Holds the rest input until the plant is still, or at least slows no more. That shows its noise."""
        book, start = self._book, self._book.now
        for step in range(_LONGEST_WAIT):
            self._check_at_rest(start, step)
            if step >= 2 * _WINDOW:
                seen = book.recent(2 * _WINDOW)
                self._noise = np.diff(seen, 2, axis=0).std(axis=0) / np.sqrt(6)
                moved = np.abs(seen[_WINDOW:].mean(axis=0) - seen[:_WINDOW].mean(axis=0))
                if (moved < _STILL + 2 * self._noise).all():
                    break
            yield book.rest
        self._home = book.recent(5).mean(axis=0)

    def nudge(self) -> Moves:
        """Each input in turn, by ever larger steps until an output answers; then as far the other way."""
        book, waits = self._book, []
        for index, direction in enumerate(np.diag(np.where(book.rest > book.inputs.centre, -1.0, 1.0))):
            before, waited = book.recent(5).mean(axis=0), 0
            enough = np.maximum(np.minimum(_ANSWER, self._room.min(axis=1) / 3), 6 * self._noise)
            for size, waited in ((size, step) for size, steps in _NUDGES for step in range(1, steps + 1)):  # noqa: B007
                if (np.abs(book.now - before) > enough).any():
                    break
                yield self._checked(size * direction)
            self._sizes[index] = size
            answer, reversed_at = book.now - before, len(book)
            for move in (-size * direction, 0 * direction):  # which brings back a plant that integrates
                for _ in range(max(waited, _SHORTEST)):
                    yield self._checked(move)
            dead_time = yield from self._await_the_turn(answer, reversed_at)
            waits.append(max(waited, 2 * dead_time))
        self.response_time = int(np.clip(max(waits), _SHORTEST, _LONGEST))

    def _await_the_turn(self, answer: Vector, reversed_at: int) -> Generator[Vector, None, int]:
        """Holds the rest input until the output that answered has turned.

        The steps that this takes are about the dead time.
        """
        book, output = self._book, int(np.abs(answer).argmax())
        while True:
            since = book.recent(len(book) - reversed_at + 1)[:, output] * np.sign(answer[output])
            if since.max() - since[-1] > abs(answer[output]) / 2 or len(since) > LONGEST_DEAD_TIME:
                return int(since.argmax())
            yield self._checked(0 * self._sizes)

    def wander(self, reach: float = _SMALL) -> Moves:
        """Random holds for ever. Their size is fitted so that the outputs just leave a small band."""
        rng, band = self._rng, np.minimum(np.maximum(reach, 12 * self._noise)[:, None], self._room / 2)
        while True:
            yield from self._flick(self._learn(band).drowned, band)
            move = self._sizes * rng.uniform(-1, 1, len(self._sizes))
            for _ in range(int(np.ceil(self.response_time * 8 ** rng.random() / 3))):
                if np.abs(self._out_of(band)).max() > 1:
                    yield from self._turn_back(band)
                    break
                yield self._checked(move)

    def drowned(self) -> NDArray[np.bool_]:
        """The inputs whose effect does not show yet."""
        return Effects(self._book, self.response_time).drowned

    def _learn(self, band: Matrix) -> Effects:
        """Sizes each input so that alone it takes an output across its band within the response time.

        One whose effect does not show yet is never made smaller.
        """
        effects = Effects(self._book, self.response_time)
        if not effects.drowned.any():
            self.response_time = self._book.response_time = _steps_to_answer(effects.step_responses)
        peaks = np.abs(effects.step_responses[: self.response_time]).max(axis=0) / band.max(axis=1)[:, None]
        fitting = np.maximum(1 / (peaks.max(axis=0) + 1e-9), self._sizes * effects.drowned)
        self._sizes = np.minimum(fitting, np.minimum(_GROWTH * self._sizes, 2.0))
        # A slow actuator must get from a move to its opposite within the response time, or turning back swings up.
        self._sizes = np.where(effects.drowned, self._sizes, np.minimum(self._sizes, self._book.travel / 2))
        return effects

    def _flick(self, inputs: NDArray[np.bool_], band: Matrix) -> Moves:
        """Each of these inputs quickly there and back, which no slow drift can mimic."""
        for move in np.diag(self._sizes)[inputs]:
            start, steps = self._book.now, int(self._rng.integers(*_FLICK))
            for made in range(steps + 1):
                if made == steps or (np.abs(self._book.now - start) > band.min(axis=1)).any():
                    break
                yield self._checked(move)
            for _ in range(made):
                yield self._checked(-move)

    def _turn_back(self, band: Matrix) -> Moves:
        """Turns the plant back by the move that, if it were held, would keep all outputs nearest to home.

        It is found anew as they go, so a push that goes the wrong way soon corrects itself.
        """
        widths = band.mean(axis=1)
        for _ in range(_PUSHES):
            effects, sizes = self._learn(band), self._sizes
            away = (effects.at_rest() - self._home) / widths
            responses = (effects.step_responses * sizes / widths[:, None]).reshape(away.size, -1)
            cost = responses.T @ responses + _EFFORT * len(away) * np.eye(len(sizes))
            move = -np.linalg.solve(cost, responses.T @ away.ravel())
            for _ in range(-(-self.response_time // 3)):
                yield self._checked(sizes * move / max(1.0, np.abs(move).max() / 2))
            if np.abs(self._out_of(band)).max() < 0.5:
                return

    @property
    def _room(self) -> Matrix:
        """The distance from each output's home to its lower and its upper limit."""
        return np.maximum(np.column_stack([1 + self._home, 1 - self._home]), 1e-3)

    def _out_of(self, band: Matrix) -> Vector:
        """How far each output is from home, as a share of the band on that side."""
        away = self._book.now - self._home
        return np.asarray(away / np.maximum(np.where(away < 0, band[:, 0], band[:, 1]), 4 * self._noise))

    def _checked(self, move: Vector) -> Vector:
        book = self._book
        away, speed = book.now - self._home, np.diff(book.recent(4), axis=0)
        far = (np.abs(self._out_of(self._room)) > _RUNAWAY) & (np.abs(away) > _SMALL)
        if (lost := far & (speed * np.sign(away) > 0).all(axis=0)).any():
            raise Stopped(f"{book.describe(int(lost.argmax()))} runs away after a small move. {_UNSTABLE}")
        return book.within_u(move)

    def _check_at_rest(self, start: Vector, step: int) -> None:
        """A plant that settles slows down. One that has used much of its room and does not is running away."""
        if step < 4:
            return
        seen = self._book.recent(min(step + 1, 2 * _WINDOW))
        away, middle = seen[-1] - start, seen[len(seen) // 2]
        used = np.abs(away) / np.maximum(1 - np.sign(away) * start, 1e-3)
        slows = np.abs(seen[-1] - middle) < 0.8 * np.abs(middle - seen[0])
        if (lost := (np.abs(away) > _ANSWER) & (used > np.where(slows, 0.9, 0.35))).any():
            raise Stopped(
                f"{self._book.describe(int(lost.argmax()))} runs away at the rest input. {_UNSTABLE}"
            )


_UNSTABLE = (
    "Either plant.rest does not hold the plant still, or the plant is not stable. Log such a plant under its own "
    "controller, with a moving set-point"
)


def _steps_to_answer(responses: Matrix) -> int:
    """The steps until the outputs have gone most of the way that they go within these responses."""
    sizes = np.abs(responses).sum(axis=(1, 2))
    return int(np.clip((sizes >= (1 - 1 / np.e) * sizes.max()).argmax() + 1, _SHORTEST, _LONGEST))
