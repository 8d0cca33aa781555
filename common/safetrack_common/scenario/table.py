"""What the tables of a scenario are made of."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from safetrack_common.tolerances import MAX_SAMPLES

Rows = list[list[float]]
Channel = Literal["measurement", "actuation"]
Noise = Literal["uniform", "vertex", "gaussian"]
Mode = Literal["full", "emergency-only", "none"]
Step = Annotated[int, Meta(ge=0, le=2**53)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Count = Annotated[int, Meta(ge=1, le=MAX_SAMPLES)]
Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Column = str | Annotated[int, Meta(ge=1)]  # of a log: its name, or its position from 1


class Table(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A table of the scenario file."""


class HalfSpaces(Table, frozen=True, kw_only=True):
    H: Rows
    h: list[float]
    box: Rows | None = None
