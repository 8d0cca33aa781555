"""The `setup` folder of a run: its scenario, its design and a copy of every file that it names or imports."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from safetrack_common.files import read_bytes, write_bytes
from safetrack_common.node import objects
from safetrack_common.node.imports import imported_beside
from safetrack_common.node.settings import DESIGN
from safetrack_common.scenario.paths import with_paths
from safetrack_common.scenario.reading import to_toml
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.stations import AnyDesign

SETUP, SCENARIO = "setup", "scenario.toml"

Files = dict[str, bytes]


def gather_bundles(scenario: Scenario) -> tuple[Scenario, dict[str, Files]]:
    """The scenario with the files that it names moved under `inputs/`, and for each new name what goes with it."""
    bundles: dict[str, Files] = {}

    def move(name: str) -> str:
        if own := objects.name_in(name):
            return own
        path, taken = Path(name), _merged(bundles.values())
        found = {path.name: read_bytes(path)} | (imported_beside(path) if path.suffix == ".py" else {})
        clash = any(taken.get(f"inputs/{each}", content) != content for each, content in found.items())
        folder = f"inputs/{len(taken)}" if clash else "inputs"
        bundles[f"{folder}/{path.name}"] = {f"{folder}/{each}": content for each, content in found.items()}
        return f"{folder}/{path.name}"

    return with_paths(scenario, move), bundles


def gather_files(scenario: Scenario) -> tuple[Scenario, Files]:
    """The scenario with its files moved under `inputs/`, and the content of all that it needs by new name."""
    portable, bundles = gather_bundles(scenario)
    return portable, _merged(bundles.values())


def needed_by(part: bytes, bundles: dict[str, Files]) -> Files:
    """The files for a part of the moved scenario, which is given as JSON."""
    return _merged(
        files
        for name, files in bundles.items()
        if any(msgspec.json.encode(name)[:-1] + end in part for end in (b'"', b":"))
    )


def _merged(bundles: Iterable[Files]) -> Files:
    return {name: content for files in bundles for name, content in files.items()}


def write_files(folder: Path, files: Files) -> None:
    for name, content in files.items():
        write_bytes(folder / name, content)


def write_scenario(path: Path, scenario: Scenario) -> None:
    """Writes a scenario that needs nothing outside its folder."""
    portable, files = gather_files(scenario)
    write_files(path.parent, files)
    write_bytes(path, to_toml(portable))


def write_setup(folder: Path, scenario: Scenario, design: AnyDesign) -> None:
    design.save(folder / SETUP / DESIGN)
    write_scenario(folder / SETUP / SCENARIO, scenario)
