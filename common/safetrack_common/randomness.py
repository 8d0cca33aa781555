"""Independent random streams from one seed, so that a change to one leaves the others as they were."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    DATA = 0
    NOISE = 1
    ATTACK = 2
    DRAWN_PLANT = 3
    DESIGN = 4
    DRAWN_ATTACKS = 5
    DRAWN_START = 6
    SEARCH = 7
    CALIBRATION = 8
    TRAINING = 9
    WATERMARK = 10
    NETWORK = 11
    STATION = 12


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), index)))
