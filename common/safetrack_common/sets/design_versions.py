"""Designs of earlier format versions, converted as they are read. No other file of the defence knows of them.

Version 2 added `reach`, and levels by a rule in place of a list. Version 3 added the doubts. Otherwise each version
only has more keys, all with a default.
"""

from typing import Any, TypeVar

import msgspec
import numpy as np

from safetrack_common.sets.levels import Polygon
from safetrack_common.sets.model_set import ModelSet

VERSION = 4

_NEVER_WEIGHED = (
    "An earlier safetrack made it from an estimated bound, and it may hold the plant where its data has never been. "
    "Run `safetrack design` again."
)

Plain = dict[str, Any]
T = TypeVar("T")


def from_plain(plain: Plain, kind: type[T]) -> T:
    return msgspec.convert(plain, kind, dec_hook=lambda _, rows: np.array(rows, float))


def upgraded(design: Plain, version: int) -> Plain:
    """The design as the current version has it. What is given stays as it is."""
    if version < 2:
        regions = [region | {"levels": _levels(region["levels"])} for region in design["regions"]]
        design = design | {"reach": _reach(design), "regions": regions}
    if version < 3 and design["facts"]["held_out_breaks"] is not None:
        design = design | {"facts": design["facts"] | {"doubts": [_NEVER_WEIGHED]}}
    return design


def _levels(levels: Plain) -> Plain:
    if levels["kind"] != "scaled":
        return levels
    scales = levels["scales"]
    no_rule = {"terminal": scales[0], "floor": 0.0, "rate": 0.0}
    return {"kind": "geometric", "centre": levels["centre"], "listed": scales} | no_rule


def _reach(design: Plain) -> list[float]:
    """Finds the reach that older files lack, from the inputs at a polygon's vertices, or else from the level that
    one step from the safe set ends in.
    """
    if design["safe"]["kind"] == "polygon":
        reach = from_plain(design["safe"], Polygon).reach(from_plain(design["model"], ModelSet))
        return list(reach.tolist())
    H, h = (np.array(design["safe"]["polytope"][name], float) for name in "Hh")
    families = [region["levels"] for region in design["regions"]]
    below_the_top = [h - (1 - each["scales"][-2:][0]) * (h - H @ each["centre"]) for each in families]
    return list(np.min(below_the_top, axis=0).tolist())
