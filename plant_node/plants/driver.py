"""What a protocol provides. Each is a folder here, whose `__init__.py` may be its only file."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Generic, TypeVar

from plant_node.plants.device import Device
from safetrack_common.errors import InputError
from safetrack_common.scenario.devices import DeviceTable
from safetrack_common.sets.polytopes import Limits, Vector


@dataclass(frozen=True)
class Probing:
    """What `safetrack probe` tells a protocol of the scenario, and how that shows what it finds."""

    measured: Limits
    inputs: Limits
    measured_key: str  # limits.x or limits.y
    measured_names: list[str]
    input_names: list[str]
    period: float
    start: Vector
    rest: list[float] | None
    say: Callable[[str], None]
    note: Callable[[str], None]  # for a warning that does not speak against a run
    table: Callable[[str, Sequence[str], Iterable[Sequence[str]]], None]  # of a title, a header and rows


T = TypeVar("T", bound=DeviceTable)


@dataclass(frozen=True)
class Driver(Generic[T]):
    """A protocol's `__init__.py` has one, named `DRIVER`.

    Every node imports that file with the schema. So it imports no library until it is called, and never the schema.
    """

    table: type[T]
    # Given `plant.rest`, which is None for a watch. It moves nothing yet.
    connect: Callable[[T, list[float] | None], Device]
    probe: Callable[[T, Probing], list[str]] | None = None  # returns what speaks against a run


def require(key: str, module: str, extra: str) -> None:
    """Says what to install, if a driver's library is missing."""
    if find_spec(module) is None:
        raise InputError(
            f'{key} needs the module {module}. In your clone of safetrack, run: pip install ".[{extra}]"'
        )
