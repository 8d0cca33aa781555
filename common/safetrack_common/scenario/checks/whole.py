"""The checks of a scenario in their order, and those too small for a file of their own."""

import math
from typing import Any

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.attacks import check_attacks
from safetrack_common.scenario.checks.data import check_data
from safetrack_common.scenario.checks.defence import check_defence
from safetrack_common.scenario.checks.disturbances import check_disturbances
from safetrack_common.scenario.checks.limits import check_form, check_limits
from safetrack_common.scenario.checks.plant import check_plant
from safetrack_common.scenario.checks.shapes import (
    check_length,
    measured_word,
)
from safetrack_common.scenario.checks.stations import check_stations
from safetrack_common.scenario.schema import NetworkTable, Scenario
from safetrack_common.tolerances import MAX_MAGNITUDE


def check_numbers(value: Any, key: str = "") -> None:
    """Refuses NaN, infinity and numbers so large that arithmetic on them overflows."""
    if isinstance(value, dict):
        for name, item in value.items():
            check_numbers(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            check_numbers(item, f"{key}[{index}]")
    elif isinstance(value, float) and not math.isfinite(value):
        raise InputError(
            f"{key} is {'NaN' if math.isnan(value) else 'infinite'}: it must be a finite number."
        )
    elif isinstance(value, int | float) and abs(value) > MAX_MAGNITUDE:
        raise InputError(f"{key} is too large: numbers go up to {MAX_MAGNITUDE:g}.")


def check_scenario(scenario: Scenario) -> None:
    check_form(scenario)
    check_limits(scenario)
    check_plant(scenario)
    check_disturbances(scenario)
    check_data(scenario)
    check_defence(scenario)
    _check_network(scenario.network)
    _check_reference(scenario)
    check_length("labels.states", scenario.labels.states, scenario.n, measured_word(scenario))
    check_length("labels.outputs", scenario.labels.outputs, scenario.n, "output")
    check_length("labels.inputs", scenario.labels.inputs, scenario.m, "input")
    if scenario.station is None:
        check_attacks(scenario)
    else:
        for station in check_stations(scenario):
            _check_network(station.network)


def _check_network(network: NetworkTable) -> None:
    if network.loss and network.burst and network.burst < (least := network.loss / (1 - network.loss)) - 1e-9:
        raise InputError(
            f"network.burst = {network.burst:g} is too short for network.loss = {network.loss:g}: a message "
            f"arrives between two bursts, so they must last at least {least:.4g} steps."
        )


def _check_reference(scenario: Scenario) -> None:
    if not scenario.reference or scenario.reference[0].start != 0:
        raise InputError(
            "reference[0].start must be 0: the controller needs a reference from the first step."
        )
    for index, reference in enumerate(scenario.reference):
        check_length(f"reference[{index}].value", reference.value, scenario.n, measured_word(scenario))
        if index and reference.start <= scenario.reference[index - 1].start:
            raise InputError(f"reference[{index}].start = {reference.start} must be after the one before it.")
