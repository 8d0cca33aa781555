"""The keys of a `[[station]]`."""

from typing import Annotated, Any

from msgspec import Meta

from safetrack_common.scenario.table import Table

Position = Annotated[int, Meta(ge=1)]


class StationTable(Table, frozen=True, kw_only=True):
    name: str
    states: list[Position] | None = None
    outputs: list[Position] | None = None
    inputs: list[Position]
    reads: list[Position] = []
    neighbours: list[str] | None = None
    network: dict[str, Any] = {}
    defence: dict[str, Any] = {}

    @property
    def measured(self) -> list[Position]:
        return self.outputs or self.states or []
