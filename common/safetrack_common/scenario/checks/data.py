"""The table `data`: a log and its columns, or the size of a simulated experiment."""

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.shapes import (
    check_length,
)
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.data import LAYOUT_KEYS
from safetrack_common.tolerances import MAX_SAMPLES


def check_data(scenario: Scenario) -> None:
    data = scenario.data
    check_length("data.states", data.states, scenario.n, "state")
    check_length("data.outputs", data.outputs, scenario.n, "output")
    check_length("data.inputs", data.inputs, scenario.m, "input")
    if data.files:
        return
    if data.file is not None:
        raise InputError("data.file is an empty list. Name at least one log.")
    columns = ("states", "outputs", "inputs", "disturbances", "time")
    for key in (*columns, "day_first", "encoding", "decimal", *LAYOUT_KEYS):
        if getattr(data, key) is not None:
            raise InputError(f"data.{key} describes a log, but data.file is missing.")
    if data.stride != 1:
        raise InputError("data.stride counts the rows of a log, but data.file is missing.")
    if data.trajectories * data.samples > MAX_SAMPLES:
        raise InputError(
            f"data.trajectories times data.samples is {data.trajectories * data.samples:,}; "
            f"safetrack handles up to {MAX_SAMPLES:,} samples."
        )
    if scenario.limits.w == "estimate" and scenario.plant.is_simulated:
        raise InputError(
            'limits.w = "estimate" needs data.file or plant.class: simulated noise comes from it.'
        )
    if any(scenario.plant.c or []) and not (data.offset or scenario.by_outputs):
        raise InputError("plant.c is not zero, so the model needs a constant term. Set data.offset = true.")
