"""In words, what an attack changed in a payload. What it made may have any shape, so `msgpack` reads both."""

import reprlib
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import msgpack

from safetrack_common.network.wire import TAG_SIZE, Actuation, Measurement

_FIELDS = {each.__struct_config__.tag: each.__struct_fields__ for each in (Measurement, Actuation)}
_MOST_CHANGES = 12  # that are listed
_UNREADABLE = object()


def what_changed(before: bytes, after: bytes) -> str:
    """`before` is a genuine payload."""
    old, new = _body(before), _body(after)
    if new is _UNREADABLE:
        return f"replaced by {len(after)} bytes with no MessagePack body"
    fields = _FIELDS[old[0]]
    if not (isinstance(new, list) and new[:1] == old[:1] and len(new) <= 1 + len(fields)):
        return f"replaced by {_shown(new)}"
    changes = list(_differences("version", before[0], after[0]))
    for name, (was, now) in zip(fields, zip_longest(old[1:], new[1:]), strict=False):
        changes += _differences(name, was, now)
    if before[-TAG_SIZE:] != after[-TAG_SIZE:]:
        changes.append("another tag")
    if len(changes) > _MOST_CHANGES:
        changes[_MOST_CHANGES:] = [f"and {len(changes) - _MOST_CHANGES} more"]
    return "; ".join(changes) or "the same content in other bytes"


def _body(payload: bytes) -> Any:
    try:
        return msgpack.unpackb(payload[1:-TAG_SIZE], strict_map_key=False)
    except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException):
        return _UNREADABLE


def _differences(name: str, was: Any, now: Any) -> Iterator[str]:
    """Entries count from 1, like the trace's columns."""
    if isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for place, pair in enumerate(zip(was, now, strict=True), 1):
            yield from _differences(f"{name}[{place}]", *pair)
    elif was != now:
        short = _shown(was), _shown(now)
        old, new = short if short[0] != short[1] else (reprlib.repr(was), reprlib.repr(now))
        yield f"{name} {old} -> {new}"


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else reprlib.repr(value)[:200]
