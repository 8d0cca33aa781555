"""The trace: the nodes' records joined by step."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from safetrack.results.columns import Column, ControllerModes, Deliveries, Flags, Handovers, PlantModes, Words
from safetrack.running.simulation.hidden_states import hidden_states
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.records import (
    FILTER_FAILED,
    RESUMED,
    Delivery,
    Reading,
    Tampering,
    controller_row,
    parse_rows,
    plant_row,
)
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.sets.rate_limit import too_fast


class Readings(Words, of=Reading): ...


_WORDED: dict[str, type[Words]] = {
    "controller_mode": ControllerModes,
    "plant_mode": PlantModes,
    "handover_reason": Handovers,
    "measurement_delivery": Deliveries,
    "actuation_delivery": Deliveries,
    "reading": Readings,
}
WORDS = {name: kind.words for name, kind in _WORDED.items()}
FLAGS = (
    "alarm", "measurement_attacked", "actuation_attacked", "left_model", "tracker_failed", "detector_failed",
    "input_lost", "filter_failed",
)  # fmt: skip
OPTIONAL = ("hidden", "d", "d_received")  # matrices that may have no column
_KINDS: dict[str, type[Column]] = {**_WORDED, **dict.fromkeys(FLAGS, Flags)}


@dataclass(frozen=True, repr=False)
class Trace:
    """The columns of trace.csv, one row per step. NaN is an empty cell; a word is its index in `WORDS`."""

    k: Vector
    x: Matrix
    r: Matrix
    y: Matrix
    u_sent: Matrix
    u_received: Matrix
    u: Matrix
    alarm: Vector
    controller_mode: Vector
    plant_mode: Vector
    set_low: Matrix
    set_high: Matrix
    handover_reason: Vector
    emergency_region: Vector
    emergency_level: Vector
    measurement_attacked: Vector
    actuation_attacked: Vector
    measurement_delivery: Vector
    actuation_delivery: Vector
    left_model: Vector
    tracker_failed: Vector
    time: Vector
    score: Vector
    detector_failed: Vector
    setpoint: Matrix
    reading: Vector = field(default_factory=lambda: np.empty(0))
    input_lost: Vector = field(default_factory=lambda: np.empty(0))
    filter_failed: Vector = field(default_factory=lambda: np.empty(0))
    hidden: Matrix = field(default_factory=lambda: np.empty(0))  # it has columns only with plant.C
    d: Matrix = field(default_factory=lambda: np.empty(0))  # and these only with measured disturbances
    d_received: Matrix = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        columns = vars(self)
        columns |= {name: np.empty((len(self), 0)) for name in OPTIONAL if np.ndim(columns[name]) < 2}
        for name in ("reading", "input_lost", "filter_failed"):
            if not len(columns[name]):
                columns[name] = np.full(len(self), np.nan)
        for name, values in columns.items():
            columns[name] = np.asarray(values, float).view(_KINDS.get(name, Column))

    def __len__(self) -> int:
        return len(self.k)

    def __repr__(self) -> str:
        return f"<Trace of {len(self):,} steps: {', '.join(vars(self))}>"

    def bare(self) -> "Trace":
        """The trace with plain arrays, which are faster to compute with."""
        bare = object.__new__(Trace)
        vars(bare).update({name: np.asarray(values) for name, values in vars(self).items()})
        return bare

    @property
    def recorded(self) -> NDArray[np.bool_]:
        """False at the steps that the plant took but could not write down."""
        return ~(np.isnan(self.x[:, 0]) & np.isnan(self.u[:, 0]))

    @property
    def controller_recorded(self) -> NDArray[np.bool_]:
        """False at the steps for which the controller's record has no row."""
        return ~np.isnan(np.asarray(self.measurement_delivery))

    @property
    def attacks_recorded(self) -> NDArray[np.bool_]:
        """False at the steps of which it is not known whether the proxy touched a message."""
        touched = (self.measurement_attacked == 1) | (self.actuation_attacked == 1)
        return np.asarray(touched | ((self.measurement_attacked == 0) & (self.actuation_attacked == 0)))

    @property
    def overruled(self) -> NDArray[np.bool_]:
        """Where the plant is known to have missed or refused the network's input. A filter refuses none."""
        mode = np.asarray(self.plant_mode)
        return np.asarray(~np.isnan(mode) & (mode != PlantMode.NETWORK) & (mode != PlantMode.FILTERED))

    @property
    def measured(self) -> NDArray[np.bool_]:
        """False also where `x` is no measurement: a prediction of a lost one, or what a sensor cannot truly read."""
        return self.recorded & ~(np.asarray(self.reading) >= Reading.LOST)

    def violations(self, design: Design) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The steps at which the state, and those at which the input, is known to be outside its limits."""
        of_input = self.recorded & ~design.inputs.holds(self.u)
        if (
            design.du is not None
        ):  # a failed sensor's jump to the rest input is exempt, and so is a watched controller
            jumps = too_fast(np.diff(self.u, axis=0), design.du).any(axis=1) & (np.diff(self.k) == 1)
            watched = (self.plant_mode == PlantMode.NETWORK) & np.isnan(self.u_received[:, 0])
            of_input[1:] |= jumps & (self.reading[1:] != Reading.FAILED) & ~watched[1:]
        return self.measured & ~design.measured.holds(self.x), of_input

    def words(self, column: str) -> NDArray[np.str_]:
        """A column of words as text, empty where the node recorded nothing."""
        indices = np.nan_to_num(getattr(self, column), nan=-1).astype(int)
        return np.asarray(np.array([*WORDS[column], ""])[indices])


def steps_taken(scenario: Scenario, plant_record: bytes, controller_record: bytes) -> int:
    """How many steps were played, by the plant's last row, or by what the controller heard of it well after that."""
    own = parse_rows(plant_record, plant_row(*scenario.sizes))["k"]
    heard = parse_rows(controller_record, controller_row(*scenario.sizes))
    taken = int(own[-1]) + 1 if len(own) else 0
    reported = int(heard["k"][heard["delivery"] == Delivery.VALID].max(initial=0))
    return min(reported + 1 if reported > taken else taken, scenario.steps)


