"""A Functional Mock-up Unit (FMU) as the plant."""

from plant_node.plants.device import Device
from plant_node.plants.driver import Driver, Probing, require
from plant_node.plants.fmu.keys import FmuTable


def _connect(table: FmuTable, rest: list[float] | None) -> Device:
    require("plant.fmu", "fmpy", "fmu")
    from plant_node.plants.fmu.model import FmuPlant

    return FmuPlant(table, rest)


def _probe(table: FmuTable, probing: Probing) -> list[str]:
    require("plant.fmu", "fmpy", "fmu")
    from plant_node.plants.fmu.probe import probe

    return probe(table, probing)


DRIVER = Driver(FmuTable, _connect, _probe)
