"""One stage of a recording: an attacker's moves, played under a design that reaches a little beyond the log."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice, repeat, takewhile

import numpy as np

from plant_node.authority import Event
from plant_node.filters.emergency import Fallback
from plant_node.filters.paper import PaperFilter
from plant_node.sensing.instruments import Logged, Sample
from plant_node.step import Step
from safetrack.identification.evidence import RESERVE
from safetrack.identification.outputs.predictor import powers
from safetrack.recording.logbook import OUTWARDS, Logbook, Moves
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix, Vector

_WARM_UP = 300  # rows of the log through which a new estimator runs, since the plant is not at rest
_AGREEMENT = 10  # steps. Breaks are to be expected here, and each teaches the next design
_SAME = 1e-3  # half-ranges, within which an input is the one that was asked for
_CREEP = 0.1  # of the way to the move in a step
_SHORTEST, _LONGEST = 4, 100  # steps that a plant is taken to need for an answer


class Stage:
    """The plant's side as in a run, but with no network: each move is first changed into a safe input.

    `aim` is that of `keep_within`.
    """

    def __init__(self, design: Design, book: Logbook, aim: Matrix) -> None:
        assert design.evidence is not None
        self.design, self._book, self._inputs = design, book, design.inputs.scale(design.evidence.inputs.T)
        self._warm_up = range(max(len(book) - _WARM_UP, book.starts[-1]), len(book))
        self._step = Step(
            design, Logged(self._samples()), PaperFilter(design, 0, Fallback(design)), _AGREEMENT
        )
        # Each reading, scaled; and its distance from the prediction, straightened too, as the bound is.
        self.errors: list[tuple[Vector, Vector]] = []
        self._predicted: Vector | None = None
        for row in self._warm_up:
            self._step.sense()
            self._step.follow(book.driving[row][: len(design.inputs)].tolist())
        self._step.monitor.lose_track()  # those inputs were not this design's, so the first step is the retreat's
        self.keep_within(aim)
        # [output, side]: whether a reading has overshot the design and come close to that limit.
        self.close_calls = np.zeros((len(book.measured), 2), bool)
        # [input, side]: whether it has stood at that end of its range for long, with no need to hold it back.
        self.too_weak = np.zeros((len(book.inputs), 2), bool)

    def keep_within(self, aim: Matrix) -> None:
        """[output, side], scaled and counted outwards. A move is given up once a reading is clearly beyond it."""
        self._fence = aim + RESERVE / 2

    @property
    def held(self) -> float:
        """The mean side of what its design can hold, as a share of the limits."""
        return float(self.design.facts.safe_share ** (1 / len(self.design.measured)))

    @cached_property
    def response_time(self) -> int:
        """The steps in which the inputs take the outputs across their range, or most of the way that they can."""
        design, p = self.design, len(self.design.measured)
        assert design.evidence is not None
        model, swing = design.model, np.ptp(self._inputs, axis=0) / 2
        damped = model.A / max(1.0, float(np.abs(np.linalg.eigvals(model.A)).max()))
        moved = (
            np.abs((powers(np.eye(p, len(damped)), damped, 4 * _LONGEST) @ model.B).cumsum(axis=0)) @ swing
        )
        across = np.ptp(design.scale(design.evidence.measured.T), axis=0) / 2
        steps = (moved >= np.minimum((1 - np.exp(-1)) * moved.max(axis=0), across)).argmax(axis=0).max() + 1
        return int(np.clip(steps, _SHORTEST, _LONGEST))

    def play(self, moves: Iterator[Vector]) -> Moves:
        """The moves are scaled. It steers to the middle for the rest of one that overshoots, and after a close call."""
        design, book, step = self.design, self._book, self._step
        last_move = edge = None
        given_up, stood, long = False, np.zeros(self.too_weak.shape, int), 2 * self.response_time
        for move in moves:
            step.sense()
            outwards = book.now[:, None] * OUTWARDS
            self.close_calls |= (
                outwards > self._fence + np.maximum(1 - RESERVE - self._fence, 0) / book.caution
            )
            if self._predicted is not None:
                seen, predicted = design.measured.scale(np.array([book.readings[-1], self._predicted]))
                self.errors.append((book.now, np.abs(seen - predicted)))
            # Once the edge of the safe set holds a move back, it only creeps on, or the input would chatter.
            same, last_move = np.array_equal(move, last_move or ()), move.tolist()
            given_up = (same and given_up) or bool((outwards > self._fence).any())
            eased = move if edge is None or not same else edge + _CREEP * (move - edge)
            safe, _ = design.steering.keeping_safe(step.monitor.state, eased)
            held_back = eased is not move or not np.allclose(
                design.inputs.scale(np.array(safe)), move, atol=_SAME
            )
            edge = design.inputs.scale(np.array(safe)) if held_back else None
            if given_up or self.close_calls.any():
                step.authority.note(Event.OUTSIDE)
            applied = step.act(safe).values
            self._predicted = step.monitor.expected
            at_its_end = (design.inputs.scale(np.array(applied)) - self._inputs).T * OUTWARDS > -_SAME
            stood = np.where(at_its_end, stood + 1, 0)
            self.too_weak |= stood >= long
            yield np.array(applied)

    def play_for(self, steps: int, moves: Iterator[Vector]) -> Moves:
        """Plays so many steps, or stops at a close call, which another round of the same moves might turn into a
        crossing.
        """
        return self.play(takewhile(lambda _: not self.close_calls.any(), islice(moves, steps)))

    def attack(self, rng: np.random.Generator) -> Iterator[Vector]:
        """Endless rounds of an attacker's moves: long holds, the plant's resonance, pulse trains and random holds."""
        response_time = self.response_time
        while True:
            for high, low in self._opposite_corners(rng):
                yield from chain(repeat(high, 3 * response_time), repeat(low, 4 * response_time))
            for period, cycles in [*((each, 5) for each in self._resonance()), *_trains(response_time, rng)]:
                high, low = next(self._opposite_corners(rng, first=rng.random() < 0.5))
                share = rng.uniform(0.3, 0.7) if cycles < 5 else 0.5
                yield from (
                    high if step / period % 1 < share else low for step in range(int(period * cycles))
                )
            for _ in range(6):
                yield from repeat(
                    rng.uniform(*self._inputs), int(np.ceil(response_time * 8 ** rng.random() / 4))
                )

    def rest(self) -> Iterator[Vector]:
        return repeat(self.design.inputs.scale(self._book.rest), 3 * self.response_time)

    def _samples(self) -> Iterator[Sample]:
        """The rows of the warm-up, and from then on the newest. The recorder reads and writes the plant itself."""
        book, (_, m, q) = self._book, self.design.sizes
        yield from (
            Sample(book.readings[row], book.driving[row][m : m + q].tolist()) for row in self._warm_up
        )
        while True:
            yield Sample(book.readings[-1], book.disturbances[:q].tolist())

    def _opposite_corners(
        self, rng: np.random.Generator, first: bool = True
    ) -> Iterator[tuple[Vector, Vector]]:
        """Pairs of opposite corners of the inputs' box: all high against all low; then, with several inputs, a pair
        at random.
        """
        (low, high), m = self._inputs, self._inputs.shape[1]
        mixed = rng.permutation(np.arange(m) < rng.integers(1, max(m, 2)))
        for upper in islice([np.ones(m, bool), mixed], 0 if first or m == 1 else 1, 1 + (m > 1)):
            yield np.where(upper, high, low), np.where(upper, low, high)

    def _resonance(self) -> list[float]:
        """The period of the mode that rings longest, if any rings for a whole period."""
        poles = np.linalg.eigvals(self.design.model.A)
        periods = 2 * np.pi / np.maximum(np.abs(np.angle(poles)), 1e-9)
        left = np.abs(poles).clip(0, 1) ** periods * (periods < 4 * _LONGEST)
        return [float(periods[left.argmax()])] if left.max() > 0.02 else []


def _trains(response_time: int, rng: np.random.Generator) -> list[tuple[float, int]]:
    """Periods from a fraction of the plant's response time to several times it, each with its number of cycles."""
    return [
        (max(2.0, response_time * share * rng.uniform(0.8, 1.25)), cycles)
        for share, cycles in ((0.4, 4), (1.2, 3), (3, 2))
    ]
