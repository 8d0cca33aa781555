"""What is allowed in a scenario, but is unlikely to be what its author meant."""

import numpy as np

from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.scenario.stations import stations_of
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import show
from safetrack_common.sets.resting import rest_warning
from safetrack_common.sets.stations import AnyDesign, WholeDesign


def is_stepped_already(attack: Attack, plant: PlantTable) -> bool:
    """With `plant.dt`: whether the attack's poles match the plant's better as they are, than once they are stepped."""
    if plant.dt is None or not attack.A:
        return False
    own, true = np.linalg.eigvals(np.array(attack.A)), np.linalg.eigvals(np.array(plant.A))
    with np.errstate(all="ignore"):
        target, stepped = np.exp(plant.dt * true).mean(), np.exp(plant.dt * own).mean()
        return not abs(stepped - target) <= abs(own.mean() - target)


def whole_notices(scenario: Scenario, design: AnyDesign) -> list[str]:
    """With stations, what all of them have in common is said once."""
    if not isinstance(design, WholeDesign):
        return scenario_notices(scenario, design)
    stations = stations_of(scenario)
    notices = by_station(
        {each.place.name: scenario_notices(each, design.stations[each.place.name]) for each in stations}
    )
    if 0 < len(bare := [each.place.name for each in stations if each.defence.mode == "none"]) < len(stations):
        notices.append(
            f"Nothing keeps station {bare[0]} within its limits, and the others' guarantees rest on that."
        )
    return notices


def by_station(lines: dict[str, list[str]]) -> list[str]:
    """Each line once, with the stations that have it unless all do."""
    owners: dict[str, list[str]] = {}
    for name, own in lines.items():
        for line in own:
            owners.setdefault(line, []).append(name)
    return [
        line if len(names) == len(lines) else f"Station {', '.join(names)}: {line}"
        for line, names in owners.items()
    ]


def scenario_notices(scenario: Scenario, design: Design) -> list[str]:
    last, key = scenario.steps - 1, scenario.limits.measured_key
    outside = [
        i for i, each in enumerate(scenario.reference) if not design.measured.contains(np.array(each.value))
    ]
    notices = []
    if outside:
        more = f", as are {len(outside) - 1:,} more" if len(outside) > 1 else ""
        notices.append(
            f"reference[{outside[0]}].value = {show(scenario.reference[outside[0]].value)} is outside {key}{more}. "
            "The tracker aims at the nearest point that it can hold."
        )
    notices += _beyond_the_evidence(scenario, design, outside)
    for index, attack in enumerate(scenario.attack):
        if attack.start > last:
            notices.append(
                f"attack[{index}] starts at step {attack.start}, after the last step, {last}. It does nothing."
            )
        if is_stepped_already(attack, scenario.plant):
            notices.append(
                f"attack[{index}].A has the poles of a discrete-time model, so it is read as one, despite plant.dt."
            )
    if scenario.plant.sigmas and "gaussian" not in (scenario.plant.noise, scenario.data.noise):
        notices.append('plant.sigmas does nothing without plant.noise = "gaussian".')
    if scenario.defence.filter != "verifier" and scenario.defence.mode == "none":
        notices.append('defence.filter does nothing with defence.mode = "none".')
    if scenario.network.burst and scenario.network.loss is None:
        notices.append("network.burst does nothing without network.loss.")
    return notices + rest_notices(scenario, design)


def rest_notices(scenario: Scenario, design: Design) -> list[str]:
    """A warning if `plant.rest` will not hold a plant that outlives its run, which is any but our own simulator."""
    rest = scenario.plant.rest
    warning = None if rest is None or scenario.plant.is_simulated else rest_warning(design, rest)
    return [warning] if warning else []


def _beyond_the_evidence(scenario: Scenario, design: Design, named: list[int]) -> list[str]:
    """`named` are the references that have their notice already."""
    if design.evidence is None or not design.evidence.binding:
        return []
    held = design.evidence.measured if design.facts.band is None else design.facts.band
    within = f"what the design can hold on its data, [{', '.join(map(show, held))}]"

    def is_beyond(value: list[float] | None) -> bool:
        return (
            value is not None
            and len(value) == len(held)
            and bool(((value < held[:, 0]) | (value > held[:, 1])).any())
        )

    beyond = [i for i, each in enumerate(scenario.reference) if i not in named and is_beyond(each.value)]
    notices = [
        f"reference[{index}].value = {show(scenario.reference[index].value)} is outside {within}. "
        "The tracker aims at the nearest point that it can hold."
        for index in beyond[:1]
    ]
    if (start := scenario.plant.x0) and is_beyond(start):
        notices.append(
            f"plant.x0 = {show(start)} is outside {within}. The plant's side brings it in first, and the guarantees "
            "begin there."
        )
    return notices
