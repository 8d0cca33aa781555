"""The keys of the table `plant`."""

from typing import Annotated, Any

from msgspec import Meta, field

from safetrack_common.scenario.devices import FmuTable, ModbusTable
from safetrack_common.scenario.table import (
    Noise,
    Positive,
    Rows,
    Table,
)


class PlantTable(Table, frozen=True, kw_only=True):
    A: Rows | None = None
    B: Rows | None = None
    c: list[float] | None = None
    C: Rows | None = None
    G: Rows | None = None
    d: Rows | None = None
    dt: Positive | None = None
    x0: list[float] | None = None
    noise: Noise = "uniform"
    sigmas: Annotated[float, Meta(ge=1)] | None = None
    w: Rows | None = None
    v: Rows | None = None
    plugin: str | None = field(default=None, name="class")
    options: dict[str, Any] = {}
    modbus: ModbusTable | None = None
    fmu: FmuTable | None = None
    rest: list[float] | None = None
    sensor_range: Rows | None = None

    @property
    def external(self) -> list[str]:
        """The keys that name a plant which is not safetrack's own. A checked scenario has at most one."""
        given = {"plant.class": self.plugin, "plant.modbus": self.modbus, "plant.fmu": self.fmu}
        return [key for key, value in given.items() if value is not None]

    @property
    def is_simulated(self) -> bool:
        """By safetrack itself, so that playing it moves nothing in the world."""
        return not self.external

    @property
    def takes_a_start(self) -> bool:
        return self.modbus is None and (self.fmu is None or self.fmu.initial is not None)
