"""The files that a scenario names."""

from collections.abc import Callable

import msgspec

from safetrack_common.scenario.schema import Scenario


def with_paths(scenario: Scenario, change: Callable[[str], str]) -> Scenario:
    """The scenario with `change` applied to every file that it names."""

    def plugin(name: str) -> str:
        source, _, attribute = name.rpartition(":")
        return f"{change(source)}:{attribute}" if source.endswith(".py") else name

    replace = msgspec.structs.replace
    plant, data, defence = scenario.plant, scenario.data, scenario.defence
    if plant.device is not None:
        plant = plant.with_device(plant.device.with_paths(change))
    return replace(
        scenario,
        plant=replace(plant, plugin=plant.plugin and plugin(plant.plugin)),
        data=replace(data, file=[change(name) for name in data.files] or None),
        defence=replace(
            defence,
            tracker=plugin(defence.tracker),
            detector=plugin(defence.detector),
            filter=plugin(defence.filter),
        ),
        attack=[replace(attack, file=attack.file and change(attack.file)) for attack in scenario.attack],
    )


def paths_of(scenario: Scenario) -> list[str]:
    """Every file that it names, in the order in which `with_paths` changes them."""
    paths: list[str] = []

    def note(path: str) -> str:
        paths.append(path)
        return path

    with_paths(scenario, note)
    return paths
