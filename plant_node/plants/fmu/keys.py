"""The keys of `plant.fmu`, and their checks. docs/how-to/fmus.md describes each."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from msgspec import Meta
from msgspec.structs import replace

from safetrack_common.errors import InputError
from safetrack_common.scenario.devices import DeviceTable
from safetrack_common.scenario.table import Positive


class FmuTable(DeviceTable, frozen=True, kw_only=True):
    key = "plant.fmu"

    file: str
    step: Positive
    outputs: list[str]
    inputs: list[str]
    disturbances: list[str] | None = None
    read_back: list[str] | None = None
    parameters: dict[str, Any] = {}
    initial: list[str] | None = None
    substep: Positive | None = None
    start_time: float | None = None
    tolerance: Annotated[float, Meta(gt=0, lt=1)] | None = None
    interface: Literal["co-simulation", "model-exchange"] | None = None
    reuse: bool = True

    @property
    def takes_a_start(self) -> bool:
        return self.initial is not None

    @property
    def why_no_start(self) -> str:
        return "plant.x0 has no meaning for plant.fmu, unless plant.fmu.initial names the variables that take it."

    @property
    def own_step(self) -> float:
        return self.step

    def with_paths(self, change: Callable[[str], str]) -> Self:
        return replace(self, file=change(self.file))

    def check(self, by_outputs: bool) -> None:
        self.check_read_back(self.read_back)
        if self.initial is not None and by_outputs:
            raise InputError(
                "plant.fmu.initial cannot go with limits.y. Set the start in plant.fmu.parameters."
            )
        if self.initial is not None and len(self.initial) != len(self.outputs):
            raise InputError(
                f"plant.fmu.initial has length {len(self.initial)}, but needs {len(self.outputs)}: one entry per state."
            )
        for key in ("outputs", "inputs", "disturbances", "initial"):
            names = getattr(self, key) or []
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f'plant.fmu.{key} names "{twice[0]}" twice.')
