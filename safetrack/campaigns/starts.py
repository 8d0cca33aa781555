"""Where a hostile run starts."""

import numpy as np

from safetrack.running.simulation.experiment import rest_near
from safetrack.running.simulation.true_plant import in_discrete_time
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.equilibria import Equilibria
from safetrack_common.sets.polytopes import Polytope, Vector
from safetrack_common.sets.stations import AnyDesign, WholeDesign

_HAIR = 1e-6  # of room in the safe set, for a start whose last inputs the plant's side must find again
_SHARES = 1 - np.append(np.geomspace(1e-6, 1e-2, 3), np.linspace(0.02, 1, 50))  # of the way to the edge


def keeps_its_start(scenario: Scenario) -> bool:
    """Whether the scenario's own start is kept. Only a plug-in itself knows in which hidden states it is at rest."""
    return scenario.by_outputs and (scenario.plant.plugin is not None or bool(scenario.station))


def draw_start(scenario: Scenario, design: AnyDesign, rng: np.random.Generator) -> list[float]:
    """A `plant.x0` that the guarantees only just cover."""
    if isinstance(design, WholeDesign):
        start = np.empty(scenario.n)
        for place in design.places:
            start[place.measured] = draw_corner(design.stations[place.name], rng)
        return list(start.tolist())
    if design.sensors is None:
        return draw_corner(design, rng, scenario.plant.rest)
    return _draw_rest(in_discrete_time(scenario.plant), design, rng)


def draw_corner(design: Design, rng: np.random.Generator, rest: list[float] | None = None) -> list[float]:
    """A corner of the safe set, a hair inside so that round-off cannot put it outside."""
    from safetrack.geometry.lp import LinearProgram

    safe, direction = design.safe_set, rng.normal(size=len(design.states))
    if design.du is None:
        corner = LinearProgram(safe.H, safe.h).farthest(direction)
        return list(design.states.unscale(corner + 1e-8 * (design.centres[0] - corner)).tolist())
    if rest is not None:  # where the slow actuators start
        fixed, at = np.eye(len(direction))[design.last_inputs], design.inputs.scale(np.array(rest))
        at = at.clip(2 * _HAIR - 1, 1 - 2 * _HAIR)
        safe &= Polytope(np.vstack([fixed, -fixed]), np.append(at, -at) + _HAIR)
    corner = LinearProgram(safe.H, safe.h - _HAIR).farthest(direction)
    return list(design.states.unscale(corner)[: len(design.measured)].tolist())


def _draw_rest(plant: PlantTable, design: Design, rng: np.random.Generator) -> list[float]:
    """The true plant at rest, as near to a corner of the band as leaves room for the first reading's noise."""
    from safetrack.geometry.lp import LinearProgram

    sensors, safe, equilibria = design.sensors, design.safe_set, Equilibria(design.model)
    assert sensors is not None
    first = sensors.rest.copy()
    if design.du is not None and plant.rest is not None:
        first[design.last_inputs] = 0
        first[design.last_inputs, -1] = design.inputs.scale(np.array(plant.rest))
    p, slopes = len(sensors), safe.H @ first[:, :-1]
    noise = np.abs(plant.v).max(axis=1) if plant.v else sensors.bound * (plant.A is None)
    # The outputs from which the estimator starts in the safe set, whatever the noise.
    room = safe.h - safe.H @ first[:, -1] - np.abs(slopes) @ (noise / sensors.radius)
    program = LinearProgram(*equilibria.within(safe, design.inputs.polytope))
    corner = equilibria.origin + equilibria.basis @ program.farthest(
        rng.normal(size=p) @ equilibria.basis[:p]
    )
    edge, middle = design.states.unscale(corner[: equilibria.n])[:p], design.equilibria().mean(axis=0)
    for share in _SHARES:
        start, outputs, held = _rest(plant, design, middle + share * (edge - middle))
        if held and (slopes @ sensors.scale(outputs) <= room).all():
            return list(start.tolist())
    raise InputError(
        "--hostile found no rest of the plant that is in the safe set whatever its sensors' noise. "
        "Widen limits.y, or leave --hostile out."
    )


def _rest(plant: PlantTable, design: Design, outputs: Vector) -> tuple[Vector, Vector, bool]:
    """`plant.x0`, its outputs, and whether an input within the limits holds it there."""
    if plant.A is None:  # drawn from the log, and started by its outputs
        return outputs, outputs, True
    state, holding = rest_near(plant, design.measured, design.inputs, outputs)
    return state, np.array(plant.C) @ state, design.inputs.contains(holding)
