"""What each node writes down about each step. The trace joins the records afterwards.

The plant and the controller append rows of little-endian doubles, with NaN for "nothing"; the proxy
appends lines of JSON.
"""

import struct
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, Literal, Protocol

import msgspec
import numpy as np
from numpy.typing import NDArray

from safetrack_common.scenario.table import Channel

RECORD = "record"
NOTHING = float("nan")
# Added to a row's mode where the paper's filter stood in for another. A field of its own would change the size of the
# rows, and the record of a plant that runs an earlier release could not be read.
FILTER_FAILED = 16
RESUMED = 32  # likewise, in the first row of a node that has resumed its run


class ControllerMode(IntEnum):
    TRACKING = 0
    SUPERVISING = 1
    HANDOVER = 2


class Handover(IntEnum):
    """Why the supervisor gave up."""

    NONE = 0
    UNSAFE = 1  # its next set leaves the safe set
    INDEX = 2  # the index J rises
    UNKNOWN = 3  # it has no set that is sure to hold the state
    POLICY = 4  # defence.mode is "emergency-only", or defence.fallback is "setpoint"


class Delivery(IntEnum):
    VALID = 0
    MISSING = 1
    REJECTED = 2  # malformed, unauthentic or for another step
    LATE = 3  # in real time: genuine, but not in time for its step


class Reading(IntEnum):
    """What the plant's side made of its own measurement. With several sensors, the highest counts."""

    GOOD = 0
    STILL = 1  # it stands still while it should move, and its sensor is being tested
    DOUBTED = 2  # a leap that the plant cannot have made
    LOST = 3  # on a device's link; the prediction is recorded in its place
    INVALID = 4  # outside the sensor's range
    FAILED = 5  # a sensor is given up, and the run ends


def plant_row(n: int, m: int, q: int = 0) -> np.dtype[np.void]:
    scalars = ("k", "mode", "delivery", "region", "level", "left_model", "time", "reading", "input_lost")
    return _row(scalars, x=n, u_received=m, u=m, setpoint=n, d=q)


def controller_row(n: int, m: int, q: int = 0) -> np.dtype[np.void]:
    scalars = ("k", "mode", "delivery", "alarm", "handover", "tracker_failed", "score", "detector_failed")
    return _row(scalars, y=n, u_sent=m, set_low=n, set_high=n, d=q)


def _row(scalars: Sequence[str], **vectors: int) -> np.dtype[np.void]:
    fields: list[Any] = [(name, "<f8") for name in scalars]
    return np.dtype(fields + [(name, "<f8", (size,)) for name, size in vectors.items()])


class Tampering(msgspec.Struct):
    """One message that the proxy did not pass on as it came."""

    step: int
    channel: Channel
    attacks: list[int]  # which of the scenario's attacks touched it
    action: Literal["changed", "replaced", "delayed", "dropped"]
    before: list[float]
    after: list[float | None] | None  # None where no values were passed on


class Sink(Protocol):
    def write(self, content: bytes, /) -> object: ...


def packer(row: np.dtype[np.void]) -> Callable[..., bytes]:
    return struct.Struct(f"<{row.itemsize // 8}d").pack


def parse_rows(content: bytes, row: np.dtype[np.void]) -> NDArray[np.void]:
    return np.frombuffer(content, row, count=len(content) // row.itemsize)


def parse_tampering(content: bytes) -> list[Tampering]:
    """The entries that are whole."""
    decoder, entries = msgspec.json.Decoder(Tampering), []
    for line in content.splitlines():
        try:
            entries.append(decoder.decode(line))
        except (msgspec.DecodeError, RecursionError, UnicodeError):
            continue
    return entries