def resumed_at(scenario: Scenario, plant_record: bytes) -> list[int]:
    """The first step after each crash of the plant's node."""
    rows = parse_rows(plant_record, plant_row(*scenario.sizes))
    return [int(k) for k in rows["k"][rows["mode"] >= RESUMED]]


def _by_step(rows: NDArray[np.void], first: int, end: int) -> NDArray[np.void]:
    """One row for each step: the first that the node has, or an empty one."""
    # Far faster to index than its fields.
    table = np.frombuffer(rows, "<f8").reshape(len(rows), rows.itemsize // 8)
    table = table[(table[:, 0] >= first) & (table[:, 0] < end)]
    placed = np.full((end - first, table.shape[1]), np.nan, "<f8")
    steps, earliest = np.unique(table[:, 0].astype(int), return_index=True)
    placed[steps - first] = table[earliest]
    return placed.view(rows.dtype)[:, 0]


def _answers_by_step(rows: NDArray[np.void], received: Matrix, first: int) -> NDArray[np.void]:
    """The controller's row for each step from `first` on, given the inputs that reached the plant at those steps.

    In real time a step can be answered twice: the controller counts on while the plant is held up, and goes back
    once it hears from it. The answer that reached the plant stands for the step, or else the first.
    """
    end = first + len(received)
    rows = rows[(rows["k"] >= first) & (rows["k"] < end)]
    arrived = (rows["u_sent"] == received[rows["k"].astype(int) - first]).all(axis=1)
    return _by_step(rows[np.argsort(~arrived, kind="stable")], first, end)


def join(
    scenario: Scenario,
    plant_record: bytes,
    controller_record: bytes,
    tampering: list[Tampering],
    first: int | None = None,
    end: int | None = None,
    all_tampering: bool = True,
) -> Trace:
    """The steps from `first` up to `end`, which by default is as far as the records show the plant to have come.

    A part, for which `first` is given, lacks the hidden states: they take the whole run to work out.
    Without `all_tampering`, a message that `tampering` does not list may have been touched all the same.
    """
    whole, first = first is None, first or 0
    end = max(first, steps_taken(scenario, plant_record, controller_record) if end is None else end)
    plant = _by_step(parse_rows(plant_record, plant_row(*scenario.sizes)), first, end)
    answers = parse_rows(controller_record, controller_row(*scenario.sizes))
    controller = _answers_by_step(answers, plant["u_received"], first)
    k = np.arange(first, end, dtype=float)
    unlisted = 0.0 if all_tampering else np.nan
    attacked = {"measurement": np.full(len(k), unlisted), "actuation": np.full(len(k), unlisted)}
    for entry in tampering:
        if first <= entry.step < first + len(plant):
            attacked[entry.channel][entry.step - first] = 1
    current = np.searchsorted([each.start for each in scenario.reference], k, side="right") - 1
    filter_failed, mode = np.divmod(plant["mode"] % RESUMED, FILTER_FAILED)
    return Trace(
        k=k,
        x=plant["x"],
        r=np.array([each.value for each in scenario.reference])[current],
        y=controller["y"],
        u_sent=controller["u_sent"],
        u_received=plant["u_received"],
        u=plant["u"],
        alarm=controller["alarm"],
        controller_mode=controller["mode"],
        plant_mode=mode,
        set_low=controller["set_low"],
        set_high=controller["set_high"],
        handover_reason=controller["handover"],
        emergency_region=plant["region"],
        emergency_level=plant["level"],
        measurement_attacked=attacked["measurement"],
        actuation_attacked=attacked["actuation"],
        measurement_delivery=controller["delivery"],
        actuation_delivery=plant["delivery"],
        left_model=plant["left_model"],
        tracker_failed=controller["tracker_failed"],
        time=plant["time"],
        score=controller["score"],
        detector_failed=controller["detector_failed"],
        setpoint=plant["setpoint"],
        reading=plant["reading"],
        input_lost=plant["input_lost"],
        filter_failed=filter_failed,
        hidden=hidden_states(scenario, plant["x"], plant["u"]) if whole else np.empty(0),
        d=plant["d"],
        d_received=controller["d"],
    )
