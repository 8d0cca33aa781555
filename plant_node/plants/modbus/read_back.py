"""Reads a Modbus device's inputs back: from their own registers, or from those that `read_back` names."""

import logging

import numpy as np

from plant_node.plants.device import is_measurement
from plant_node.plants.modbus.client import Client
from plant_node.plants.modbus.keys import ModbusTable, Register
from plant_node.plants.modbus.lines import Fault
from plant_node.plants.modbus.registers import from_words
from plant_node.plants.modbus.requests import Words, blocks, coil_reading
from safetrack_common.sets.polytopes import Values, Vector

log = logging.getLogger("safetrack")

_SINGLE_PRECISION = 1e-7  # relative


def values_in(registers: dict[str, Register], words: Words) -> Vector:
    """A NaN is a fault like a lost reply."""
    values = np.array([from_words(each, words[key]) for key, each in registers.items()])
    for key, value in zip(registers, values, strict=True):
        if not is_measurement(value):
            raise Fault(
                f"reading {key}: it holds {value}, which is no measurement; "
                "check the sensor, and its orders with `safetrack probe`"
            )
    return values


class ReadBack:
    """`blocks` are what to read for it, and there are none if the device has no read-back."""

    def __init__(self, table: ModbusTable) -> None:
        self._table, self._own = table, table.read_back is True
        self._registers = table.driven if self._own else table.named_read_back
        self.blocks = blocks(table, self._registers)
        self._wanted = self._written = np.full(len(table.inputs), np.nan)

    def try_own_registers(self, client: Client) -> None:
        """Some can only be written. Unlike a read-back that the user names, they are then done without."""
        try:
            if self._own:
                self.inputs(client.read(self.blocks))
                self.acts(client)
        except Fault as fault:
            log.info("the inputs cannot be read back: %s", fault)
            self.blocks = []

    def acts(self, client: Client) -> bool:
        """What an input's own register holds does not act while the coil `enable` is off."""
        if not self._own or (coil := self._table.enable) is None:
            return True
        return bool(client.ask([coil_reading(self._table, coil)])[0][0] & 1)

    def note_write(self, wanted: Values, words: Words) -> None:
        self._wanted, self._written = np.array(wanted), values_in(self._table.driven, words)

    def inputs(self, words: Words) -> Vector:
        """One that holds what was written is taken as it was wanted: its rounding is noise, as in a recorded log."""
        values = values_in(self._registers, words)
        rounding = [
            _SINGLE_PRECISION * abs(value - each.offset) if each.is_float else abs(each.scale) / 2
            for each, value in zip(self._registers.values(), values, strict=True)
        ]
        return np.where(np.abs(values - self._written) <= rounding, self._wanted, values)
