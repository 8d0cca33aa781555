"""What every kind of plant provides, and the making of the one that a scenario names."""

from importlib.util import find_spec
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from plant_node.plants.device import Device, LinkLost, read_disturbances
from plant_node.plants.plugin import PluginPlant
from plant_node.plants.simulator import LinearPlant
from safetrack_common.errors import InputError
from safetrack_common.scenario.devices import ModbusTable
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.polytopes import Vector

ReadyPlant = Device
__all__ = ["LinkLost", "Plant", "ReadyPlant", "make_plant", "read_disturbances", "require_modbus"]


class Plant(Protocol):
    """What `plant.class` must provide, in your units. It is built as `Class(**plant.options)`.

    Two methods are optional. `disturbances()` returns the measured disturbances now. `close()` releases a device: it is
    called on every exit short of a kill, after `plant.rest` is applied if there is one.

    >>> class Lag:
    ...     def reset(self, state, rng):
    ...         self.x = state
    ...     def measure(self):
    ...         return self.x
    ...     def apply(self, applied):
    ...         self.x = 0.9 * self.x + 0.5 * applied
    >>> limits = {"x": [[-4, 4]], "u": [[-1, 1]], "w": [[-0.01, 0.01]]}
    >>> scenario = safetrack.make_scenario(plant={"class": Lag, "x0": [0]}, limits=limits, reference=[2], steps=50)
    >>> safetrack.run(scenario).safe
    True
    """

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        """Starts from this state, if the plant can be put in one. Draw any noise from `rng`."""

    def measure(self) -> ArrayLike:
        """The state now, or with `limits.y` the outputs."""

    def apply(self, applied: Vector) -> None:
        """Holds this input for one step. A simulator advances here."""


def make_plant(table: PlantTable, measured: int) -> Device:
    if table.modbus is not None:
        require_modbus(table.modbus)
        from plant_node.plants.modbus.device import ModbusPlant

        return ModbusPlant(table.modbus, table.rest or [])
    if table.fmu is not None:
        _require("plant.fmu", "fmpy", "fmu")
        from plant_node.plants.fmu.model import FmuPlant

        return FmuPlant(table.fmu, table.rest)
    return (
        PluginPlant(table.plugin, table.options, measured, table.rest) if table.plugin else LinearPlant(table)
    )


def require_modbus(table: ModbusTable) -> None:
    """Says what to install, if a package for this device is missing."""
    _require("plant.modbus", "pymodbus", "modbus")
    if table.serial is not None:
        _require("plant.modbus.serial", "serial", "modbus")


def _require(key: str, package: str, extra: str) -> None:
    if find_spec(package) is None:
        raise InputError(
            f'{key} needs the module {package}. In your clone of safetrack, run: pip install ".[{extra}]"'
        )
