"""The messages between plant and controller, as bytes. docs/reference/wire.md is the specification.

A frame is what one ZeroMQ message carries: a tick and some payloads. A payload is a version byte,
a MessagePack body and a tag. Decoding gives a well-typed value or None, and never raises.

No other file knows the versions. Version 2 added set-points, `disturbed` and the estimate; 3 the measured disturbances;
4 the mode `FILTERED` with `received`. A message goes in the lowest version that holds it, and an earlier one is read
with the defaults of the fields that it lacks.
"""

from enum import IntEnum
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple, replace

VERSION = 4
TAG_SIZE = 32
NONCE_SIZE = 16
MAX_PAYLOAD = 4096  # bytes: room for 32 states with their estimate
MAX_PAYLOADS = 16  # in a frame, which bounds a node's work at a step
MAX_FRAME = 128 * 1024  # bytes: twice what they can fill

PREFIX = b"\x01"  # of a payload of version 1, which every greeting is
NO_TAG = bytes(TAG_SIZE)

Step = Annotated[int, Meta(ge=0, le=2**53)]
Numbers = list[Annotated[float, Meta(ge=-1e101, le=1e101)]]  # the bounds also keep out NaN
Nonce = Annotated[bytes, Meta(max_length=NONCE_SIZE)]


class PlantMode(IntEnum):
    """Where the plant's input came from.

    Attributes:
        NETWORK: from the controller.
        HOLD: the last one again, since none arrived.
        EMERGENCY: from the emergency controller, or from the retreat after a break.
        LOCAL: from the plant's side, which steers to the set-point.
        FILTERED: from another `defence.filter` than the paper's, which did not apply what it received.

    >>> PlantMode.EMERGENCY.name.lower()
    'emergency'
    """

    NETWORK = 0
    HOLD = 1
    EMERGENCY = 2
    LOCAL = 3
    FILTERED = 4


class Body(Struct, array_like=True, forbid_unknown_fields=True):
    """On the wire, an array: the kind of message, then its fields in order."""


class Hello(Body, tag=0):
    nonce: Nonce
    echo: Nonce  # the other end's nonce, or empty while it is not known
    design: str
    auth: bool
    period: float  # 0 in lockstep


class Measurement(Body, tag=1):
    step: Step
    values: Numbers
    applied: Numbers  # the input of the step before; at step 0 zeros, or with the mode HOLD the input that was found
    mode: PlantMode  # where that input came from
    listening: bool  # false while the emergency controller is sure to keep control
    disturbed: bool = False  # the plant's side chose that input, and had not heard a hand-over
    estimate: Numbers | None = None  # the scaled state of the plant's estimator
    disturbances: Numbers | None = None  # those that are measured
    received: Numbers | None = None  # in the mode FILTERED: the input that the filter was given, if any


class Preview(Body):
    """Every change of the reference from one step to another, both included."""

    first: Step
    last: Step
    changes: list[tuple[Step, Numbers]]


class Actuation(Body, tag=2):
    step: Step
    values: Numbers
    setpoint: Numbers | None = None
    preview: Preview | None = None


class Frame(Body):
    tick: Step | None  # the step that the frame belongs to; None for greetings
    payloads: Annotated[list[Annotated[bytes, Meta(max_length=MAX_PAYLOAD)]], Meta(max_length=MAX_PAYLOADS)]


_PREFIXES = {version: bytes([version]) for version in range(1, VERSION + 1)}
_MARKS = {version: b"stw%d" % version for version in range(2, VERSION + 1)}
_MEASUREMENT_FIELDS = {1: 5, 2: 7, 3: 8, 4: 9}
_MODES_SINCE = {PlantMode.LOCAL: 2, PlantMode.FILTERED: 4}

_decode_body = msgspec.msgpack.Decoder(Hello | Measurement | Actuation).decode
encode = msgspec.msgpack.Encoder().encode
_decode_frame = msgspec.msgpack.Decoder(Frame).decode
_MALFORMED = (msgspec.DecodeError, RecursionError, UnicodeError)


def decode_frame(raw: bytes) -> Frame | None:
    try:
        return _decode_frame(raw)
    except _MALFORMED:
        return None


def version_of(message: Measurement) -> int:
    """The lowest that holds it."""
    by_mode = _MODES_SINCE.get(message.mode, 1)
    if message.disturbances is not None:
        return max(by_mode, 3)
    return max(by_mode, 2) if message.disturbed or message.estimate is not None else by_mode


def content(message: Hello | Measurement | Actuation) -> bytes:
    """A payload without its tag."""
    if isinstance(message, Measurement):
        version = version_of(message)
        return _PREFIXES[version] + encode((1, *astuple(message)[: _MEASUREMENT_FIELDS[version]]))
    if isinstance(message, Hello):
        return PREFIX + encode(message)
    if message.setpoint is None and message.preview is None:
        return _PREFIXES[1] + encode((2, message.step, message.values))
    return _PREFIXES[2] + encode(message)


def decode_payload(payload: bytes) -> Hello | Measurement | Actuation | None:
    """The message in a payload, whatever its tag."""
    if not (0 < len(payload) <= MAX_PAYLOAD and payload[0] in _PREFIXES):
        return None
    try:
        message: Hello | Measurement | Actuation = _decode_body(payload[1:-TAG_SIZE])
    except _MALFORMED:
        return None
    return message


def for_reader(message: Measurement, version: int) -> Measurement:
    """As much of it as a controller of that version can read. A mode that it does not know becomes `EMERGENCY`."""
    if version_of(message) <= version:
        return message
    if _MODES_SINCE.get(message.mode, 1) > version:
        message = replace(message, mode=PlantMode.EMERGENCY)
    if version < 3:
        message = replace(message, disturbances=None)
    return replace(message, disturbed=False, estimate=None) if version < 2 else message


def only_its_flag_is_new(message: Measurement) -> bool:
    """Whether `disturbed` alone keeps it from version 1, for which the first attack scripts were written."""
    return message.disturbed and version_of(replace(message, disturbed=False)) == 1


def mark(disturbances: bool, filtered: bool) -> bytes:
    """How a controller's nonce begins. It asks for no more than it needs, so that an earlier plant understands it."""
    return _MARKS[4 if filtered else 3 if disturbances else 2]


def version_read_by(nonce: bytes) -> int:
    return next((version for version, each in _MARKS.items() if nonce.startswith(each)), 1)
