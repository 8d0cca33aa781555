"""The design of a plant with outputs, with curves around its linear model where they pay."""

import dataclasses
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from safetrack.identification.curves import fit_curves
from safetrack.identification.outputs.logged import LoggedOutputs
from safetrack.identification.problem import NoDesign, OutputProblem
from safetrack.synthesis.from_outputs import design_for_outputs
from safetrack.synthesis.with_disturbances import design_with_disturbances, merit
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Limits, Vector
from safetrack_common.sets.straightened import curves_of


def design_with_curves(problem: OutputProblem) -> Design:
    if problem.disturbances is not None and problem.rests_on_evidence:
        return design_with_disturbances(problem, _curved_or_straight)
    return _curved_or_straight(problem, None)


def _curved_or_straight(problem: OutputProblem, widest: Vector | None) -> Design:
    """Curves that predict better must also give the better design, with each bound taken at its widest.

    Where a plant is about to run away, its curve is flat. A wider bound there would hide the start of it.
    """
    # With a widest bound, even an endless one, a failure spends no time on advice.
    allowed = np.full(len(problem.measured), np.inf) if widest is None else widest
    if (curved := _curved(problem, allowed)) is None:
        return design_for_outputs(problem, _scaled(widest, problem.measured))
    with suppress(NoDesign):
        return max(design_for_outputs(problem, _scaled(allowed, problem.measured)), curved, key=merit)
    return curved


def _curved(problem: OutputProblem, widest: Vector) -> Design | None:
    """The curves go into the limits, through which the design scales every value.

    A stated bound is in the plant's own units, and so is a limit on an input's change. Each rules out its curves.
    """
    if problem.curves and problem.rests_on_evidence:
        part = LoggedOutputs(problem).to_fit  # without the part that tests the bound
        outputs, inputs = fit_curves(part, problem.measured, problem.inputs, on_inputs=problem.du is None)
        if outputs.curves or inputs.curves:
            with suppress(NoDesign):  # a flat piece may leave no room for the bound
                curved = dataclasses.replace(problem, measured=outputs, inputs=inputs)
                return _told_in_plant_units(design_for_outputs(curved, _scaled(widest, outputs)), problem)
    return None


def _scaled(bound: Vector | None, outputs: Limits) -> Vector | None:
    """The widest scaled bound that is nowhere wider than this one, which is in the plant's units."""
    if bound is None:
        return None
    slopes = [1.0 if curve is None else curve.slopes.min() for curve in outputs.curves or [None] * len(bound)]
    return np.asarray(bound * slopes / outputs.radius)


def _told_in_plant_units(design: Design, problem: OutputProblem) -> Design:
    """The bound is even in straightened units. In the plant's it is widest where a curve is flattest."""
    assert design.sensors is not None
    assert design.covariance is not None
    readings, noise = np.vstack([each.outputs for each in problem.stretches]), design.facts.noise.copy()
    spread, named, bounds = np.ones(len(noise)), [], ""
    for index, curve in curves_of(design).items():
        name, slopes = problem.names[index], curve.slopes
        named.append(f"{name}, whose slope changes {slopes.max() / slopes.min():.1f}-fold")
        if index < len(noise):
            least, most = design.sensors.bound[index] / np.array([slopes.max(), slopes.min()])
            noise[index] = -most, most
            spread[index] = np.sqrt(np.mean(curve.slope_at(readings[:, index]) ** -2))
            bounds += f" Along its curve, the bound on {name} is between ±{least:.3g} and ±{most:.3g}."
    notice = f"The plant is curved, so the model has a curve on {'; and on '.join(named)}.{bounds}"
    return replace(
        design,
        source=problem.digest,
        facts=replace(design.facts, noise=noise, notices=[notice, *design.facts.notices]),
        covariance=design.covariance * np.outer(spread, spread),
    )
