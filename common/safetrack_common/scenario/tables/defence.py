"""The keys of the table `defence`."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from safetrack_common.scenario.table import (
    Count,
    Mode,
    NonNegative,
    Positive,
    Rows,
    Step,
    Table,
)
from safetrack_common.tolerances import (
    AGREEMENT,
    MAX_EQUILIBRIA,
    MAX_STEPS,
    MAX_TAU,
)


class DefenceTable(Table, frozen=True, kw_only=True):
    mode: Mode = "full"
    model: Literal["exact", "zonotope"] = "exact"
    equilibria: Annotated[int, Meta(ge=1, le=MAX_EQUILIBRIA)] | Rows = 5
    tau: Annotated[int, Meta(ge=0, le=MAX_TAU)] = 5
    alpha: NonNegative = 1.0
    beta: NonNegative = 0.0
    strict_index: bool = False
    grace: Step = 2
    agreement: Step = AGREEMENT
    weights: list[Positive] | None = None
    tracker: str = "lqr"
    options: dict[str, Any] = {}
    fallback: Literal["regions", "setpoint"] = "regions"
    preview: Annotated[int, Meta(ge=0, le=MAX_STEPS)] = 0
    detector: str = "set"
    detector_options: dict[str, Any] = {}
    threshold: float | None = None
    false_alarm_rate: Annotated[float, Meta(ge=1e-4, le=0.5)] | None = None
    training: Count | None = None
    watermark: list[NonNegative] | None = None
