"""The keys of the table `defence`."""

from typing import Annotated, Any, Literal

from msgspec import Meta
from msgspec.structs import replace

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
    estimator: Literal["tube", "kalman"] = "tube"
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
    forged_input: Literal["track", "handover"] = "track"
    preview: Annotated[int, Meta(ge=0, le=MAX_STEPS)] = 0
    detector: str = "set"
    detector_options: dict[str, Any] = {}
    threshold: float | None = None
    false_alarm_rate: Annotated[float, Meta(ge=1e-4, le=0.5)] | None = None
    training: Count | None = None
    watermark: list[NonNegative] | None = None
    filter: str = "verifier"
    filter_options: dict[str, Any] = {}

    @property
    def has_other_filter(self) -> bool:
        """Whether another filter than the paper's decides the plant's input."""
        return self.filter != "verifier" and self.mode != "none"

    @property
    def for_the_controller(self) -> "DefenceTable":
        """The controller must know that another filter is at work, but gets neither its code nor its options."""
        return replace(self, filter="other" if self.has_other_filter else "verifier", filter_options={})
