"""A design's curves, and the design as one sees it from between them."""

import numpy as np
from msgspec.structs import replace

from safetrack_common.sets.curves import Curve
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Limits


def curves_of(design: Design) -> dict[int, Curve]:
    """The design's curves, by position among the outputs and then the inputs."""
    of_outputs = design.measured.curves or [None] * len(design.measured)
    every = [*of_outputs, *(design.inputs.curves or ())]
    return {index: curve for index, curve in enumerate(every) if curve is not None}


def straightened(design: Design) -> Design:
    """The same sets and laws with no curves, for a plant whose own units are the straightened ones."""
    if not curves_of(design):
        return design
    sensors, evidence = design.sensors, design.evidence
    assert sensors is not None
    assert evidence is not None
    return replace(
        design,
        facts=replace(design.facts, noise=np.outer(sensors.bound, [-1, 1])),
        states=_without_curves(design.states),
        inputs=_without_curves(design.inputs),
        sensors=replace(sensors, outputs=_without_curves(sensors.outputs)),
        evidence=replace(
            evidence,
            measured=sensors.outputs.straighten(evidence.measured.T).T,
            inputs=design.inputs.straighten(evidence.inputs.T).T,
        ),
    )


def _without_curves(limits: Limits) -> Limits:
    return Limits(limits.straighten(limits.low), limits.straighten(limits.high), limits.H, limits.h)
