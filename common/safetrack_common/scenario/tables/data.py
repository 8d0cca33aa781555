"""The keys of the table `data`."""

from typing import Annotated, Literal

from msgspec import Meta

from safetrack_common.scenario.table import (
    Column,
    Count,
    Noise,
    Positive,
    Seed,
    Table,
)
from safetrack_common.tolerances import (
    MAX_SAMPLES,
    MAX_STATES,
    USUAL_MARGIN,
)

# The keys that say how one file is laid out. They do not hold for a recording that takes its place.
LAYOUT_KEYS = (
    "trajectory",
    "quality",
    "tag",
    "value",
    "step",
    "newest_first",
    "input_lag",
    "sheet",
    "ignore",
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
    trajectory: Column | None = None  # numbers or names the experiments
    quality: list[Column] | None = None
    tag: Column | list[Column] | None = None  # with a row for each tag and time: what names the tag
    value: Column | None = None  # and what holds its value
    step: Positive | None = None  # to which the signals are brought, in seconds or the time's own unit
    newest_first: bool | None = None
    # Rows by which inputs are logged late.
    input_lag: Annotated[int, Meta(ge=0, le=MAX_SAMPLES)] | None = None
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
    curves: bool = True  # with limits.y: whether curves may be fitted around the linear model

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file or []
