"""One request and its reply, in the frames of Modbus TCP or of Modbus RTU.

pymodbus builds and parses the frames. We wait for them ourselves, since its client passes over a reply from the
wrong unit in silence, and on a serial line takes a late reply for that of the next register.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from plant_node.plants.modbus.keys import ModbusTable
from plant_node.plants.modbus.lines import Fault, Line

ERROR = 0x80  # set in the function code of an exception reply
_LONGEST = 253  # bytes of a function code with its data
_READS = (1, 2, 3, 4)  # the functions whose replies state their length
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

    def exchange(self, unit: int, request: bytes, wait: float) -> bytes:
        """The reply to a function code with its data, which has `wait` seconds to come."""
        self.line.sleep(self._quiet_since + self.gap - self.line.now())
        try:
            return self._exchange(unit, request, wait)
        finally:
            self._quiet_since = self.line.now()

    @abstractmethod
    def _exchange(self, unit: int, request: bytes, wait: float) -> bytes: ...

    def _frame(self, until: float) -> Frame | None:
        """None if nothing comes in time. pymodbus gets a byte at a time, or it would eat into the frame after."""
        taken = b""
        while byte := self.line.receive(1, until - self.line.now()):
            taken += byte
            used, unit, transaction, content = self._framer.decode(taken)
            if used or len(taken) > self._framer.MAX_SIZE:
                return Frame(unit, transaction, content)
        return Frame(0, 0, b"") if taken else None


def _silence(wait: float) -> Fault:
    return Fault(f"no reply within {wait:.2g} s")


def _check_unit(answered: int, asked: int) -> None:
    if answered != asked:
        raise Fault(f"the reply is from unit {answered}, not from unit {asked}")


class Tcp(Framing):
    """A connection outlives one time-out, which keeps the writes in order. Its late reply is known by its number."""

    def __init__(self, line: Line, gap: float) -> None:
        super().__init__(line, gap, FramerSocket(DecodePDU(is_server=False)))
        self._transaction = 0
        self._unanswered: int | None = None

    def _exchange(self, unit: int, request: bytes, wait: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        late, self._unanswered = self._unanswered, None
        try:
            self.line.send(self._framer.encode(request, unit, self._transaction), wait)
            until = self.line.now() + wait
            frame = self._frame(until)
            if frame is not None and frame.transaction == late:
                frame = self._frame(until)
            if frame is None:
                self._unanswered = self._transaction if late is None else None
                raise _silence(wait)
            if not frame.content:
                raise Fault("the reply is cut short, or is not Modbus TCP")
            if frame.transaction != self._transaction:
                raise Fault(
                    f"the reply is for transaction {frame.transaction}, not for transaction {self._transaction}"
                )
            _check_unit(frame.unit, unit)
        except BaseException:  # Ctrl-C too may leave half a reply behind
            if self._unanswered is None:
                self.line.close()
            raise
        return frame.content


def look_alike(reads: Collection[bytes]) -> bool:
    """Whether two of a unit's different reads have the same function and count."""
    return len({(each[0], each[3:]) for each in reads}) < len(reads)


class Rtu(Framing):
    """A serial reply does not say what it answers, so a late one could pass for that of another register.

    Once a unit owes a reply, its next one therefore only shows that it is back, and we ask again. A unit with two
    reads whose replies look alike is not read at all until `timeout` has passed, after which no reply comes.
    """

    def __init__(self, line: Line, gap: float, baud: int, timeout: float) -> None:
        self._byte, self._timeout = _CHARACTER / baud, timeout
        super().__init__(line, max(gap, 3.5 * self._byte, _LEAST_GAP), FramerRTU(DecodePDU(is_server=False)))
        self._owing: set[int] = set()  # units
        self._reading_expires: dict[int, float] = {}  # by unit, for its last unanswered read
        self._reads: dict[int, set[bytes]] = {}  # all that each unit has been asked

    def _exchange(self, unit: int, request: bytes, wait: float) -> bytes:
        if request[0] in _READS:
            self._reads.setdefault(unit, set()).add(request)
        if unit in self._owing:
            self._once(unit, request, wait)
            self._drain(wait / 2)
        return self._once(unit, request, wait)

    def _once(self, unit: int, request: bytes, wait: float) -> bytes:
        line, reads, sent = self.line, request[0] in _READS, self._framer.encode(request, unit, 0)
        if reads and look_alike(self._reads[unit]):
            left = self._reading_expires.get(unit, 0.0) - line.now()
            line.sleep(min(left, wait))
            if left > wait:
                raise Fault(
                    f"an earlier reply may still come, within plant.modbus.timeout = {self._timeout:g} s"
                )
        line.send(sent, wait)
        on_the_wire, owed_before = line.now() + len(sent) * self._byte, unit in self._owing
        self._owing.add(unit)
        if reads:
            self._reading_expires[unit] = on_the_wire + max(wait, self._timeout)
        expected = 5 + 2 * int.from_bytes(request[3:5]) if reads else 8
        if (frame := self._frame(on_the_wire + wait + expected * self._byte)) is None:
            raise _silence(wait)
        if not (sound := bool(frame.content)):
            self._drain(wait / 2)
        # A garbled reply is a reply too, unless it may be an earlier one.
        if (frame.unit, frame.content[0] & ~ERROR) == (unit, request[0]) if sound else not owed_before:
            self._owing.remove(unit)
            if reads:
                del self._reading_expires[unit]
        if not sound:
            raise Fault("the reply is cut short, or fails its checksum; check the wiring, baud and parity")
        _check_unit(frame.unit, unit)
        return frame.content

    def _drain(self, quiet: float) -> None:
        """Drops what comes until the line is quiet for so long. One that babbles on does not hold us."""
        until = self.line.now() + 2 * quiet + _LONGEST * self._byte
        while self.line.receive(_LONGEST, max(quiet, self.gap)):
            if self.line.now() > until:
                raise Fault("the line does not fall quiet; check that it has no other client")


def framing_for(table: ModbusTable, line: Line) -> Framing:
    if table.serial is None:
        return Tcp(line, table.pause)
    return Rtu(line, table.pause, table.serial.baud, table.timeout)
