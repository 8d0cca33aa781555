"""One request and its reply, in the frames of Modbus TCP or of Modbus RTU.

pymodbus builds and parses the frames. We wait for them ourselves, since its client passes over a reply from the
wrong unit in silence, and on a serial line takes a late reply for that of the next register.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from typing import NamedTuple

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from plant_node.plants.modbus.keys import ModbusTable
from plant_node.plants.modbus.lines import Fault, Line
from plant_node.plants.modbus.requests import Request, marker

_WRAPPING = 3  # bytes of a serial frame around its content: the unit and the checksum
_CHARACTER = 11  # bits that a byte takes on a serial line
_LEAST_GAP = 0.00175  # seconds between serial frames, which the specification fixes above 19,200 baud


class Frame(NamedTuple):
    unit: int
    transaction: int
    content: bytes  # the function code and its data; empty if the frame is garbled


class Framing(ABC):
    def __init__(self, line: Line, gap: float, framer: FramerBase) -> None:
        self.line, self.gap, self._framer = line, gap, framer
        self._quiet_since = -float("inf")
        self._heard = bytearray()  # all that came in the last exchange

    def exchange(self, request: Request, wait: float) -> bytes:
        """The content of its reply, which has `wait` seconds to come."""
        self.line.sleep(self._quiet_since + self.gap - self.line.now())
        self._heard.clear()
        try:
            return self._exchange(request, wait)
        finally:
            self._quiet_since = self.line.now()

    @abstractmethod
    def _exchange(self, request: Request, wait: float) -> bytes: ...

    def _frame(self, until: float, begun: bytes = b"") -> Frame | None:
        """The next frame, or None if none comes in time.

        pymodbus gets a byte at a time, or it would eat into the frame after.
        """
        taken = begun
        while True:
            used, unit, transaction, content = self._framer.decode(taken)
            if used or len(taken) > self._framer.MAX_SIZE:
                return Frame(unit, transaction, content)
            if not (byte := self._byte(until)):
                return Frame(0, 0, b"") if taken else None
            taken += byte

    def _byte(self, until: float) -> bytes:
        byte = self.line.receive(1, until - self.line.now())
        self._heard += byte
        return byte


def _silence(wait: float) -> Fault:
    return Fault(f"no reply within {wait:.2g} s")


def _other_unit(frame: Frame, request: Request) -> Fault:
    return Fault(f"the reply is from unit {frame.unit}, not from unit {request.unit}")


class Tcp(Framing):
    """A connection outlives one time-out, which keeps the writes in order. Its late reply is known by its number."""

    def __init__(self, line: Line, gap: float) -> None:
        super().__init__(line, gap, FramerSocket(DecodePDU(is_server=False)))
        self._transaction = 0
        self._unanswered: int | None = None

    def _exchange(self, request: Request, wait: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        late, self._unanswered = self._unanswered, None
        try:
            self.line.send(self._framer.encode(request.content, request.unit, self._transaction), wait)
            until = self.line.now() + wait
            frame = self._frame(until)
            if frame is not None and frame.transaction == late:
                frame = self._frame(until)
            if frame is None:
                self._unanswered = self._transaction if late is None else None
                raise _silence(wait)
            if not frame.content:
                begins = self._heard[:7].hex(" ")
                raise Fault(f"the reply is cut short, or is not Modbus TCP: it begins {begins}")
            if frame.transaction != self._transaction:
                raise Fault(
                    f"the reply is for transaction {frame.transaction}, not for transaction {self._transaction}"
                )
            if frame.unit != request.unit:
                raise _other_unit(frame, request)
        except BaseException:  # Ctrl-C too may leave half a reply behind
            if self._unanswered is None:
                self.line.close()
            raise
        return frame.content


class _Sent(NamedTuple):
    request: Request
    expires: float  # after `plant.modbus.timeout`, no reply is to be expected


class Rtu(Framing):
    """A serial reply does not say what it answers, so a late one could pass for that of another register.

    A unit answers in order, so each reply settles the oldest request that it fits, and all before that. While an
    unsettled request could get the same reply as the next one, a `marker` goes between them.
    """

    def __init__(self, line: Line, gap: float, baud: int, timeout: float) -> None:
        self._byte_time, self._timeout = _CHARACTER / baud, timeout
        silence = max(gap, 3.5 * self._byte_time, _LEAST_GAP)
        super().__init__(line, silence, FramerRTU(DecodePDU(is_server=False)))
        self._unsettled: dict[int, list[_Sent]] = defaultdict(list)  # by unit, the oldest first
        self._echoes = False  # whether the adapter is known to hear what it sends

    def exchange(self, request: Request, wait: float) -> bytes:
        unsettled = self._unsettled[request.unit]
        # A repeat is the same object, and the reply to any of its tries will do.
        while any(sent is not request and sent.reply_begins == request.reply_begins for sent, _ in unsettled):
            try:
                super().exchange(marker(request.unit), wait)
            except Fault:  # some devices ignore a function that they lack, and then only time helps
                unsettled[:] = [each for each in unsettled if each.expires > self.line.now()]
                raise
        return super().exchange(request, wait)

    def _exchange(self, request: Request, wait: float) -> bytes:
        """The time-out keeps running through frames that are not the reply (serial line specification, 2.4.1)."""
        sent, unsettled = self._framer.encode(request.content, request.unit, 0), self._unsettled[request.unit]
        both_ways = len(sent) + _WRAPPING + len(request.reply_begins) + request.reply_carries
        on_the_wire = both_ways * self._byte_time
        unsettled.append(_Sent(request, self.line.now() + on_the_wire + max(wait, self._timeout)))
        self.line.send(sent, wait)
        until, fault = self.line.now() + on_the_wire + wait, _silence(wait)
        begun = self._past_the_echo(request, sent, until)
        while frame := self._frame(until, begun):
            begun = b""
            self._echoes |= not request.writes and sent in self._heard  # behind some noise
            if not frame.content:
                fault = Fault(
                    "the reply is cut short, or fails its checksum; check the wiring, baud and parity"
                )
            elif frame.unit != request.unit:
                fault = _other_unit(frame, request)
            elif (answered := _settle(unsettled, frame.content)) is None:
                fault = Fault("the reply does not match the request")
            elif answered == request:
                return frame.content
            if self.line.now() > until + on_the_wire:  # a line that babbles on does not hold us
                break
        raise fault

    def _past_the_echo(self, request: Request, sent: bytes, until: float) -> bytes:
        """Drops the adapter's copy of what was sent. Returns the bytes that it took and that were no echo.

        Some writes are confirmed by their own copy. So the reads, which always come first, show whether it echoes.
        """
        if request.writes and not self._echoes:
            return b""
        heard = self._heard
        while not heard.endswith(sent):
            may_follow = len(heard) < self._framer.MAX_SIZE if self._echoes else sent.startswith(heard)
            if not (may_follow and self._byte(until)):
                if self._echoes:
                    raise Fault("the adapter no longer echoes what is sent; check the wiring")
                return bytes(heard)
        self._echoes = True
        return b""


def _settle(unsettled: list[_Sent], reply: bytes) -> Request | None:
    """Returns the oldest request that a reply fits, and takes it off the list with all before it."""
    for place, (request, _) in enumerate(unsettled):
        if request.may_get(reply):
            del unsettled[: place + 1]
            return request
    return None


def framing_for(table: ModbusTable, line: Line) -> Framing:
    if table.serial is None:
        return Tcp(line, table.pause)
    return Rtu(line, table.pause, table.serial.baud, table.timeout)
