"""The keys of `plant.modbus`, and their checks. docs/reference/devices.md describes each."""

from typing import Annotated, Literal

from msgspec import Meta

from safetrack_common.errors import InputError
from safetrack_common.scenario.devices import LiveTable, keyed
from safetrack_common.scenario.table import Step, Table
from safetrack_common.tolerances import MAX_MAGNITUDE

Unit = Annotated[int, Meta(ge=0, le=255)]  # of a Modbus device
Address = Annotated[int, Meta(ge=0, le=65535)]
Name = Annotated[str, Meta(min_length=1)]
Seconds = Annotated[float, Meta(ge=0, le=3600)]
Order = Literal["big", "little"]

_SERIAL_UNITS = range(1, 248)


class Place(Table, frozen=True, kw_only=True):
    """A register or a coil of a Modbus device."""

    address: Address
    unit: Unit | None = None


class Register(Place, frozen=True, kw_only=True):
    """Where a Modbus device keeps one value, which is `scale * content + offset`."""

    table: Literal["holding", "input"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
    word_order: Order = "big"
    byte_order: Order = "big"
    scale: float = 1.0
    offset: float = 0.0

    @property
    def words(self) -> int:
        return int(self.type[-2:]) // 16

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")


class SerialTable(Table, frozen=True, kw_only=True):
    """A serial line. The defaults are those of the Modbus specification."""

    port: Name
    baud: Annotated[int, Meta(ge=50, le=10_000_000)] = 19200
    parity: Literal["even", "odd", "none"] = "even"
    stop_bits: Literal[1, 2] | None = None


class ModbusTable(LiveTable, frozen=True, kw_only=True):
    key = "plant.modbus"
    examples = {
        **dict.fromkeys(("outputs", "inputs", "read_back"), '[{ address = 0, type = "int16" }]'),
        **dict.fromkeys(("heartbeat", "enable"), "{ address = 9 }"),
        "serial": '{ port = "/dev/ttyUSB0", baud = 9600 }',
    }

    host: Name | None = None
    port: Annotated[int, Meta(ge=0, le=65535)] = 502
    serial: SerialTable | None = None
    unit: Unit = 1
    timeout: Annotated[float, Meta(ge=1e-3, le=3600)] = 1.0
    pause: Seconds = 0.0
    registers_per_request: Annotated[int, Meta(ge=1, le=125)] = 1
    write_function: Literal[6, 16] = 6
    bridge: Step | None = None
    rest_for: Seconds = 20.0
    outputs: list[Register]
    inputs: list[Register]
    disturbances: list[Register] | None = None
    read_back: list[Register] | bool = True
    heartbeat: Place | None = None
    enable: Place | None = None

    @property
    def where(self) -> str:
        """The serial port, or the host and port."""
        if self.serial is not None:
            return self.serial.port
        host = (self.host or "").strip("[]")
        return f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"

    @property
    def own_bridge(self) -> int | None:
        return self.bridge

    @property
    def time_to_close(self) -> float:
        return self.rest_for

    @property
    def measured(self) -> dict[str, Register]:
        """What each step reads, by its key."""
        return keyed("outputs", self.outputs) | keyed("disturbances", self.disturbances or [])

    @property
    def driven(self) -> dict[str, Register]:
        """The inputs, by their keys."""
        return keyed("inputs", self.inputs)

    @property
    def named_read_back(self) -> dict[str, Register]:
        """The registers that show the inputs, if they are others than those that are written."""
        return keyed("read_back", self.read_back) if isinstance(self.read_back, list) else {}

    def unit_of(self, place: Place) -> int:
        return self.unit if place.unit is None else place.unit

    def check(self, by_outputs: bool) -> None:
        self.check_read_back(self.read_back)
        _check_line(self)
        _check_registers(self)


def _check_line(table: ModbusTable) -> None:
    if table.host is None and table.serial is None:
        raise InputError(
            'plant.modbus.host is missing. Give it for Modbus TCP, or serial = { port = "/dev/ttyUSB0" } for RTU.'
        )
    if table.serial is None:
        return
    if table.host is not None:
        raise InputError("plant.modbus.host and plant.modbus.serial both say where the device is. Keep one.")
    registers = table.measured | table.driven | table.named_read_back
    places = {**registers, "heartbeat": table.heartbeat, "enable": table.enable}
    for key, place in places.items():
        if place is not None and table.unit_of(place) not in _SERIAL_UNITS:
            raise InputError(
                f"plant.modbus.{'' if place.unit is None else f'{key}.'}unit must be from 1 to 247 on a serial "
                "line: 0 speaks to every device at once, and the others are reserved."
            )


def _check_registers(table: ModbusTable) -> None:
    registers = table.measured | table.driven | table.named_read_back
    if (beat := table.heartbeat) is not None:
        registers["heartbeat"] = Register(address=beat.address, unit=beat.unit, type="uint16")
    taken: dict[tuple[int, str, int], str] = {}
    for name, each in registers.items():
        key = f"plant.modbus.{name}"
        if name in table.driven and each.table == "input":
            raise InputError(f'{key}.table must be "holding": Modbus cannot write an "input" register.')
        if abs(each.scale) < 1 / MAX_MAGNITUDE:
            raise InputError(f"{key}.scale must not be zero.")
        if each.address + each.words > 65536:
            raise InputError(
                f"{key}.address = {each.address} is too near the last, 65535: {each.type} needs {each.words} registers."
            )
        if name in table.named_read_back:  # it may well be an input's own register
            continue
        for address in range(each.address, each.address + each.words):
            if (other := taken.setdefault((table.unit_of(each), each.table, address), key)) != key:
                raise InputError(
                    f"{other} and {key} both use {each.table} register {address}. "
                    "A 32-bit value takes two, and a 64-bit value four."
                )
