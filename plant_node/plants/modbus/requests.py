"""The Modbus requests that read and write a scenario's values, and what a right reply to each looks like."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

from plant_node.plants.modbus.keys import ModbusTable, Place, Register
from plant_node.plants.modbus.lines import Fault

_READ = {"holding": 3, "input": 4}  # function codes
_READ_COIL, _READ_CONTACT, _WRITE_COIL, _WRITE_ONE, _WRITE_MANY = 1, 2, 5, 6, 16
_ERROR = 0x80  # set in the function code of an exception reply
_MOST_WRITTEN = 123  # registers in one request
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address; addresses count from 0, so register 40001 is holding register 0",
    3: "illegal data value",
    4: "server device failure",
    5: "acknowledge",
    6: "server device busy",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "the gateway's target did not respond; check the unit",
}
_PASSING = (5, 6, 10, 11)  # the exceptions that may be over at the next try

Words = Mapping[str, list[int]]  # of each value, by its key


class Refusal(Fault):
    """The device understood and said no, so asking again does not help."""


@dataclass(frozen=True)
class Request:
    what: str  # for messages
    unit: int
    content: bytes  # the function code and its data
    reply_begins: bytes
    reply_carries: int = 0  # bytes after that

    @property
    def writes(self) -> bool:
        return not self.reply_carries

    def may_get(self, reply: bytes) -> bool:
        """Whether a reply could be to this request."""
        return reply.startswith(self.reply_begins) or reply[0] == self.content[0] | _ERROR

    def data_in(self, reply: bytes) -> bytes:
        """What the reply carries. Raises a `Fault` unless it answers this request."""
        function = self.content[0]
        if len(reply) == 2 and reply[0] == function | _ERROR:
            code = reply[1]
            advice = "; try write_function = 16" if (function, code) == (_WRITE_ONE, 1) else ""
            raise (Fault if code in _PASSING else Refusal)(
                f"the device answered with exception {code} ({_EXCEPTIONS.get(code, 'unknown')}{advice})"
            )
        begins, data = reply[: len(self.reply_begins)], reply[len(self.reply_begins) :]
        if begins != self.reply_begins or len(data) != self.reply_carries:
            raise Fault(
                f"the reply does not {'confirm what was written' if self.writes else 'match the request'}"
            )
        return data


class Block:
    """Values that lie side by side in one table of one unit, and so can share a request."""

    def __init__(self, table: ModbusTable, key: str, first: Register) -> None:
        self.registers, self._table = {key: first}, table
        self._unit, self._kind, self._address = table.unit_of(first), first.table, first.address

    def takes(self, key: str, register: Register, most: int) -> bool:
        """Adds a value, if it comes next and the block stays within `most` registers."""
        place = self._table.unit_of(register), register.table, register.address
        fits = (
            place == (self._unit, self._kind, self._address + self._count)
            and self._count + register.words <= most
        )
        if fits:
            self.registers[key] = register
        return fits

    def reading(self) -> Request:
        function, size = _READ[self._kind], 2 * self._count
        content = struct.pack(">BHH", function, self._address, self._count)
        return Request(f"reading {self._name}", self._unit, content, bytes([function, size]), size)

    def words_in(self, data: bytes) -> Words:
        words = list(struct.unpack(f">{self._count}H", data))
        return {
            key: words[each.address - self._address :][: each.words] for key, each in self.registers.items()
        }

    def writing(self, words: Words) -> Request:
        data = struct.pack(f">{self._count}H", *(word for key in self.registers for word in words[key]))
        if self._count == 1 and self._table.write_function == _WRITE_ONE:
            content = echo = struct.pack(">BH", _WRITE_ONE, self._address) + data
        else:
            echo = struct.pack(">BHH", _WRITE_MANY, self._address, self._count)
            content = echo + bytes([len(data)]) + data
        return Request(f"writing {self._name}", self._unit, content, echo)

    @property
    def _count(self) -> int:
        return sum(each.words for each in self.registers.values())

    @property
    def _name(self) -> str:
        return f"{', '.join(self.registers)} (unit {self._unit}, {self._kind} register {self._address})"


def blocks(table: ModbusTable, registers: Mapping[str, Register], written: bool = False) -> list[Block]:
    """Groups the registers into as few requests as `registers_per_request` allows, in the scenario's order.

    None spans an unnamed register.
    """
    most = min(table.registers_per_request, _MOST_WRITTEN) if written else table.registers_per_request
    found: list[Block] = []
    for key, each in sorted(registers.items(), key=lambda item: item[1].address):
        if not any(block.takes(key, each, most) for block in found):
            found.append(Block(table, key, each))
    return sorted(found, key=lambda block: min(map(list(registers).index, block.registers)))


def heartbeat(table: ModbusTable, place: Place, count: int) -> Request:
    register = Register(address=place.address, unit=place.unit, type="uint16")
    return Block(table, "heartbeat", register).writing({"heartbeat": [count]})


def switching(table: ModbusTable, coil: Place, on: bool) -> Request:
    unit, content = table.unit_of(coil), struct.pack(">BHH", _WRITE_COIL, coil.address, 0xFF00 if on else 0)
    what = f"switching enable {'on' if on else 'off'} (unit {unit}, coil {coil.address})"
    return Request(what, unit, content, content)


def coil_reading(table: ModbusTable, coil: Place) -> Request:
    unit, content = table.unit_of(coil), struct.pack(">BHH", _READ_COIL, coil.address, 1)
    return Request(
        f"reading enable (unit {unit}, coil {coil.address})", unit, content, bytes([_READ_COIL, 1]), 1
    )


def marker(unit: int) -> Request:
    """A request for discrete input 0. No other request reads that, so its reply or refusal cannot be mistaken."""
    return Request("", unit, struct.pack(">BHH", _READ_CONTACT, 0, 1), bytes([_READ_CONTACT, 1]), 1)
