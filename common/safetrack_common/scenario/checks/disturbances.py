"""The keys of measured disturbances must agree with each other, and the plant must be able to give them."""

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.shapes import check_box, check_length, check_shape
from safetrack_common.scenario.schema import Scenario
from safetrack_common.tolerances import MAX_INPUTS


def check_disturbances(scenario: Scenario) -> None:
    plant, q = scenario.plant, scenario.q
    for key, given in scenario.disturbance_keys.items():
        check_length(key, given, q, "disturbance")
    check_length(
        "labels.disturbances", scenario.labels.disturbances, q, "disturbance in data.disturbances or limits.d"
    )
    if q > MAX_INPUTS:
        raise InputError(f"there are {q} disturbances; safetrack handles up to {MAX_INPUTS}.")
    check_box("limits.d", scenario.limits.d or [])
    if plant.G is not None and plant.A is None:
        raise InputError("plant.G says how the disturbances act on the states of plant.A, which is missing.")
    if plant.d is not None and not (plant.G and plant.d):
        raise InputError(
            "plant.d needs a row of disturbances for each step, and plant.G to say how they act."
        )
    check_shape("plant.G", plant.G, len(plant.A or []), q, "row of plant.A", "disturbance")
    check_shape("plant.d", plant.d, len(plant.d or []), q, "step", "disturbance")
    if not q:
        return
    if plant.device is not None and plant.device.disturbances is None:
        raise InputError(
            f"{plant.device.key}.disturbances is missing: say where the {q} measured disturbances are read."
        )
    if plant.A is not None and plant.G is None:
        raise InputError(
            "plant.G is missing: a simulated plant with disturbances is x+ = A x + B u + G d + c."
        )
    if plant.G is not None and plant.d is None and scenario.limits.d is None:
        raise InputError(
            "limits.d is missing: give the range in which the simulated disturbances wander, or plant.d."
        )
