"""The files that a scenario names."""

from collections.abc import Callable
from typing import Any

import msgspec

from safetrack_common.scenario.schema import Scenario

_PLUGINS = ("tracker", "detector", "filter")  # the keys of `defence` that may name a file


def with_paths(scenario: Scenario, change: Callable[[str], str]) -> Scenario:
    """The scenario with `change` applied to every file that it names."""

    def plugin(name: str) -> str:
        source, _, attribute = name.rpartition(":")
        return f"{change(source)}:{attribute}" if source.endswith(".py") else name

    def of_a_station(keys: dict[str, Any]) -> dict[str, Any]:
        return keys | {key: plugin(keys[key]) for key in _PLUGINS if isinstance(keys.get(key), str)}

    replace = msgspec.structs.replace
    plant, data, defence = scenario.plant, scenario.data, scenario.defence
    if plant.device is not None:
        plant = plant.with_device(plant.device.with_paths(change))
    return replace(
        scenario,
        plant=replace(plant, plugin=plant.plugin and plugin(plant.plugin)),
        data=replace(data, file=[change(name) for name in data.files] or None),
        defence=replace(defence, **{key: plugin(getattr(defence, key)) for key in _PLUGINS}),
        attack=[replace(attack, file=attack.file and change(attack.file)) for attack in scenario.attack],
        station=scenario.station
        and [replace(each, defence=of_a_station(each.defence)) for each in scenario.station],
    )


def paths_of(scenario: Scenario) -> list[str]:
    """Every file that it names, in the order in which `with_paths` changes them."""
    paths: list[str] = []

    def note(path: str) -> str:
        paths.append(path)
        return path

    with_paths(scenario, note)
    return paths
