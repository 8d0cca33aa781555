"""A Modbus device as the plant."""

from plant_node.plants.device import Device
from plant_node.plants.driver import Driver, Probing, require
from plant_node.plants.modbus.keys import ModbusTable


def _connect(table: ModbusTable, rest: list[float] | None) -> Device:
    _require_libraries(table)
    from plant_node.plants.modbus.device import ModbusPlant

    return ModbusPlant(table, rest)


def _probe(table: ModbusTable, probing: Probing) -> list[str]:
    _require_libraries(table)
    from plant_node.plants.modbus.probe import probe

    return probe(table, probing)


def _require_libraries(table: ModbusTable) -> None:
    require("plant.modbus", "pymodbus", "modbus")
    if table.serial is not None:
        require("plant.modbus.serial", "serial", "modbus")


DRIVER = Driver(ModbusTable, _connect, _probe)
