"""The checker's own reading of slow actuators: their states in the model, and what they made of a log's commands."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from safetrack.checking.enumeration import Array
from safetrack.checking.geometry import numbers, scaling

Table = dict[str, Any]

_ROUND_OFF = 1e-12  # relative


def has_exact_states(design: Table) -> bool:
    """Whether the last states are the last input and its change, for every plant, error and disturbance.

    The safe set is within the limits of the states, so every step that stays in it then keeps to `du`.
    """
    du, states, inputs, model = numbers(design["du"]), design["states"], design["inputs"], design["model"]
    m, size = len(inputs["low"]), len(states["low"])
    n, radius = size - 2 * m, scaling(inputs)[1]
    limits = np.column_stack([numbers(states["low"]), numbers(states["high"])])[n:]
    if "curves" in inputs or not np.array_equal(
        limits, np.vstack([np.transpose([inputs["low"], inputs["high"]]), du])
    ):
        return False
    rows, slope = np.zeros((2 * m, size + m + 1)), np.diag(2 * radius / np.ptp(du, axis=1))
    rows[:m, size:-1] = np.eye(m)
    rows[m:, n : n + m], rows[m:, size:-1], rows[m:, -1] = -slope, slope, -du.sum(axis=1) / np.ptp(du, axis=1)
    plants = [numbers(model["nominal"])[:, None]]
    moving = [model.get("drive"), model.get("G"), design.get("sensors", {}).get("catch_up")]
    for bound in model["bounds"]:
        plants.append(
            numbers(bound["vertices"]) if "vertices" in bound else numbers(bound["centre"])[:, None]
        )
        moving.append(bound.get("weights"))
    if "sensors" in design and "catch_up" not in design["sensors"]:
        return False
    return all(
        np.allclose(each[n:], rows[:, None], rtol=_ROUND_OFF, atol=_ROUND_OFF)
        and not each[:n, :, n:size].any()
        for each in plants
    ) and not any(numbers(each)[n:].any() for each in moving if each is not None)


def without_their_states(design: Table) -> Table:
    """The design without the actuators' states, so with the model set as the data gave it.

    No other state depends on them.
    """
    size, model = len(design["states"]["low"]), design["model"]
    n = size - 2 * len(design["du"])

    def cut(bound: Table) -> Table:
        own: Table = {key: bound[key][:n] for key in ("vertices", "centre", "weights") if key in bound}
        for key, values in (bound | own).items():
            if key in ("vertices", "centre", "generators"):
                own[key] = np.delete(values, np.arange(n, size), axis=-1).tolist()
        return bound | own

    rows = {key: model[key][:n] for key in ("noise", "G") if key in model}
    return design | {
        "states": {key: design["states"][key][:n] for key in ("low", "high")},
        "model": rows | {"bounds": [cut(bound) for bound in model["bounds"]]},
    }


def moved(design: Table, commands: Array, starts: NDArray[np.bool_]) -> Array:
    """Where the actuators stood. At each row that `starts` a stretch, they stand where they are told."""
    if "du_in_data" not in design:
        return commands
    (low, high), found = numbers(design["du_in_data"]).T, commands.copy()
    own = found[:, : len(low)]
    for k in np.flatnonzero(~starts):
        own[k] = np.minimum(np.maximum(own[k], own[k - 1] + low), own[k - 1] + high)
    return found
