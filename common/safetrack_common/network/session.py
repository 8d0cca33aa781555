"""The handshake that gives a run its identity, and the sealing of messages under it.

    controller -> plant   Hello(nonce = c, echo = none)
    plant -> controller   Hello(nonce = p, echo = c)
    controller -> plant   Hello(nonce = c, echo = p)        the identity is p + c

Each end adopts an identity only when its own fresh nonce comes back, so no recording can set one.

A plant that resumes a run opens with Hello(nonce = p, echo = none), and the controller begins again with a new c.
"""

import logging
import os
from typing import Protocol

from safetrack_common.network import wire
from safetrack_common.network.wire import (
    NO_TAG,
    NONCE_SIZE,
    Actuation,
    Hello,
    Measurement,
)

log = logging.getLogger("safetrack")


class _Signer(Protocol):
    def tag(self, content: bytes) -> bytes: ...
    def verifies(self, payload: bytes) -> bool: ...


class _Unsigned:
    def tag(self, content: bytes) -> bytes:
        return NO_TAG

    def verifies(self, payload: bytes) -> bool:
        return True


class _Session:
    _own: str
    _peer: str

    def __init__(self, design: str, period: float, key: bytes | None, mark: bytes = b"") -> None:
        """`mark` begins the nonce, and tells the other end which version of the wire to speak."""
        self._design, self._period, self._key = design, period, key
        self._mark = mark
        self._draw_nonce()
        self._complaints: set[str] = set()
        self._hello_out = self._signer(f"hello from {self._own}", b"")
        self._hello_in = self._signer(f"hello from {self._peer}", b"")
        self._out: _Signer = _Unsigned()
        self._in: _Signer = _Unsigned()
        self.identity = b""

    def seal(self, message: Measurement | Actuation) -> bytes:
        content = wire.content(message)
        return content + (NO_TAG if self._key is None else self._out.tag(content))

    def verifies(self, payload: bytes) -> bool:
        return (self._key is None or self._in.verifies(payload)) if self.identity else False

    def _draw_nonce(self) -> None:
        self._nonce = self._mark + os.urandom(NONCE_SIZE - len(self._mark))

    def _signer(self, purpose: str, identity: bytes) -> _Signer:
        if self._key is None:
            return _Unsigned()
        # Slow to import, and only needed with authentication.
        from safetrack_common.network.authentication import Signer

        return Signer(self._key, purpose, identity)

    def _adopt(self, identity: bytes) -> None:
        self.identity = identity
        self._out = self._signer(f"data from {self._own}", identity)
        self._in = self._signer(f"data from {self._peer}", identity)

    def _hello(self, echo: bytes) -> bytes:
        hello = Hello(self._nonce, echo, self._design, self._key is not None, self._period)
        content = wire.content(hello)
        return content + self._hello_out.tag(content)

    def _read_hello(self, payload: bytes) -> Hello | None:
        """The peer's greeting, if it fits ours. A misfit is reported but never fatal: it may be forged."""
        hello = wire.decode_payload(payload)
        if payload and not 1 <= payload[0] <= wire.VERSION:
            problem = f"protocol versions differ: it speaks {payload[0]}, we speak up to {wire.VERSION}"
        elif not isinstance(hello, Hello) or len(hello.nonce) != NONCE_SIZE:
            return None
        elif hello.auth != (self._key is not None):
            problem = "network.auth differs: one end authenticates and the other does not"
        elif not self._hello_in.verifies(payload):
            problem = "the keys differ, or its greeting was forged. Give both ends the same key file"
        elif hello.design != self._design:
            problem = "the designs differ. Give both ends the same design file"
        elif hello.period != self._period:
            problem = "network.clock or network.period differs"
        else:
            return hello
        if problem not in self._complaints:
            self._complaints.add(problem)
            log.warning("cannot work with the %s: %s.", self._peer, problem)
        return None


class PlantSession(_Session):
    _own, _peer = "plant", "controller"
    _peer_reads = 1  # the highest version of the wire

    def greeting(self) -> bytes:
        """Asks a controller that is at work already for a new handshake."""
        return self._hello(b"")

    def report(self, message: Measurement) -> bytes:
        """Sealed, in a version that the controller reads."""
        return self.seal(wire.for_reader(message, self._peer_reads))

    def greet(self, payload: bytes) -> bytes | None:
        """Takes a greeting, and returns the reply if it needs one."""
        hello = self._read_hello(payload)
        if hello is None:
            return self._hello(b"")  # so that the controller can name the mismatch too
        if hello.echo == self._nonce:
            self._adopt(self._nonce + hello.nonce)
            self._peer_reads = wire.version_read_by(hello.nonce)
            self._draw_nonce()  # for a controller that starts again
            log.info("the controller is connected")
        return None if hello.nonce == self.identity[NONCE_SIZE:] else self._hello(hello.nonce)


class ControllerSession(_Session):
    _own, _peer = "controller", "plant"
    confirmed = False  # whether the plant has been heard under this identity

    def greeting(self) -> bytes:
        return self._hello(self.identity[:NONCE_SIZE])

    def greet(self, payload: bytes) -> bytes | None:
        """Takes a greeting, and returns the reply if it needs one."""
        if (hello := self._read_hello(payload)) is None:
            return None
        if self.confirmed and self._nonce == self.identity[NONCE_SIZE:]:
            self._draw_nonce()  # so that no recorded answer to the old one counts
        if hello.echo == self._nonce:
            self._adopt(hello.nonce + self._nonce)
            self.confirmed = False
            return self.greeting()
        # The identity stays until the new nonce comes back, since this greeting may be a recording.
        return self._hello(b"") if self.confirmed and self._period and not hello.echo else None
