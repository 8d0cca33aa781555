"""Splits a scenario into what each node may know."""

from dataclasses import dataclass

import numpy as np

from safetrack.running.simulation.true_plant import allowed_to_move, draws_its_plant
from safetrack_common.node.settings import ControllerSettings, KnownEstimator, PlantSettings, ProxySettings
from safetrack_common.scenario.checks.plant import check_clock
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.table import Rows
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.set_points import check_fallback
from safetrack_common.sets.straightened import curves_of, straightened

_WATCHED_STEP = 0.1  # seconds


@dataclass(frozen=True)
class RunSettings:
    plant: PlantSettings
    proxy: ProxySettings
    controller: ControllerSettings


def noise_of(scenario: Scenario, design: Design) -> Rows:
    stated = None if scenario.by_outputs else scenario.limits.noise
    return stated or design.facts.noise.tolist()


def _known_estimator(design: Design) -> KnownEstimator | None:
    if design.sensors is None or design.model.drive is None:
        return None
    A, B, c = (each.tolist() for each in design.nominal())
    L = design.states.radius[:, None] * design.model.drive / design.sensors.bound
    return KnownEstimator(
        A=A,
        B=B,
        c=c,
        L=L.tolist(),
        box=straightened(design).states.box.tolist(),
        output_curves=design.measured.curves,
        input_curves=design.inputs.curves,
    )


def _known_disturbance_gain(design: Design) -> Rows | None:
    """The design's G, on the estimator's states, or else on the measured ones."""
    rows = len(design.measured if design.sensors is None else design.states)
    return design.disturbance_gain()[:rows].tolist() if design.disturbances else None


def node_settings(
    scenario: Scenario, design: Design, plant: PlantTable, watched: bool = False
) -> RunSettings:
    """`plant` is the one to play, in discrete time, with its start and its noise."""
    inputs, defence = design.inputs, scenario.defence
    steps, network = scenario.steps, scenario.network
    check_clock(scenario)
    if defence.fallback == "setpoint":
        check_fallback(design)
    return RunSettings(
        PlantSettings(
            steps=steps,
            network=network,
            seed=scenario.seed,
            plant=allowed_to_move(plant, inputs, network.period),
            curved=draws_its_plant(scenario) and bool(curves_of(design)),
            mode=defence.mode,
            grace=defence.grace,
            fallback=defence.fallback,
            preview=defence.preview,
            agreement=defence.agreement,
            filter=defence.filter,
            filter_options=defence.filter_options,
            names=scenario.state_names,
        ),
        ProxySettings(
            steps=steps,
            network=network,
            seed=scenario.seed,
            attacks=scenario.attack,
            state_box=design.measured.box.tolist(),
            input_box=inputs.box.tolist(),
            noise=noise_of(scenario, straightened(design)),
            safe_set=np.column_stack(design.halfspaces()).tolist(),
            input_set=np.column_stack(inputs.unscale_polytope(design.allowed_inputs.polytope)).tolist(),
            G=_known_disturbance_gain(design),
            usual_d=design.disturbances.centre.tolist() if design.disturbances else [],
            estimator=_known_estimator(design),
            shortest_step=min(network.period, _WATCHED_STEP) if watched else 0.0,
            watched=watched,
        ),
        ControllerSettings(
            steps=steps,
            network=network,
            defence=defence.for_the_controller,
            reference=scenario.reference,
            seed=scenario.seed if defence.watermark else 0,
        ),
    )
