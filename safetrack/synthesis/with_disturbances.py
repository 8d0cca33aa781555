"""Measured disturbances enter the model only where that narrows the bound.

A slow one is hard to tell from drift, so its fitted effect can be worth less than the room that it takes.
"""

import dataclasses
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from safetrack.identification.problem import OutputProblem
from safetrack.logs.samples import Stretch
from safetrack_common.errors import InputError
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

# Designs for a problem, with a bound no wider than the one given, in the plant's units. Only with None does a refusal
# search for a remedy.
Designer = Callable[[OutputProblem, Vector | None], Design]

_COVERED = 0.75  # share of limits.d. The default limits are a fifth wider than the log


def design_with_disturbances(problem: OutputProblem, design: Designer) -> Design:
    """Its bound is never wider than without them. Weather a little beyond the log's is no break."""
    found = _better(problem, design)
    if found.evidence is None or not problem.disturbances_from_log:
        return found
    notice = (
        "limits.d comes from the log. What a disturbance does beyond it counts as drift, which may break the bound, "
        "and one that is beyond it by over half its range is a break. If a run may meet that, state limits.d."
    )
    return replace(
        found,
        evidence=replace(found.evidence, open_to_disturbances=True),
        facts=replace(found.facts, notices=[*found.facts.notices, notice]),
    )


def _better(problem: OutputProblem, design: Designer) -> Design:
    """Of the designs with them and without."""
    try:
        plain = design(_without_them(problem), np.full(len(problem.measured), np.inf))
    except InputError:
        return design(problem, None)
    with suppress(InputError):
        named = design(problem, plain.facts.noise[:, 1])
        if merit(named) > merit(plain) or not _log_covers_limits(problem):
            return named
    return _as_drift(plain, problem)


def _without_them(problem: OutputProblem) -> OutputProblem:
    m = len(problem.inputs)
    stretches = [Stretch(each.outputs, each.inputs[:, :m], each.places) for each in problem.stretches]
    names = problem.names[: len(problem.measured) + m]
    return dataclasses.replace(problem, disturbances=None, stretches=stretches, names=names)


def merit(design: Design) -> float:
    """The band less the bound, in half-ranges of limits.y."""
    assert design.facts.band is not None
    free = np.ptp(design.facts.band, axis=1) - np.ptp(design.facts.noise, axis=1)
    return float((free / np.ptp(design.measured.box, axis=1)).mean())


def _log_covers_limits(problem: OutputProblem) -> bool:
    assert problem.disturbances is not None
    logged = np.vstack([each.inputs[:, len(problem.inputs) :] for each in problem.stretches])
    return bool(np.ptp(problem.disturbances.scale(logged).clip(-1, 1), axis=0).min() >= 2 * _COVERED)


def _as_drift(plain: Design, problem: OutputProblem) -> Design:
    """With G = 0. The bound then speaks only for disturbances like those of the log."""
    limits, facts = problem.disturbances, plain.facts
    assert limits is not None
    doubts = list(plain.doubts)
    if not _log_covers_limits(problem):
        doubts.append(
            "limits.d is much wider than the disturbances in the log, and no design with as narrow a bound allows "
            "for all of it. Leave limits.d out, for a design that claims only what the log has seen."
        )
    notice = "Using the measured disturbances gives no better design, so their effect counts as drift."
    return replace(
        plain,
        source=problem.digest,
        facts=replace(facts, notices=[*facts.notices, notice], doubts=doubts),
        model=replace(plain.model, G=np.zeros((len(plain.states), len(limits)))),
        disturbances=limits,
    )
