"""The experiment of a careful engineer: small moves first, then ever wider ones under the defence itself."""

from collections.abc import Callable, Generator
from concurrent.futures import Future
from itertools import islice, repeat

import numpy as np

from safetrack.logs.samples import Stretch
from safetrack.recording.first_moves import FirstMoves
from safetrack.recording.logbook import Logbook, Moves, Stopped
from safetrack.recording.stage import Stage
from safetrack.recording.widening import Widening
from safetrack_common.sets.design import Design
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.polytopes import Vector

MOST_STEPS = 10_000  # of a recording: under three hours at a second a step
_MOST_DESIGNS = 7  # for the stages, so that with the verdict's there are under ten
_FIRST = (30, 400, 1500)  # the small moves last so many times the plant's response time, within these steps
_STAGE = (24, 400, 1200)  # and so does a stage
_NEARLY = 0.9  # of what a stage's design held, the next must hold. With more, chance would end the widening
_WIDER_BANDS = (0.25, 0.4, 0.55)  # half-ranges of the small moves, for as long as they give no design

# Begins a design from these stretches, for that evidence. The result is None where no design exists.
Designer = Callable[[list[Stretch], Evidence], "Future[Design | None]"]


class Commissioning:
    """`phase` and `planned` are for whoever watches; `say` is told what it finds."""

    def __init__(
        self,
        book: Logbook,
        designer: Designer,
        rng: np.random.Generator,
        say: Callable[[str], None],
        steps: int | None,
    ) -> None:
        """With `steps` it takes just so many; otherwise as many as the plant needs."""
        self._book, self._designer, self._rng, self._say, self._steps = book, designer, rng, say, steps
        self._earlier, self._designs = len(book), 0  # rows of a log that it goes on from
        self._failures = 0  # in a row, to find a design
        self._widening = Widening(book)
        self.phase, self.planned = "listening at rest", steps or MOST_STEPS

    def moves(self) -> Moves:
        for applied in islice(self._moves(), self._steps or MOST_STEPS):
            if not self._book.measured.contains(self._book.readings[-1]):
                raise Stopped(
                    f"{self._book.describe(int(np.abs(self._book.now).argmax()))} is OUTSIDE {self._book.key}"
                )
            yield applied

    @property
    def _left(self) -> int:
        return (self._steps or MOST_STEPS) - len(self._book) + self._earlier

    def _moves(self) -> Moves:
        first = FirstMoves(self._book, self._rng)
        yield from first.listen()
        stage = (yield from self._designed(repeat(self._book.rest))) if self._earlier else None
        if stage is None:
            self.phase = "nudging each input"
            yield from first.nudge()
            stage = yield from self._small_moves(first)
        if stage is None:
            self._say("No design came of the small moves, so nothing could defend wider ones.")
            yield from first.wander() if self._steps else ()
            return
        stage = yield from self._widen(stage)
        self.phase = "coming to rest"
        yield from stage.play(stage.rest())

    def _small_moves(self, first: FirstMoves) -> Generator[Vector, None, Stage | None]:
        for reach in _WIDER_BANDS:
            self.phase, began = "small moves", len(self._book)
            moves = first.wander(reach)
            while len(self._book) - began < min(_length(_FIRST, first.response_time), self._left):
                yield next(moves)
            if not first.drowned().any() and (stage := (yield from self._designed(moves))):
                return stage
        return None

    def _widen(self, stage: Stage) -> Generator[Vector, None, Stage]:
        for number in range(1, _MOST_DESIGNS + 1):
            moves, left = stage.attack(self._rng), self._widening.stages_left
            length = min(_length(_STAGE, stage.response_time), self._left // (left + 2))
            self._book.response_time = stage.response_time
            self.phase = f"stage {number}, defended"
            self._expect((left + 2) * length)
            yield from stage.play_for(max(length, 2), moves)
            for line in self._widening.review(stage):
                self._say(line)
            done = self._widening.done and not stage.close_calls.any()
            if done or self._designs >= _MOST_DESIGNS or self._left < 2 * _STAGE[1]:
                break
            wider = yield from self._designed(stage.play(moves))
            if wider is None and self._designs < _MOST_DESIGNS:
                wider = yield from self._designed(stage.play(moves))
            if wider is None:
                self._say("No design exists for a wider range, so the log stays within this one.")
                break
            borne_out = self._widening.fitted and not stage.close_calls.any()
            if borne_out and wider.held < _NEARLY * stage.held:
                self._say("A design for wider moves would hold less, so the log stays within these.")
                break
            stage = wider
        # The widest moves must be in several fifths of the log, or no held-out fifth could bear out the bound.
        spare = self._left - 3 * stage.response_time
        length = (
            spare
            if self._steps
            else min(max(_length(_STAGE, stage.response_time), len(self._book) // 3), spare)
        )
        self.phase = "the widest moves again"
        self._expect(length + 3 * stage.response_time)
        yield from stage.play_for(max(length, 0), stage.attack(self._rng))
        return stage

    def _designed(self, meanwhile: Moves) -> Generator[Vector, None, Stage | None]:
        """A device does not wait for its design, and so goes on with the moves that it was making."""
        self._designs += 1
        design = self._designer(self._book.stretches(), self._widening.plan(self._failures))
        while not design.done():
            yield next(meanwhile)
        made = design.result()
        self._failures = self._failures + 1 if made is None else 0
        return None if made is None else Stage(made, self._book, self._widening.aim)

    def _expect(self, more: int) -> None:
        self.planned = self._steps or min(len(self._book) - self._earlier + more, MOST_STEPS)


def _length(rule: tuple[int, int, int], response_time: int) -> int:
    times, least, most = rule
    return int(np.clip(times * response_time, least, most))
