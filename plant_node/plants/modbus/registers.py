"""Values in the user's units as the words of Modbus registers, and back."""

import math
import struct
from fractions import Fraction
from itertools import product

import numpy as np

from plant_node.plants.modbus.keys import Register
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import HalfSpaces
from safetrack_common.sets.polytopes import Vector, show

_FORMATS = {
    "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "int64": ">q", "uint64": ">Q",
    "float32": ">f", "float64": ">d",
}  # fmt: skip


def _in_order(register: Register, words: list[int]) -> list[int]:
    """Reorders words from the device's order to high-first, or back: it is its own inverse."""
    if register.byte_order == "little":
        words = [int.from_bytes(word.to_bytes(2, "big"), "little") for word in words]
    return words if register.word_order == "big" else words[::-1]


def to_words(register: Register, content: float) -> list[int]:
    packed = struct.pack(_FORMATS[register.type], content)
    return _in_order(register, list(struct.unpack(f">{register.words}H", packed)))


def content_of(register: Register, words: list[int]) -> float:
    """The number that the words hold, before scale and offset."""
    packed = struct.pack(f">{register.words}H", *_in_order(register, words))
    content: float = struct.unpack(_FORMATS[register.type], packed)[0]
    return content


def from_words(register: Register, words: list[int]) -> float:
    return _value(register, content_of(register, words))


# Both ways are reckoned in decimals, as the scenario is written: 3 counts of 0.1 are 0.3, and no more.
def _value(register: Register, content: float) -> float:
    if not math.isfinite(roughly := content * register.scale):
        return roughly
    return float(Fraction(content) * Fraction(str(register.scale)) + Fraction(str(register.offset)))


def _content(register: Register, value: float) -> Fraction:
    return (Fraction(str(value)) - Fraction(str(register.offset))) / Fraction(str(register.scale))


def _range(register: Register) -> tuple[float, float]:
    if register.is_float:
        largest = float(np.finfo(register.type).max)
        return -largest, largest
    return np.iinfo(register.type).min, np.iinfo(register.type).max


def _either_side(register: Register, value: float) -> list[float]:
    """The contents next to a value that the register can hold, the nearer first."""
    exact, (least, most) = _content(register, value), _range(register)
    sides: list[float] = [math.floor(exact), math.ceil(exact)]
    if register.is_float:
        kind = np.dtype(register.type).type
        near = kind(float(exact))
        towards = kind(most if exact > float(near) else least)
        sides = [float(near), float(near if exact == float(near) else np.nextafter(near, towards))]
    return sorted(
        {each for each in sides if least <= each <= most}, key=lambda each: abs(Fraction(each) - exact)
    )


class Rounding:
    """Finds register contents that are near an input, and within the limits as it is."""

    def __init__(self, registers: list[Register], limits: HalfSpaces, rest: list[float]) -> None:
        self._registers, self._box, self._rest = registers, np.array(limits.box), np.array(rest, float)
        self._H, self._h = np.reshape(limits.H, (-1, len(registers))), np.array(limits.h)
        for index, (register, ends) in enumerate(zip(registers, self._box.tolist(), strict=True)):
            key, (least, most) = f"plant.modbus.inputs[{index}]", _range(register)
            if not all(least <= _content(register, end) <= most for end in ends):
                held = sorted(_value(register, each) for each in (least, most))
                raise InputError(
                    f"{key} holds {show(held)} as {register.type}, so limits.u = {show(ends)} does not fit it. "
                    "Change its type, scale or offset, or narrow limits.u."
                )
            if not register.is_float and abs(register.scale) > ends[1] - ends[0]:
                raise InputError(
                    f"{key} moves in steps of {register.scale:g}, wider than limits.u. Check its scale."
                )
        if (at_rest := self._nearest(self._rest)) is None:
            raise InputError(
                f"plant.rest = {show(rest)} leaves limits.u however it is rounded to the registers. Move it inwards."
            )
        self.at_rest = at_rest

    def contents(self, applied: Vector) -> list[float]:
        """Register contents for an input.

        In a corner of the limits too sharp to hold any, they are sought on the way to the rest input.
        """
        for share in (0, *(2.0**power for power in range(-24, 0))):
            if (found := self._nearest(applied + share * (self._rest - applied))) is not None:
                return found
        return self.at_rest

    def _nearest(self, point: Vector) -> list[float] | None:
        options = [
            {
                each: value
                for each in _either_side(register, wanted)
                if low <= (value := _value(register, each)) <= high
            }
            for register, wanted, (low, high) in zip(self._registers, point.tolist(), self._box, strict=True)
        ]
        if not all(options):
            return None
        if (self._H @ [next(iter(each.values())) for each in options] <= self._h).all():
            return [next(iter(each)) for each in options]
        values = np.array(list(product(*(each.values() for each in options))))
        distances = np.linalg.norm((values - point) / np.ptp(self._box, axis=1), axis=1)
        distances[(values @ self._H.T > self._h).any(axis=1)] = np.inf
        return None if np.isinf(distances.min()) else list(list(product(*options))[distances.argmin()])
