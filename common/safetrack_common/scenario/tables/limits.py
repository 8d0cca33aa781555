"""The keys of the table `limits`."""

from typing import Literal

from safetrack_common.scenario.table import (
    HalfSpaces,
    NonNegative,
    Rows,
    Table,
)


class LimitsTable(Table, frozen=True, kw_only=True):
    x: Rows | HalfSpaces | None = None
    y: Rows | HalfSpaces | None = None
    u: Rows | HalfSpaces
    du: Rows | None = None
    d: Rows | None = None
    w: Rows | Literal["estimate"] | None = None
    e: Rows | Literal["estimate"] | None = None
    load: list[NonNegative] | None = None
    drift: list[NonNegative] | None = None

    @property
    def measured(self) -> Rows | HalfSpaces:
        """The limits of what the plant's sensors read: its outputs, or else its whole state."""
        return (self.x if self.y is None else self.y) or []

    @property
    def measured_key(self) -> str:
        return "limits.x" if self.y is None else "limits.y"

    @property
    def noise(self) -> Rows | None:
        """`w` or `e`, or None where it is to be estimated."""
        bound = self.w if self.y is None else self.e
        return None if isinstance(bound, str) else bound
