"""Checks that what each station assumes of the others follows from what they hold.

Each station's own checks show that it keeps its states or outputs, and its inputs, within its limits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from safetrack.checking.actuators import without_their_states
from safetrack.checking.data import set_apart_margin
from safetrack.checking.geometry import numbers

Table = dict[str, Any]


def assumption_margins(stations: list[Table]) -> Iterator[tuple[str, float]]:
    """Each claim about the stations of a design's file, and the margin by which it holds."""
    held: dict[tuple[str, int], tuple[float, float]] = {}
    for entry in stations:
        place, design = entry["place"], entry["design"]["design"]
        for kind, limits in (("measured", _measured(design)), ("inputs", design["inputs"])):
            ends = zip(limits["low"], limits["high"], strict=True)
            held |= dict(zip(((kind, each) for each in place[kind]), ends, strict=False))
    for entry in stations:
        place, design = entry["place"], entry["design"]["design"]
        name, reads = place["name"], [held["measured", each] for each in place["reads"]]
        unread = [held["measured", each] for each in place["unread"]] + [
            held["inputs", each] for each in place["other_inputs"]
        ]
        if reads:
            yield (
                f"{name}: the others hold what it reads within its bounds",
                _within(reads, design.get("disturbances")),
            )
        if unread and "sensors" not in design:
            yield f"{name}: the others hold the rest within its bounds", _within(unread, design.get("unread"))
            plant = without_their_states(design) if "du" in design else design
            margin = set_apart_margin(plant) if "unread" in design else -np.inf
            yield f"{name}: its noise covers all that the rest can do", margin
        elif unread and "evidence" in design:
            # Its bound is estimated with their doings in it, so it speaks only for where they were in the data.
            others = [each for each in stations if {*each["place"]["inputs"]} & {*place["other_inputs"]}]
            keep_to_it = all(each["design"]["design"].get("evidence", {}).get("binding") for each in others)
            yield (
                f"{name}: its neighbours keep to the data that its bound comes from",
                0.0 if keep_to_it else -np.inf,
            )


def _measured(design: Table) -> Table:
    limits: Table = design["sensors"]["outputs"] if "sensors" in design else design["states"]
    return limits


def _within(held: list[tuple[float, float]], assumed: Table | None) -> float:
    """The margin, in half-ranges, by which what is held lies within what is assumed.

    The latter may have further entries, for the plant's own disturbances.
    """
    if assumed is None or len(assumed["low"]) < len(held):
        return -np.inf
    (low, high), (least, most) = (
        numbers(held).T,
        (numbers(assumed[key])[: len(held)] for key in ("low", "high")),
    )
    return float((2 * np.minimum(low - least, most - high) / (high - low)).min())
