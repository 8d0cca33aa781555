"""The undefended start of a recording, on plants whose limits are [-1, 1]."""

from collections import deque
from itertools import chain, islice

import numpy as np
import pytest

from safetrack.recording.effects import Effects
from safetrack.recording.first_moves import FirstMoves
from safetrack.recording.logbook import Logbook
from safetrack_common.sets.polytopes import Limits


def first_moves(pole, gain, dead_times, seed):
    """Of y(k+1) = pole y(k) + gain u(k - dead time), with a drift. Each input has an output of its own."""
    rng, m = np.random.default_rng(seed), len(dead_times)
    limits = Limits(-np.ones(m), np.ones(m), np.zeros((0, m)), np.zeros(0))
    book = Logbook(limits, limits, np.zeros(m), ["y"] * m, "limits.y")
    y, drift, queues = np.zeros(m), np.zeros(m), [deque([0.0] * steps) for steps in dead_times]
    book.read(y, np.zeros(0), True)
    first = FirstMoves(book, rng)
    for u in islice(chain(first.listen(), first.nudge(), first.wander()), 900):
        book.applied(u)
        for queue, value in zip(queues, u, strict=True):
            queue.append(value)
        drift = 0.997 * drift + 0.002 * rng.standard_normal(m)
        y = pole * y + gain * np.array([queue.popleft() for queue in queues]) + (1 - pole) * drift
        book.read(y + 0.008 * rng.standard_normal(m), np.zeros(0), True)
    return first, book


@pytest.mark.parametrize("dead_times", [[8], [22], [0, 14]])
@pytest.mark.parametrize(("pole", "gain"), [(0.5, 2), (0.85, -0.3), (0.96, 0.16), (1, 0.06)])
def test_a_dead_time_is_waited_for_and_not_taken_for_a_weak_input(pole, gain, dead_times):
    for seed in range(2):
        first, book = first_moves(pole, gain, dead_times, seed)
        assert np.abs(book.range_of_readings).max() < 0.8
        assert not first.drowned().any()
        own = np.diagonal(Effects(book, first.response_time).step_responses, axis1=1, axis2=2)
        assert (np.sign(own[-1]) == np.sign(gain)).all()
        assert abs(own[max(dead_times) - 2, -1]) < 0.1 * abs(own[-1, -1])
