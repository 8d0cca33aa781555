"""The checker's own reading of a design's curves. It checks them, and then takes them out of the design and its data.

A rising curve keeps the order of values, so what the other checks show in straightened units holds in the plant's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from safetrack.checking.enumeration import Array
from safetrack.checking.estimator import Logged
from safetrack.checking.geometry import numbers

Table = dict[str, Any]

# Between the slopes of one curve. Beyond it, a margin in straightened units would say little of the plant's.
_MOST_RATIO = 30.0


def has_curves(design: Table) -> bool:
    return any("curves" in limits for limits in _all_limits(design))


def curve_claims(design: Table) -> Iterator[tuple[str, bool]]:
    """Each claim, and whether it holds."""
    curved = [
        (limits, index, _points(curve))
        for limits in (design["sensors"]["outputs"], design["inputs"])
        for index, curve in enumerate(limits.get("curves", ()))
        if curve is not None
    ]
    rising = bounded = fixed = alone = True
    for limits, index, (plant, straightened) in curved:
        run, rise, ends = np.diff(plant), np.diff(straightened), [limits["low"][index], limits["high"][index]]
        rising &= bool((run > 0).all() and (rise > 0).all())
        bounded &= bool((rise / run).max() <= _MOST_RATIO * (rise / run).min())
        fixed &= plant[[0, -1]].tolist() == ends == straightened[[0, -1]].tolist()
        alone &= not numbers(limits["H"]).reshape(-1, len(limits["low"]))[:, index].any()
    yield "curves: each rises, with bounded slopes", rising and bounded
    yield "curves: they map the limits onto themselves", fixed and alone
    of_states, of_outputs = design["states"].get("curves"), design["sensors"]["outputs"].get("curves")
    yield (
        "curves: the predicted outputs have those of the readings, and disturbances none",
        of_states == of_outputs and "curves" not in design.get("disturbances", {}),
    )


def straightened_design(design: Table) -> Table:
    """The same design, with each value that is in the plant's units in straightened ones."""
    outputs, inputs = design["sensors"]["outputs"], design["inputs"]
    mapped = design | {
        "states": _straightened_limits(design["states"]),
        "inputs": _straightened_limits(inputs),
        "sensors": design["sensors"] | {"outputs": _straightened_limits(outputs)},
    }
    if evidence := design.get("evidence"):
        mapped["evidence"] = evidence | {
            key: _through(limits, numbers(evidence[key]).T).T.tolist()
            for key, limits in (("measured", outputs), ("inputs", inputs))
        }
    return mapped


def straightened_data(design: Table, data: Logged) -> Logged:
    outputs, inputs = design["sensors"]["outputs"], design["inputs"]
    if data.noise is not None and "curves" in outputs:
        raise ValueError("it has curves on the outputs, which a stated limits.e rules out")
    return Logged([(_through(outputs, y), _through(inputs, u)) for y, u in data.stretches], data.noise)


def _all_limits(design: Table) -> list[Table]:
    outputs = design.get("sensors", {}).get("outputs", {})
    return [design["states"], design["inputs"], outputs, design.get("disturbances", {})]


def _points(curve: Table) -> Array:
    return numbers([curve["plant"], curve["straightened"]])


def _straightened_limits(limits: Table) -> Table:
    low, high = _through(limits, numbers([limits["low"], limits["high"]])).tolist()
    return {"low": low, "high": high, "H": limits["H"], "h": limits["h"]}


def _through(limits: Table, rows: Array) -> Array:
    mapped = rows.copy()
    for index, curve in enumerate(limits.get("curves", ())):
        if curve is not None:
            (plant, straightened), values = _points(curve), rows[:, index]
            slopes = np.diff(straightened) / np.diff(plant)
            below, above = np.minimum(values - plant[0], 0), np.maximum(values - plant[-1], 0)
            mapped[:, index] = np.interp(values, plant, straightened) + slopes[0] * below + slopes[-1] * above
    return mapped
