"""Shows what a device's registers hold, and how long a step takes. It writes nothing."""

from contextlib import closing
from itertools import product
from typing import get_args

from msgspec.structs import replace

from plant_node.plants.driver import Probing
from plant_node.plants.modbus.client import Client
from plant_node.plants.modbus.keys import ModbusTable, Order, Register
from plant_node.plants.modbus.lines import Fault
from plant_node.plants.modbus.registers import content_of, from_words
from plant_node.plants.modbus.requests import Block, coil_reading
from safetrack_common.errors import NodeError


def probe(device: ModbusTable, probing: Probing) -> list[str]:
    """Returns what speaks against a run."""

    client, period = Client(device), probing.period
    with closing(client.line):
        try:
            values = _show_registers(client, device, probing)
            speed = client.time_a_step()
        except Fault as fault:
            raise NodeError(f"plant.modbus at {device.where}: {fault}. Nothing was written.") from None
    probing.say(f"A step takes about {speed}, of a period of {period:g} s. Nothing was written.")
    doubts = [
        f"{name} = {values[key]:.6g} is outside {probing.measured_key}. Check its type, scale and orders."
        for key, name, (low, high) in zip(
            device.measured, probing.measured_names, probing.measured.box, strict=False
        )
        if not low <= values.get(key, low) <= high
    ]
    if objection := speed.objection(period):
        doubts.append(f"{objection[0].upper()}{objection[1:]}.")
        return doubts
    if speed.step > period / 2:
        probing.note("That leaves little time to repeat a request whose reply is lost.")
    if (room := (period - speed.request * speed.reads) / speed.writes) < device.timeout:
        probing.note(
            f"Writes were not timed, and can be far slower than reads. This period leaves {room:.2g} s for each, but "
            f"plant.modbus.timeout allows {device.timeout:g} s. If they take longer, use a longer network.period."
        )
    return doubts


def _show_registers(client: Client, device: ModbusTable, probing: Probing) -> dict[str, float]:
    """Each value has a request of its own, so that one wrong address hides no other. Returns those that were read."""

    names = dict(zip(device.measured, probing.measured_names, strict=False))
    names |= zip(device.driven, probing.input_names, strict=True)
    names |= zip(device.named_read_back, probing.input_names, strict=False)
    rows, values, unread = [], {}, []
    for key, register in (device.measured | device.driven | device.named_read_back).items():
        try:
            words = client.read([Block(device, key, register)])[key]
        except Fault as fault:
            unread.append(f"Not read{', as some inputs cannot be' if key in device.driven else ''}: {fault}.")
            continue
        values[key] = from_words(register, words)
        raw = " ".join(f"{word:04X}" for word in words)
        first = [key, names.get(key, ""), f"{register.table} {register.address}", raw]
        rows.append([*first, f"{register.type}, as stated", *_numbers(register, words)])
        rows += [[*[""] * len(first), how, *_numbers(other, words)] for how, other in _other_orders(register)]
    if not values:
        return values
    if (coil := device.enable) is not None:
        try:
            on = client.ask([coil_reading(device, coil)])[0][0] & 1
            rows.append(["enable", "", f"coil {coil.address}", str(on), "", "", "on" if on else "off"])
        except Fault as fault:
            unread.append(f"Not read: {fault}.")
    header = ["Key", "Name", "Register", "Raw (hex)", "Read as", "Content", "Scaled"]
    probing.table(f"The device at {device.where}", header, rows)
    for line in unread:
        probing.say(line)
    return values


def _numbers(register: Register, words: list[int]) -> list[str]:
    content = content_of(register, words)
    return [f"{content:.7g}" if register.is_float else str(content), f"{from_words(register, words):.7g}"]


def _other_orders(register: Register) -> list[tuple[str, Register]]:
    """The register under each other word and byte order, with the keys that would choose that order."""
    others = []
    for words, each in product(
        get_args(Order) if register.words > 1 else [register.word_order], get_args(Order)
    ):
        if (other := replace(register, word_order=words, byte_order=each)) != register:
            first = f'word_order = "{words}", ' if register.words > 1 else ""
            others.append((f'{first}byte_order = "{each}"', other))
    return others
