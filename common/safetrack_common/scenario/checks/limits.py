"""The table `limits`, which also decides between the two forms."""

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.shapes import (
    check_box,
    check_length,
    measured_word,
)
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.table import HalfSpaces
from safetrack_common.tolerances import MAX_INPUTS, MAX_STATES


def check_form(scenario: Scenario) -> None:
    """A scenario has the keys of the full-state form or of the output form, and not some of each."""
    limits, plant, data = scenario.limits, scenario.plant, scenario.data
    if limits.x is None and limits.y is None:
        raise InputError("limits.x is missing. Give limits.x for a measured state, or limits.y for outputs.")
    if scenario.by_outputs:
        for key, value, instead in (
            ("limits.x", limits.x, "Keep one"),
            ("limits.w", limits.w, "The bound there is limits.e, and a simulated plant's noise is plant.w"),
            ("data.states", data.states, "Name the columns in data.outputs"),
        ):
            if value is not None:
                raise InputError(f"{key} cannot go with limits.y. {instead}.")
        if data.order is not None and data.order < scenario.n:
            raise InputError(
                f"data.order = {data.order} must be at least the number of outputs, {scenario.n}."
            )
        return
    others = {"limits.e": limits.e, "plant.C": plant.C, "plant.v": plant.v, "data.outputs": data.outputs}
    for key, given in (
        others | {"data.order": data.order, "labels.outputs": scenario.labels.outputs}
    ).items():
        if given is not None:
            raise InputError(
                f"{key} is for a plant with outputs: write limits.y in place of limits.x and limits.w."
            )
    if limits.w is None:
        raise InputError('limits.w is missing. Give [low, high] of the noise on each state, or "estimate".')


def check_limits(scenario: Scenario) -> None:
    limits = scenario.limits
    for key, given, size, most, what in (
        (limits.measured_key, limits.measured, scenario.n, MAX_STATES, measured_word(scenario)),
        ("limits.u", limits.u, scenario.m, MAX_INPUTS, "input"),
    ):
        if size < 1 or (size > most and not scenario.station):  # stations are counted one by one
            raise InputError(f"{key} has {size} {what}s; safetrack handles 1 to {most}.")
        if not isinstance(given, HalfSpaces):
            check_box(key, given)
            continue
        check_length(f"{key}.h", given.h, len(given.H), f"row of {key}.H")
        check_length(f"{key}.box", given.box, size, what)
        check_box(f"{key}.box", given.box or [])
        for index, row in enumerate(given.H):
            check_length(f"{key}.H[{index}]", row, size, what)
            if not any(row):
                raise InputError(f"{key}.H[{index}] is all zeros, so it is no half-space.")
    key = "limits.e" if scenario.by_outputs else "limits.w"
    check_length(key, limits.noise, scenario.n, f"{measured_word(scenario)} in {limits.measured_key}")
    check_box(key, limits.noise or [], may_be_flat=True)
    for key, given_sizes, size, what in (
        ("limits.load", limits.load, scenario.m, "input in limits.u"),
        ("limits.drift", limits.drift, scenario.n, "output in limits.y"),
    ):
        if given_sizes is not None and (not scenario.by_outputs or limits.noise is not None):
            raise InputError(
                f"{key} adds room to an estimated limits.e. With limits.x, or a stated limits.e, the bound itself "
                "must cover it."
            )
        check_length(key, given_sizes, size, what)
    check_length("limits.du", limits.du, scenario.m, "input in limits.u")
    check_box("limits.du", limits.du or [])
    for index, (low, high) in enumerate(limits.du or []):
        if not low < 0 < high:
            raise InputError(
                f"limits.du[{index}] = {[low, high]} must let the input fall and rise: low below 0, high above it."
            )
