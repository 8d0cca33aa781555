"""The experiment that the user sizes: random holds with no defence, which stop near a limit."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from safetrack.recording.logbook import Logbook, Moves, Stopped
from safetrack.running.simulation.experiment import held_inputs
from safetrack_common.sets.polytopes import Vector


@dataclass(frozen=True)
class FixedExperiment:
    steps: int
    longest_hold: int
    span: float  # the share of the way from the rest input to limits.u that the inputs may go
    margin: float  # in half-ranges: an output so near its limit ends the experiment

    def within_span(self, book: Logbook, wanted: Vector) -> Vector:
        return wanted if self.span == 1 else book.inputs.clip(book.rest + self.span * (wanted - book.rest))

    def moves(self, book: Logbook, rng: np.random.Generator) -> Moves:
        """Random holds. They keep `margin` from each limit, or half of the room that the plant starts with."""
        whole, book.response_time = book.measured.polytope, self.longest_hold // 2
        least = np.minimum(self.margin, (whole.h - whole.H @ book.now) / 2) - 1e-12
        for wanted in islice(held_inputs(book.inputs, self.longest_hold + 1, rng), self.steps):
            if (room := whole.h - whole.H @ book.now - least).min() < 0:
                values = " with ".join(map(book.describe, np.flatnonzero(whole.H[room.argmin()]).tolist()))
                inside = book.measured.contains(book.readings[-1])
                raise Stopped(f"{values} is {'near the edge of' if inside else 'OUTSIDE'} {book.key}")
            yield self.within_span(book, wanted)
