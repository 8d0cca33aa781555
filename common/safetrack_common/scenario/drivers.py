"""Finds the protocols. They are plug-ins: each folder of `plant_node/plants` gives a `DRIVER`."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from safetrack_common.scenario.devices import LiveTable

_FOLDER = "plant_node.plants"


def _find() -> dict[str, Any]:
    modules = iter_modules(import_module(_FOLDER).__path__, f"{_FOLDER}.")
    found = [import_module(each.name).DRIVER for each in modules if each.ispkg]
    found.sort(key=lambda driver: not issubclass(driver.table, LiveTable))
    return {driver.table.key: driver for driver in found}


# By their keys, such as "plant.modbus". Messages list them in this order: real processes first.
DRIVERS = _find()
