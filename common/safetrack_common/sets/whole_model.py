"""The stations' nominal models, joined into one of the whole plant."""

import numpy as np

from safetrack_common.sets.polytopes import Limits, Matrix, Vector
from safetrack_common.sets.stations import WholeDesign


class WholeModel:
    """x+ = A x + B u + c, in the user's units, with the plant's measured disturbances in the middle of their limits.

    The state is the measured values in the plant's own order, and then each station's hidden states. It leaves out the
    coupling that no station reads.
    """

    def __init__(self, design: WholeDesign) -> None:
        n, m = len(design.measured), len(design.inputs)
        self.positions: dict[str, list[int]] = {}  # of each station's states
        for place in design.places:
            hidden = len(design.stations[place.name].states) - len(place.measured)
            self.positions[place.name], n = [*place.measured, *range(n, n + hidden)], n + hidden
        self.A, self.B, self.c, box = np.zeros((n, n)), np.zeros((n, m)), np.zeros(n), np.zeros((n, 2))
        for place in design.places:
            own, rows = design.stations[place.name], self.positions[place.name]
            (A, B, c), G = own.nominal(), own.disturbance_gain()[:, : len(place.reads)]
            self.A[np.ix_(rows, rows)], self.B[np.ix_(rows, place.inputs)], box[rows] = A, B, own.states.box
            self.A[np.ix_(rows, place.reads)] = G
            self.c[rows] = c - G @ design.measured.centre[place.reads]
        self.states = Limits(box[:, 0], box[:, 1], np.zeros((0, n)), np.zeros(0))


def side_by_side(sets: list[tuple[Matrix, Vector]], positions: list[list[int]]) -> tuple[Matrix, Vector]:
    """H and h of the product of these sets, each of which bounds the components at its positions."""
    H = np.zeros((sum(len(h) for _, h in sets), sum(map(len, positions))))
    first = 0
    for (rows, _), own in zip(sets, positions, strict=True):
        H[first : first + len(rows), own], first = rows, first + len(rows)
    return H, np.concatenate([h for _, h in sets])
