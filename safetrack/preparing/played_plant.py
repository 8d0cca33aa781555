"""The plant that a run plays: the scenario's own, or else one that fits its log."""

import numpy as np
from msgspec.structs import replace

from plant_node.bound_monitor import check_start
from safetrack.identification.problem import Problem
from safetrack.identification.slow_actuators import as_the_actuators_moved
from safetrack.identification.states.disturbances import as_inputs
from safetrack.preparing.data import design_problem
from safetrack.running.settings import noise_of
from safetrack.running.simulation.true_plant import (
    draw_plant,
    draws_its_plant,
    estimator_as_plant,
    plant_for_a_run,
)
from safetrack_common.estimators.estimator import make_estimator
from safetrack_common.scenario.checks.plant import check_start_is_taken
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.straightened import straightened


def true_plant(scenario: Scenario, design: Design) -> PlantTable:
    """The scenario's plant in discrete time, with a start and its noise."""
    plant = plant_for_a_run(scenario)
    check_start_is_taken(plant)
    start = np.array(plant.x0 or design.equilibria()[0])
    if plant.C is not None:
        check_start(design, np.array(plant.C) @ start, "plant.C times plant.x0", plant.rest)
    elif plant.takes_a_start and not (scenario.by_outputs and plant.plugin):  # whose state is its own affair
        check_start(design, start, "plant.x0", plant.rest)
    plant = replace(plant, x0=start.tolist())
    if draws_its_plant(scenario):
        plant = _drawn(plant, scenario, design, start)
    if scenario.by_outputs:
        return plant
    return replace(plant, w=plant.w or noise_of(scenario, design))


def _drawn(plant: PlantTable, scenario: Scenario, design: Design, start: Vector) -> PlantTable:
    """A plant that fits the log. Its measured disturbances are the log's own, over again."""
    if scenario.by_outputs:
        plant = replace(plant, **estimator_as_plant(design, start, plant.v))
        if design.disturbances is None:
            return plant
    problem, m = as_the_actuators_moved(design_problem(scenario), design.du_in_data), scenario.m
    if isinstance(problem, Problem):
        A, BG, c = draw_plant(as_inputs(problem), design.facts.noise, scenario.seed)
        plant = replace(plant, A=A.tolist(), B=BG[:, :m].tolist())
        G = BG[:, m:]
        driving = problem.samples.inputs
    else:
        assert design.disturbances is not None
        G, driving = design.disturbance_gain(), np.vstack([each.inputs[:-1] for each in problem.stretches])
        c = np.array(plant.c) - G @ design.disturbances.centre
        estimator, (push, _) = make_estimator(design), design.disturbed(driving[0, m:])
        at_rest = estimator.start(design.scale(start), push)
        plant = replace(plant, x0=straightened(design).states.unscale(at_rest).tolist())
    plant = replace(plant, c=c.tolist())
    return replace(plant, G=G.tolist(), d=driving[: scenario.steps, m:].tolist()) if scenario.q else plant
