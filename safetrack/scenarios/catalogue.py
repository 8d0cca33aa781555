"""Finds a scenario by its file or by its bundled name."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from safetrack.scenarios.setup import SCENARIO, SETUP
from safetrack.scenarios.values import plain
from safetrack_common.errors import InputError
from safetrack_common.scenario.reading import build_scenario, check_depth, read_scenario, to_tables
from safetrack_common.scenario.schema import Scenario

BUNDLED = Path(__file__).parent


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_scenario(source: Scenario | str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario, with any changes. Treat it as opaque: read a run's results, and change it only through this.

    Args:
        source: a file, a run's folder, a bundled name or a loaded scenario. A file wins over a bundled name.
        overrides: maps "table.key" to a value, which may be a numpy array, a path, or a function, class or object.
            A relative path counts from the working directory, unless it is beside your scenario file.

    >>> short = load_scenario("cstr", {"steps": 50})
    >>> load_scenario(short, {"defence.mode": "none"}).steps
    50
    """
    changes = plain(checked_overrides(overrides))
    if isinstance(source, Scenario):
        return build_scenario(_tables_of(source), Path.cwd(), changes) if changes else source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a name, a path or what load_scenario gave, not a {type(source).__name__}. "
            "To build one from its keys, use make_scenario(**keys)."
        )
    path = Path(source)
    try:
        if not path.is_file():
            if isinstance(source, str) and source in bundled_names():
                path = BUNDLED / f"{source}.toml"
            elif (path / SETUP / SCENARIO).is_file():
                path = path / SETUP / SCENARIO
            else:
                known = ", ".join(bundled_names())
                raise InputError(f"{source}: there is no such scenario file, nor is it one of: {known}.")
    except OSError as error:
        raise InputError(f"{source}: cannot read it: {error.strerror}.") from None
    return read_scenario(path, changes, BUNDLED)


def checked_overrides(overrides: Mapping[str, Any] | None, name: str = "overrides") -> Mapping[str, Any]:
    overrides = {} if overrides is None else overrides
    if not isinstance(overrides, Mapping) or not all(isinstance(key, str) for key in overrides):
        raise InputError(f'{name} must be a dict whose keys are like "defence.mode".')
    check_depth(overrides)
    return overrides


def _tables_of(scenario: Scenario) -> dict[str, Any]:
    """The options of plug-ins stay as they are, since they may hold what no file could."""
    plant, defence = scenario.plant, scenario.defence
    bare = replace(
        scenario, plant=replace(plant, options={}), defence=replace(defence, options={}, detector_options={})
    )
    tables: dict[str, Any] = to_tables(bare)
    for table, key in (("plant", "options"), ("defence", "options"), ("defence", "detector_options")):
        if options := getattr(getattr(scenario, table), key):
            tables[table][key] = plain(options, f"{table}.{key}")
    return tables
