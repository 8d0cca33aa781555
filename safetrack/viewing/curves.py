"""A design's curves, as the picture of a fit and the report draw them."""

from dataclasses import dataclass

import numpy as np

from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix
from safetrack_common.sets.straightened import curves_of


@dataclass(frozen=True)
class ShownCurve:
    """Points are rows of [the plant's units, straightened units]."""

    name: str
    whole: Matrix  # from limit to limit
    covered: Matrix  # the part that the log has seen. The rest only goes on straight


def shown_curves(design: Design, names: list[str]) -> list[ShownCurve]:
    """`names` are those of the outputs, and then of the inputs."""
    if design.evidence is None:
        return []
    shown, ranges = [], np.vstack([design.evidence.measured, design.evidence.inputs])
    for index, curve in curves_of(design).items():
        covered = np.unique(np.clip(curve.plant, *ranges[index]))
        whole = np.column_stack([curve.plant, curve.straightened])
        shown.append(ShownCurve(names[index], whole, np.column_stack([covered, curve.straighten(covered)])))
    return shown
