"""Makes the plant that a scenario names."""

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
    if table.device is not None:
        driver: Driver[DeviceTable] = DRIVERS[table.device.key]
        return driver.connect(table.device, table.rest)
    if table.plugin:
        return PluginPlant(table.plugin, table.options, measured, table.rest)
    return LinearPlant(table)
