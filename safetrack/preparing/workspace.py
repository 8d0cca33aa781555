"""The folder from which the nodes of one run work: `plant`, `proxy`, `controller`, `secret` and `setup`."""

from pathlib import Path

import msgspec

from safetrack.preparing.readiness import made_ready
from safetrack.preparing.settings import split_scenario
from safetrack.running.records import NODES
from safetrack.running.settings import RunSettings
from safetrack.scenarios.setup import SCENARIO, SETUP, gather_bundles, needed_by, write_files, write_setup
from safetrack_common.errors import InputError
from safetrack_common.files import make_folder, write_bytes
from safetrack_common.network.keys import new_key, write_key
from safetrack_common.node import objects
from safetrack_common.node.commands import ADDED, read_added
from safetrack_common.node.process import FAILURE, REFUSAL
from safetrack_common.node.record_file import BEHIND, INCOMPLETE
from safetrack_common.node.records import RECORD
from safetrack_common.node.settings import COMMANDS, DESIGN, FIRST_NAME, KEY, SETTINGS
from safetrack_common.scenario.reading import read_scenario
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design, load_design


def write_settings(workspace: Path, settings: RunSettings, design: Design, key: bytes | None) -> None:
    """The proxy's folder gets neither the design nor the key."""
    content = design.to_bytes()
    for node in NODES:
        if node != "proxy":
            write_bytes(workspace / node / DESIGN, content)
        write_bytes(
            workspace / node / SETTINGS, msgspec.json.format(msgspec.json.encode(getattr(settings, node)))
        )
    write_bytes(workspace / "controller" / FIRST_NAME, msgspec.json.encode(settings.controller))
    if settings.plant.network.auth:
        write_key(workspace / KEY, key or new_key())
    make_folder((workspace / COMMANDS).parent)


def prepare(workspace: Path, scenario: Scenario, design: Design, key: bytes | None, watched: bool) -> None:
    """Folders that can be carried to other hosts. They replace those of an earlier run."""
    scenario, design = made_ready(scenario, design)
    portable, bundles = gather_bundles(scenario)
    settings = split_scenario(
        msgspec.structs.replace(portable, data=scenario.data), design, watched, scenario
    )
    for node in NODES:
        for name in (RECORD, BEHIND, INCOMPLETE, FAILURE, REFUSAL, ADDED):
            (workspace / node / name).unlink(missing_ok=True)
    (workspace / COMMANDS).unlink(missing_ok=True)
    for node in NODES:
        told = msgspec.json.encode(getattr(settings, node))
        objects.check_known(told)
        write_files(workspace / node, needed_by(told, bundles))
    write_settings(workspace, settings, design, key)
    write_setup(workspace, scenario, design)


def open_workspace(workspace: Path) -> tuple[Scenario, Design]:
    if not (workspace / SETUP / SCENARIO).is_file():
        raise InputError(f"{workspace}: this is not a folder that `safetrack prepare` wrote.")
    return read_scenario(workspace / SETUP / SCENARIO), load_design(workspace / SETUP / DESIGN)


def as_played(workspace: Path, scenario: Scenario) -> Scenario:
    """The scenario with the attacks that the proxy was given beyond it."""
    proxy, replace = workspace.absolute() / "proxy", msgspec.structs.replace
    added = [replace(each, file=each.file and str(proxy / each.file)) for each in read_added(proxy)]
    return replace(scenario, attack=scenario.attack + added)
