"""The trace: the nodes' records joined by step, and its CSV file."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from common.files import replacing
from common.records import (
    ControllerMode,
    Delivery,
    Handover,
    Tampering,
    controller_row,
    parse_rows,
    plant_row,
)
from common.scenario import Scenario
from common.sets import Matrix, Vector
from common.wire import PlantMode

WORDS: dict[str, list[str]] = {
    "controller_mode": [mode.name.lower() for mode in ControllerMode],
    "plant_mode": [mode.name.lower() for mode in PlantMode],
    "handover_reason": ["" if reason is Handover.NONE else reason.name.lower() for reason in Handover],
    "measurement_delivery": [delivery.name.lower() for delivery in Delivery],
    "actuation_delivery": [delivery.name.lower() for delivery in Delivery],
}
_STATE_VECTORS, _INPUT_VECTORS = ("x", "r", "y", "set_low", "set_high"), ("u_sent", "u_received", "u")
_CHUNK = 10_000


@dataclass(frozen=True)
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

    def __len__(self) -> int:
        return len(self.k)

    def words(self, column: str) -> NDArray[np.str_]:
        """A column of words as text, empty where the node recorded nothing."""
        indices = np.nan_to_num(getattr(self, column), nan=-1).astype(int)
        return np.asarray(np.array([*WORDS[column], ""])[indices])


def join(
    scenario: Scenario, plant_record: bytes, controller_record: bytes, tampering: list[Tampering]
) -> Trace:
    n, m = scenario.n, scenario.m
    plant = parse_rows(plant_record, plant_row(n, m))
    heard = parse_rows(controller_record, controller_row(n, m))
    steps = len(plant)
    controller = np.full(steps, np.nan, heard.dtype)
    # In real time a step can be answered twice. The first answer is the one that was in time.
    answered, first = np.unique(heard["k"].astype(int), return_index=True)
    controller[answered[answered < steps]] = heard[first[answered < steps]]
    attacked = {"measurement": np.zeros(steps), "actuation": np.zeros(steps)}
    for entry in tampering:
        if entry.step < steps:
            attacked[entry.channel][entry.step] = 1
    current = np.searchsorted([each.start for each in scenario.reference], np.arange(steps), side="right") - 1
    return Trace(
        k=plant["k"],
        x=plant["x"],
        r=np.array([each.value for each in scenario.reference])[current],
        y=controller["y"],
        u_sent=controller["u_sent"],
        u_received=plant["u_received"],
        u=plant["u"],
        alarm=controller["alarm"],
        controller_mode=controller["mode"],
        plant_mode=plant["mode"],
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
    )


def _layout(n: int, m: int) -> Iterator[tuple[str, list[str]]]:
    """Each field of a trace, with the names of its columns."""
    for name in (field.name for field in fields(Trace)):
        size = n if name in _STATE_VECTORS else m if name in _INPUT_VECTORS else 0
        yield name, [f"{name}{i + 1}" for i in range(size)] or [name]


def write_trace(trace: Trace, path: Path) -> None:
    layout = list(_layout(trace.x.shape[1], trace.u.shape[1]))
    with replacing(path) as file:
        file.write((",".join(column for _, columns in layout for column in columns) + "\n").encode())
        for start in range(0, len(trace), _CHUNK):
            cells = []
            for name, columns in layout:
                for values in (
                    getattr(trace, name)[start : start + _CHUNK].reshape(-1, len(columns)).T.tolist()
                ):
                    cells.append(_cells(name, values))
            file.write("".join(",".join(row) + "\n" for row in zip(*cells, strict=True)).encode())


def _cells(name: str, values: list[float]) -> list[str]:
    if name in WORDS:
        return [WORDS[name][int(value)] if value == value else "" for value in values]
    if name in (*_STATE_VECTORS, *_INPUT_VECTORS, "time"):
        return [repr(value) if value == value else "" for value in values]
    return [str(int(value)) if value == value else "" for value in values]
