"""The keys of the table `data`."""

from typing import Annotated, Literal

from msgspec import Meta

from safetrack_common.scenario.table import (
    Column,
    Count,
    Noise,
    Seed,
    Table,
)
from safetrack_common.tolerances import (
    MAX_STATES,
    USUAL_MARGIN,
)


class DataTable(Table, frozen=True, kw_only=True):
    trajectories: Count = 4
    samples: Count = 5
    seed: Seed | None = None
    noise: Noise | None = None
    file: str | list[str] | None = None
    states: list[Column] | None = None
    outputs: list[Column] | None = None
    inputs: list[Column] | None = None
    disturbances: list[Column] | None = None
    time: Column | list[Column] | None = None
    day_first: bool | None = None
    sheet: Column | None = None
    ignore: list[Annotated[int, Meta(ge=1)]] | None = None
    order: Annotated[int, Meta(ge=1, le=MAX_STATES)] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    stride: Count = 1
    offset: bool = False
    margin: Annotated[float, Meta(ge=1)] = USUAL_MARGIN
    extrapolate: bool = False

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file or []
