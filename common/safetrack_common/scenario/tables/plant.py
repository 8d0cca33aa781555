"""The keys of the table `plant`."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from msgspec import Meta, defstruct, field
from msgspec.structs import replace

from safetrack_common.scenario.devices import DeviceTable, LiveTable
from safetrack_common.scenario.drivers import DRIVERS
from safetrack_common.scenario.table import Noise, Positive, Rows, Step, Table

# Each protocol adds a field of its own name, such as `modbus` for plant.modbus.
_DEVICE_FIELDS = {key.removeprefix("plant."): driver.table for key, driver in DRIVERS.items()}
if TYPE_CHECKING:
    _DeviceKeys = Table
else:
    _DeviceKeys = defstruct(
        "_DeviceKeys",
        [(name, table | None, None) for name, table in _DEVICE_FIELDS.items()],
        bases=(Table,),
        kw_only=True,
    )


class PlantTable(_DeviceKeys, frozen=True, kw_only=True):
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
    rest: list[float] | None = None
    sensor_range: Rows | None = None
    bridge: Step | None = None

    @property
    def device(self) -> DeviceTable | None:
        """The table of the protocol that reaches the plant, if one does."""
        return next(iter(self._devices), None)

    @property
    def live(self) -> LiveTable | None:
        """The device's table, if the plant is a real process."""
        return self.device if isinstance(self.device, LiveTable) else None

    @property
    def external(self) -> list[str]:
        """The keys that name a plant which is not safetrack's own. A checked scenario has at most one."""
        keys = [device.key for device in self._devices]
        return keys if self.plugin is None else ["plant.class", *keys]

    @property
    def is_simulated(self) -> bool:
        """Whether safetrack itself simulates the plant, so that playing it moves nothing in the world."""
        return not self.external

    @property
    def takes_a_start(self) -> bool:
        return self.device is None or self.device.takes_a_start

    def with_device(self, device: DeviceTable) -> Self:
        return replace(self, **{device.key.removeprefix("plant."): device})

    @property
    def _devices(self) -> list[DeviceTable]:
        return [table for name in _DEVICE_FIELDS if (table := getattr(self, name)) is not None]
