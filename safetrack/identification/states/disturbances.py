"""Measured disturbances in the full-state form. They are identified as further inputs, and then set apart."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from safetrack.identification.problem import Problem
from safetrack_common.sets.design import Design
from safetrack_common.sets.model_set import ModelSet, VertexBound, ZonotopeBound
from safetrack_common.sets.polytopes import Limits, Matrix


def as_inputs(problem: Problem) -> Problem:
    return replace(problem, inputs=problem.driving, disturbances=None)


def set_apart(identified: ModelSet, count: int, unread: int = 0) -> ModelSet:
    """The last `count` inputs become G d with the nominal G. What the data leaves open of G goes into the noise.

    So does all that the last `unread` of them can do, since no run measures those.
    """
    if not count:
        return identified
    columns, nominal = np.arange(-1 - count, -1), identified.nominal.copy()
    nominal[:, columns[count - unread :]] = 0
    doubt = np.min([bound.deviation(nominal)[:, columns].sum(axis=1) for bound in identified.bounds], axis=0)
    bounds: list[VertexBound | ZonotopeBound] = [
        VertexBound(np.delete(bound.vertices, columns, axis=2))
        if isinstance(bound, VertexBound)
        else ZonotopeBound(
            np.delete(bound.centre, columns, 1), np.delete(bound.generators, columns, 1), bound.weights
        )
        for bound in identified.bounds
    ]
    G = nominal[:, columns[: count - unread]] if count > unread else None
    return ModelSet(np.delete(nominal, columns, axis=1), identified.noise + doubt, bounds, G=G)


def without_unread(design: Design, unread: int) -> Design:
    """A finished design, whose last `unread` disturbances become what it assumes of them, and no longer measures."""
    if not unread:
        return design
    assert design.disturbances is not None
    assert design.identified is not None

    def limits(box: Matrix) -> Limits | None:
        return Limits(box[:, 0], box[:, 1], np.zeros((0, len(box))), np.zeros(0)) if len(box) else None

    box, G = (
        design.disturbances.box,
        design.states.radius[:, None] * design.identified.nominal[:, -1 - unread : -1],
    )
    # As if each were anywhere within its limits, evenly.
    covariance = None if design.covariance is None else design.covariance + G @ G.T / 3
    return structs.replace(
        design, disturbances=limits(box[:-unread]), unread=limits(box[-unread:]), covariance=covariance
    )
