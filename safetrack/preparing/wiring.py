"""From a scenario and its design to all the nodes' settings. A plant with no stations is the case of one."""

import hmac

import numpy as np
from msgspec.structs import replace

from plant_node.bound_monitor import check_start
from safetrack.preparing.settings import split_scenario
from safetrack.running.simulation.true_plant import allowed_to_move, draws_its_plant, plant_for_a_run
from safetrack.running.wiring import LinkSetup, Wiring
from safetrack_common.errors import InputError
from safetrack_common.network.keys import new_key
from safetrack_common.node.settings import HubSettings, PhysicsSettings
from safetrack_common.scenario.checks.plant import check_start_is_taken
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import stations_of
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.stations import AnyDesign, WholeDesign
from safetrack_common.sets.straightened import curves_of
from safetrack_common.sets.whole_model import WholeModel


def shares_of(scenario: Scenario, design: AnyDesign) -> dict[str, tuple[Scenario, Design]]:
    """Each station's own scenario and design. A plant that is not divided is one station, which has no name."""
    if isinstance(design, WholeDesign):
        return {each.place.name: (each, design.stations[each.place.name]) for each in stations_of(scenario)}
    return {"": (scenario, design)}


def wire_up(
    scenario: Scenario,
    design: AnyDesign,
    key: bytes | None = None,
    watched: bool = False,
    at_home: Scenario | None = None,
) -> Wiring:
    """Where the scenario's paths are for other hosts, `at_home` is the same with those of this one."""
    home = shares_of(at_home, design) if at_home else {}
    links = {
        name: LinkSetup(
            split_scenario(own, designed, watched, home[name][0] if home else None),
            designed,
            _key_of(name, key) if own.network.auth else None,
        )
        for name, (own, designed) in shares_of(scenario, design).items()
    }
    if not isinstance(design, WholeDesign):
        return Wiring(links)
    defence = scenario.defence
    hub = HubSettings(steps=scenario.steps, network=scenario.network, stations=list(links))
    if ":" in defence.tracker:
        hub = replace(hub, places=design.places, tracker=defence.tracker, options=defence.options)
    physics = PhysicsSettings(
        steps=scenario.steps,
        network=scenario.network,
        seed=scenario.seed,
        plant=allowed_to_move(whole_plant(scenario, design), design.inputs, scenario.network.period),
        disturbances=scenario.q,
        stations=design.places,
    )
    return Wiring(links, physics, hub)


def _key_of(name: str, key: bytes | None) -> bytes:
    """A station's key, derived from the user's so that it tells nothing of another station's."""
    if key is None:
        return new_key()
    return hmac.digest(key, f"safetrack 1 station {name}".encode(), "sha256") if name else key


def whole_plant(scenario: Scenario, design: WholeDesign) -> PlantTable:
    """The scenario's plant in discrete time, with a start that every station can take, and its noise."""
    plant = plant_for_a_run(scenario)
    check_start_is_taken(plant)
    start = np.array(plant.x0 or design.measured.centre)
    if plant.C is not None or (plant.takes_a_start and not (scenario.by_outputs and plant.plugin)):
        measured = start if plant.C is None else np.array(plant.C) @ start
        for place in design.places:
            check_start(
                design.stations[place.name], measured[place.measured], f"the start of station {place.name}"
            )
    plant = replace(plant, x0=start.tolist())
    if draws_its_plant(scenario):
        plant = _modelled(plant, scenario, design)
    return plant if scenario.by_outputs else replace(plant, w=plant.w or scenario.limits.noise)


def _modelled(plant: PlantTable, scenario: Scenario, design: WholeDesign) -> PlantTable:
    """With only a log, a run plays the stations' nominal models, joined by what they read. It starts at rest."""
    if any(map(curves_of, design.stations.values())):
        raise InputError(
            "there is no plant to play, and the stations' models cannot be joined into one, since some have curves. "
            "Give plant.class, or design with data.curves = false."
        )
    model, p = WholeModel(design), scenario.n
    start = np.append(plant.x0 or [], np.zeros(len(model.A) - p))
    balance = np.hstack([(model.A - np.eye(len(start)))[:, p:], model.B])
    start[p:] = np.linalg.lstsq(balance, start - model.A @ start - model.c)[0][: len(start) - p]
    plant = replace(plant, A=model.A.tolist(), B=model.B.tolist(), c=model.c.tolist(), x0=start.tolist())
    if scenario.by_outputs:
        plant = replace(plant, C=np.eye(p, len(start)).tolist())
    if scenario.q:  # the joined model has them in the middle of their limits
        measured = next(iter(design.stations.values())).disturbances
        assert measured is not None
        plant = replace(
            plant, G=np.zeros((len(start), scenario.q)).tolist(), d=[measured.centre[-scenario.q :].tolist()]
        )
    return plant
