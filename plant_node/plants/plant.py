"""Makes the plant that a scenario names."""

from plant_node.plants.bridge import BRIDGE, Bridged
from plant_node.plants.device import Device
from plant_node.plants.driver import Driver
from plant_node.plants.plugin import PluginPlant
from plant_node.plants.simulator import LinearPlant
from safetrack_common.errors import InputError
from safetrack_common.scenario.devices import DeviceTable
from safetrack_common.scenario.drivers import DRIVERS
from safetrack_common.scenario.tables.plant import PlantTable


def make_plant(table: PlantTable, measured: int) -> Device:
    if (live := table.live) is not None and live.limits is None:
        raise InputError(
            f"data.file is missing, and safetrack never excites {live.key} unasked. "
            "Run `safetrack record SCENARIO --out log.csv`, and name that log in data.file."
        )
    return LinearPlant(table) if table.is_simulated else _connect(table, measured, table.rest, watched=False)


def plant_to_watch(table: PlantTable, measured: int) -> Device:
    """The plant, connected with nothing that it could write: no rest input, and for a real process no limits."""
    if table.is_simulated:
        raise InputError(
            f"there is no process to watch. Give {', '.join(DRIVERS)} or plant.class, with a controller of its own."
        )
    return _connect(table, measured, None, watched=True)


def _connect(table: PlantTable, measured: int, rest: list[float] | None, watched: bool) -> Device:
    key, most = "plant.bridge", BRIDGE if table.bridge is None else table.bridge
    if (keys := table.device) is None:
        assert table.plugin is not None
        return Bridged(PluginPlant(table.plugin, table.options, measured, rest, watched), most, key, rest)
    if keys.own_bridge is not None:
        key, most = f"{keys.key}.bridge", keys.own_bridge
    driver: Driver[DeviceTable] = DRIVERS[keys.key]
    return Bridged(driver.connect(keys, rest), most, key, rest)
