"""The table `plant`: one kind of plant, with matrices that fit the limits."""

import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.shapes import (
    check_box,
    check_length,
    check_model,
    check_shape,
    measured_word,
)
from safetrack_common.scenario.devices import DeviceTable, LiveTable
from safetrack_common.scenario.drivers import DRIVERS
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.table import HalfSpaces, Rows
from safetrack_common.scenario.tables.plant import PlantTable


def check_plant(scenario: Scenario) -> None:
    plant = scenario.plant
    kinds = plant.external if plant.A is None else ["plant.A", *plant.external]
    if len(kinds) > 1:
        raise InputError(f"{kinds[0]} and {kinds[1]} both describe the plant. Keep one.")
    check_length("plant.rest", plant.rest, scenario.m, "input")
    if plant.rest is not None and not _within(scenario.limits.u, plant.rest):
        raise InputError(f"plant.rest = {plant.rest} is outside limits.u.")
    check_length("plant.sensor_range", plant.sensor_range, scenario.n, measured_word(scenario))
    check_box("plant.sensor_range", plant.sensor_range or [])
    if plant.device is not None:
        _check_device(plant.device, scenario)
    hidden = scenario.by_outputs and plant.A is not None
    n, per = (len(plant.A or []), "row of plant.A") if hidden else (scenario.n, "state in limits.x")
    check_model("plant", plant.A, plant.B, plant.c, n, scenario.m, per)
    if hidden != (plant.C is not None):
        raise InputError(
            f"plant.{'C' if hidden else 'A'} is missing: a simulated plant with outputs needs A, B and C."
        )
    check_shape("plant.C", plant.C, scenario.n, n, "output in limits.y", per)
    if not (scenario.by_outputs and plant.plugin):  # whose state is its own affair
        check_length("plant.x0", plant.x0, n, "state" if hidden else measured_word(scenario))
    for key, noise, size, each in (("w", plant.w, n, "state"), ("v", plant.v, scenario.n, "output")):
        if noise is not None and plant.external:
            raise InputError(
                f"plant.{key} has no meaning for {plant.external[0]}, which makes its own noise. Remove it."
            )
        if key == "w" and noise is not None and scenario.by_outputs and not hidden:
            raise InputError("plant.w acts on the states of plant.A, which is missing.")
        check_length(f"plant.{key}", noise, size, each)
        check_box(f"plant.{key}", noise or [], may_be_flat=True)
    if plant.dt is not None and plant.A is None:
        raise InputError("plant.dt makes plant.A and plant.B continuous-time, but plant.A is missing.")
    if plant.options and plant.plugin is None:
        raise InputError("plant.options go to plant.class, which is missing.")
    if not kinds and not scenario.data.files:
        *others, last = "plant.class", *DRIVERS
        raise InputError(
            f"plant.A is missing. Give plant.A and plant.B, or {', '.join(others)} or {last}, or data.file."
        )
    check_start_is_taken(plant)
    if kinds and plant.x0 is None and plant.takes_a_start and (hidden or not scenario.by_outputs):
        raise InputError("plant.x0 is missing: give the state that the run starts from.")


def check_start_is_taken(plant: PlantTable) -> None:
    if plant.x0 is not None and plant.device is not None and not plant.takes_a_start:
        raise InputError(plant.device.why_no_start)


def check_clock(scenario: Scenario) -> None:
    if (live := scenario.plant.live) is not None and not scenario.network.realtime:
        raise InputError(
            f'{live.key} is a device, which does not wait: it needs network.clock = "realtime" and a network.period. '
            "Campaigns and searches never play a device; without [plant] they play a model of its log."
        )


def _check_device(device: DeviceTable, scenario: Scenario) -> None:
    check_length(f"{device.key}.outputs", device.outputs, scenario.n, measured_word(scenario))
    check_length(f"{device.key}.inputs", device.inputs, scenario.m, "input")
    if isinstance(device, LiveTable):
        for key, source in (("limits", "limits.u"), ("period", "network.period")):
            if getattr(device, key) is not None:
                raise InputError(f"{device.key}.{key} is taken from {source}. Remove it.")
        if scenario.plant.rest is None:
            raise InputError(
                "plant.rest is missing: give the input to leave the device with, whenever we stop."
            )
        check_clock(scenario)
    device.check(scenario.by_outputs)


def _within(limits: Rows | HalfSpaces, point: list[float]) -> bool:
    if not isinstance(limits, HalfSpaces):
        return all(low <= value <= high for value, (low, high) in zip(point, limits, strict=True))
    cuts = bool((np.array(limits.H) @ point <= limits.h).all())
    return cuts and (limits.box is None or _within(limits.box, point))
