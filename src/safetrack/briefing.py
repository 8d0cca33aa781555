"""Splits a scenario into what each node may know, and lays that out in folders."""

from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from common.briefs import BRIEF, DESIGN, KEY, ControllerBrief, PlantBrief, ProxyBrief
from common.design import Design
from common.files import write_bytes
from common.keys import write_key
from common.scenario import PlantTable, Scenario
from plant_node.node import check_start
from safetrack.offline.problem import Problem
from safetrack.truth import draw_plant, in_discrete_time

NODES = ("plant", "proxy", "controller")


@dataclass(frozen=True)
class Briefs:
    plant: PlantBrief
    proxy: ProxyBrief
    controller: ControllerBrief


def draws_its_plant(scenario: Scenario) -> bool:
    return scenario.plant.A is None and scenario.plant.plugin is None


def true_plant(scenario: Scenario, design: Design, problem: Problem | None) -> PlantTable:
    """The scenario's plant in discrete time, with a start. `problem` is only needed to draw one."""
    plant = in_discrete_time(scenario.plant)
    if draws_its_plant(scenario):
        assert problem is not None
        A, B, c = draw_plant(problem, design.facts.noise, scenario.seed)
        plant = msgspec.structs.replace(plant, A=A.tolist(), B=B.tolist(), c=c.tolist())
    if plant.x0 is None:
        plant = msgspec.structs.replace(plant, x0=design.states.unscale(design.centres[0]).tolist())
    check_start(design, np.array(plant.x0), "plant.x0")
    return plant


def make_briefs(scenario: Scenario, design: Design, problem: Problem | None) -> Briefs:
    states, inputs, defence = design.states, design.inputs, scenario.defence
    steps, network, noise = scenario.steps, scenario.network, design.facts.noise.tolist()
    return Briefs(
        PlantBrief(
            steps=steps,
            network=network,
            seed=scenario.seed,
            plant=true_plant(scenario, design, problem),
            noise=noise,
            mode=defence.mode,
            grace=defence.grace,
        ),
        ProxyBrief(
            steps=steps,
            network=network,
            seed=scenario.seed,
            attacks=scenario.attack,
            state_box=np.column_stack([states.low, states.high]).tolist(),
            input_box=np.column_stack([inputs.low, inputs.high]).tolist(),
            noise=noise,
            safe_set=np.column_stack(states.unscale_polytope(design.safe_set)).tolist(),
            input_set=np.column_stack(inputs.unscale_polytope(inputs.polytope)).tolist(),
        ),
        ControllerBrief(steps=steps, network=network, defence=defence, reference=scenario.reference),
    )


def write_briefs(folder: Path, briefs: Briefs, design: Design, key: bytes | None) -> None:
    """One folder for each node. The proxy's gets neither the design nor the key."""
    content = design.to_bytes()
    for node in NODES:
        if node != "proxy":
            write_bytes(folder / node / DESIGN, content)
            if key is not None:
                write_key(folder / node / KEY, key)
        write_bytes(folder / node / BRIEF, msgspec.json.format(msgspec.json.encode(getattr(briefs, node))))
