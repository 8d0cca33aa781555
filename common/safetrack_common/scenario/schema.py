"""The keys of a scenario, with their types and defaults. docs/reference/scenario.md describes each."""

from collections.abc import Sized
from typing import Annotated, Literal

from msgspec import Meta

from safetrack_common.scenario.table import (
    Channel,
    Column,
    HalfSpaces,
    Rows,
    Seed,
    Step,
    Table,
)
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.scenario.tables.limits import LimitsTable
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.scenario.tables.station import StationTable
from safetrack_common.tolerances import (
    MAX_STEPS,
)

VERSION = 1


class NetworkTable(Table, frozen=True, kw_only=True):
    auth: bool = False
    clock: Literal["lockstep", "realtime"] = "lockstep"
    period: Annotated[float, Meta(ge=1e-5, le=86400)] = 1.0
    loss: Annotated[float, Meta(ge=0, lt=1)] | None = None
    burst: Annotated[float, Meta(ge=1)] | None = None
    delay: Annotated[int, Meta(ge=0, le=2000)] | None = None

    @property
    def faulty(self) -> bool:
        """Whether it loses or delays messages of its own accord."""
        return bool(self.loss or self.delay)

    @property
    def realtime(self) -> bool:
        return self.clock == "realtime"


class LabelsTable(Table, frozen=True, kw_only=True):
    states: list[str] | None = None
    outputs: list[str] | None = None
    inputs: list[str] | None = None
    disturbances: list[str] | None = None


class Reference(Table, frozen=True, kw_only=True):
    start: Step
    value: list[float]


class Attack(Table, frozen=True, kw_only=True):
    kind: Literal[
        "bias", "ramp", "scale", "noise", "freeze", "replay", "drop", "delay", "reorder", "garbage",
        "covert", "stealthy", "push", "zero-dynamics", "phantom-input", "script",
    ]  # fmt: skip
    station: str | None = None
    channel: Channel | None = None
    start: Step = 0
    end: Step | None = None
    when: str | None = None
    duration: Annotated[int, Meta(ge=1, le=2**53)] | None = None
    period: Annotated[int, Meta(ge=1, le=2**53)] | None = None
    duty: Annotated[float, Meta(gt=0, le=1)] | None = None
    value: list[float] | None = None
    steps: Annotated[int, Meta(ge=1, le=2000)] | None = None
    probability: Annotated[float, Meta(ge=0, le=1)] | None = None
    exact: bool | None = None
    against: Literal["detector", "set"] | None = None
    file: str | None = None
    A: Rows | None = None
    B: Rows | None = None
    c: list[float] | None = None
    C: Rows | None = None

    @property
    def target(self) -> Channel | None:
        """The channel that the attack is aimed at; a script has none."""
        if self.kind in ("covert", "push", "zero-dynamics"):
            return "actuation"
        return "measurement" if self.kind in ("stealthy", "phantom-input") else self.channel

    @property
    def value_is_of_inputs(self) -> bool:
        """Whether `value` has an entry for each input, and not for each measured value."""
        return self.kind == "phantom-input" or (self.target != "measurement" and self.kind != "push")

    def is_on(self, age: int) -> bool:
        """Whether the attack is on, `age` steps after it began.

        It is on for the first steps of each period, and at least for one.
        """
        if self.period is None or self.duty is None:
            return True
        return age % self.period < max(1, int(self.duty * self.period + 0.5))


class Scenario(Table, frozen=True, kw_only=True):
    version: int = VERSION
    name: str = ""
    steps: Annotated[int, Meta(ge=1, le=MAX_STEPS)]
    seed: Seed = 0
    plant: PlantTable = PlantTable()
    limits: LimitsTable
    data: DataTable = DataTable()
    defence: DefenceTable = DefenceTable()
    network: NetworkTable = NetworkTable()
    labels: LabelsTable = LabelsTable()
    reference: list[Reference]
    attack: list[Attack] = []
    station: list[StationTable] | None = None

    @property
    def by_outputs(self) -> bool:
        """Whether it has the output form: noisy sensors, and states that they do not show."""
        return self.limits.y is not None

    @property
    def may_be_live(self) -> bool:
        """Whether its plant may be a real process. A plug-in does not say, but only such a one needs real time."""
        return self.plant.live is not None or (self.plant.plugin is not None and self.network.realtime)

    @property
    def step_seconds(self) -> float:
        """How long a step lasts in the plant's own time."""
        own_step = self.plant.device.own_step if self.plant.device else self.plant.dt
        return own_step or self.network.period

    @property
    def n(self) -> int:
        """How many values a measurement has."""
        return _dimension(self.limits.measured)

    @property
    def m(self) -> int:
        return _dimension(self.limits.u)

    @property
    def q(self) -> int:
        """How many disturbances are measured."""
        return next((len(each) for each in self.disturbance_keys.values() if each), 0)

    @property
    def sizes(self) -> tuple[int, int, int]:
        return self.n, self.m, self.q

    @property
    def disturbance_keys(self) -> dict[str, Sized | None]:
        """Each key that has an entry for each disturbance."""
        plant, device = self.plant, self.plant.device
        return {
            "data.disturbances": self.data.disturbances,
            "limits.d": self.limits.d,
            **({f"{device.key}.disturbances": device.disturbances} if device else {}),
            "plant.G[0]": plant.G[0] if plant.G else None,
        }

    @property
    def disturbance_columns(self) -> list[Column]:
        return self.data.disturbances or [f"d{i + 1}" for i in range(self.q)]

    @property
    def disturbance_names(self) -> list[str]:
        return self.labels.disturbances or _named("d", self.data.disturbances, self.q)

    @property
    def measured_columns(self) -> list[Column]:
        letter = "y" if self.by_outputs else "x"
        return self.data.outputs or self.data.states or [f"{letter}{i + 1}" for i in range(self.n)]

    @property
    def input_columns(self) -> list[Column]:
        return self.data.inputs or [f"u{i + 1}" for i in range(self.m)]

    @property
    def state_names(self) -> list[str]:
        """A name for each value of a measurement."""
        columns = _named("y" if self.by_outputs else "x", self.data.outputs or self.data.states, self.n)
        return self.labels.outputs or self.labels.states or columns

    @property
    def input_names(self) -> list[str]:
        return self.labels.inputs or _named("u", self.data.inputs, self.m)


def _named(letter: str, columns: list[Column] | None, count: int) -> list[str]:
    """A column that is given by its position has no name."""
    given = columns or range(count)
    return [each if isinstance(each, str) else f"{letter}{i + 1}" for i, each in enumerate(given)]


def _dimension(limits: Rows | HalfSpaces) -> int:
    if isinstance(limits, HalfSpaces):
        return len(limits.H[0]) if limits.H else 0
    return len(limits)
