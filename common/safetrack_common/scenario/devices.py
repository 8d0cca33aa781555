"""What the rest of safetrack may ask of a protocol's table of keys. The protocols are in `plant_node/plants`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from msgspec.structs import replace

from safetrack_common.errors import InputError
from safetrack_common.scenario.table import HalfSpaces, Positive, Table
from safetrack_common.sets.polytopes import Limits

T = TypeVar("T")


def keyed(name: str, entries: list[T]) -> dict[str, T]:
    """The entries of a key's list, by the names that messages give them, such as `outputs[0]`."""
    return {f"{name}[{index}]": each for index, each in enumerate(entries)}


class DeviceTable(Table, frozen=True, kw_only=True, omit_defaults=True):
    """The keys under `plant.NAME`. The answers here are those of a simulation, which waits for its steps."""

    key: ClassVar[str]  # "plant.NAME"
    examples: ClassVar[dict[str, str]] = {}  # how to write the keys whose form is easy to get wrong

    if TYPE_CHECKING:  # every table has these keys, each a list in the protocol's own form
        outputs: list[Any]
        inputs: list[Any]
        disturbances: list[Any] | None = None

    @property
    def takes_a_start(self) -> bool:
        """Whether it can be put in the state `plant.x0`."""
        return False

    @property
    def why_no_start(self) -> str:
        return f"plant.x0 has no meaning for {self.key}: a device starts where it is. Remove it."

    @property
    def own_step(self) -> float | None:
        """The length of a step in seconds, if the device has its own in place of `network.period`."""
        return None

    @property
    def own_bridge(self) -> int | None:
        """The protocol's own setting for `plant.bridge`, if it has one."""
        return None

    @property
    def time_to_close(self) -> float:
        """For how many seconds `close` may go on trying the rest input."""
        return 0.0

    def with_paths(self, change: Callable[[str], str]) -> Self:
        """The table with `change` applied to every file that it names. A run's folder keeps a copy of each."""
        return self

    def check(self, by_outputs: bool) -> None:
        """Raises an `InputError` for what the types cannot say. The scenario checks the three lists' lengths."""

    def check_read_back(self, read_back: object) -> None:
        """Checks that a list in the key `read_back` has an entry for each input."""
        if isinstance(read_back, list) and len(read_back) != len(self.inputs):
            raise InputError(
                f"{self.key}.read_back has length {len(read_back)}, but needs {len(self.inputs)}: one entry per input."
            )


class LiveTable(DeviceTable, frozen=True, kw_only=True):
    """The keys of a real process. It runs on the wall clock, needs `plant.rest`, and never moves unasked."""

    # limits.u and network.period, put here only for a run or a recording that was asked for
    limits: HalfSpaces | None = None
    period: Positive | None = None

    @property
    def where(self) -> str:
        """Its address, for messages."""
        return self.key

    def allowed_to_move(self, inputs: Limits, period: float) -> Self:
        H = inputs.H.reshape(-1, len(inputs)).tolist()
        limits = HalfSpaces(H=H, h=inputs.h.tolist(), box=inputs.box.tolist())
        return replace(self, limits=limits, period=period)
