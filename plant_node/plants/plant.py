"""What every kind of plant provides, and the making of the one that a scenario names."""

from importlib.util import find_spec
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from plant_node.plants.plugin import PluginPlant
from plant_node.plants.simulator import LinearPlant
from safetrack_common.errors import InputError, NodeError
from safetrack_common.scenario.devices import ModbusTable
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.polytopes import Values, Vector


class LinkLost(NodeError):
    """This step's reading or write did not get through, but the device has not been given up.

    The caller may go on: to `apply` after a lost `measure`, and to the next step's `measure` after either.
    After a lost `apply`, each input of the device holds either its new value or the one before.
    Once too many steps in a row are lost, a plain `NodeError` comes instead. `close` leaves the rest input.
    """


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


class ReadyPlant(Plant, Protocol):
    """What `make_plant` gives: its measurements are checked, and its failures are messages."""

    def measure(self) -> Vector: ...

    def disturbances(self) -> Vector:
        """As they were at the last `measure`. Empty if the plant offers none."""

    def apply(self, applied: Values) -> None: ...

    def close(self) -> None: ...


def make_plant(table: PlantTable, measured: int) -> ReadyPlant:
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


def read_disturbances(plant: ReadyPlant, count: int) -> Vector:
    """So many as the scenario names. A plant is not asked for any that it does not."""
    if not count:
        return np.zeros(0)
    if len(values := plant.disturbances()) != count:
        raise NodeError(
            f"plant.class: its method disturbances() gives {len(values)} values, but the scenario has {count}."
            if len(values)
            else "plant.class: the scenario has measured disturbances, so the plant needs a method disturbances()."
        )
    return values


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
