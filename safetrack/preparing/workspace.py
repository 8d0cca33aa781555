"""The folder from which the nodes of one run work: `plant`, `proxy`, `controller`, `secret` and `setup`.

With stations there is also `physics`, and each link has its own `plant`, `proxy`, `controller` and `secret` in
`stations/NAME`.
"""

from pathlib import Path

import msgspec

from safetrack.preparing.readiness import made_ready
from safetrack.preparing.wiring import wire_up
from safetrack.running.operator import open_the_desk, with_taken_set_points
from safetrack.running.records import NODES
from safetrack.running.wiring import Wiring, station_folder
from safetrack.scenarios.setup import SCENARIO, SETUP, gather_bundles, needed_by, write_files, write_setup
from safetrack_common.errors import InputError
from safetrack_common.files import make_folder, write_bytes
from safetrack_common.network.keys import write_key
from safetrack_common.node import objects
from safetrack_common.node.commands import ADDED, read_added
from safetrack_common.node.operator import TAKEN
from safetrack_common.node.process import FAILURE, REFUSAL
from safetrack_common.node.record_file import BEHIND, INCOMPLETE
from safetrack_common.node.records import RECORD
from safetrack_common.node.settings import (
    COMMANDS,
    DESIGN,
    FIRST_NAME,
    KEY,
    PHYSICS,
    SETTINGS,
    HubSettings,
    Settings,
)
from safetrack_common.scenario.reading import read_scenario
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.stations import AnyDesign, load_any_design


def _settings_by_folder(wiring: Wiring) -> dict[Path, Settings]:
    """Each node's settings, by path in the workspace."""
    folders: dict[Path, Settings] = {
        station_folder(Path(), name) / node: getattr(link.settings, node)
        for name, link in wiring.links.items()
        for node in NODES
    }
    if wiring.hub and wiring.physics:
        links_only = HubSettings(
            steps=wiring.hub.steps, network=wiring.hub.network, stations=wiring.hub.stations
        )
        folders |= {Path("proxy"): links_only, Path("controller"): wiring.hub, Path(PHYSICS): wiring.physics}
    return folders


def write_settings(workspace: Path, wiring: Wiring) -> None:
    """The proxy's folders get neither a design nor a key."""
    for folder, settings in _settings_by_folder(wiring).items():
        write_bytes(workspace / folder / SETTINGS, msgspec.json.format(msgspec.json.encode(settings)))
    for name, link in wiring.links.items():
        folder = station_folder(workspace, name)
        for node in ("plant", "controller"):
            link.design.save(folder / node / DESIGN)
        write_bytes(folder / "controller" / FIRST_NAME, msgspec.json.encode(link.settings.controller))
        if link.key is not None:
            write_key(folder / KEY, link.key)
        make_folder((folder / COMMANDS).parent)
    open_the_desk(workspace)


def prepare(workspace: Path, scenario: Scenario, design: AnyDesign, key: bytes | None, watched: bool) -> None:
    """Folders that can be carried to other hosts. They replace those of an earlier run."""
    scenario, design = made_ready(scenario, design)
    portable, bundles = gather_bundles(scenario)
    wiring = wire_up(msgspec.structs.replace(portable, data=scenario.data), design, key, watched, scenario)
    for folder, settings in _settings_by_folder(wiring).items():
        for name in (RECORD, BEHIND, INCOMPLETE, FAILURE, REFUSAL, ADDED, TAKEN):
            (workspace / folder / name).unlink(missing_ok=True)
        (workspace / folder.parent / COMMANDS).unlink(missing_ok=True)
        objects.check_known(told := msgspec.json.encode(settings))
        # The one proxy and the one controller find the files of all their links in their own folders.
        write_files(workspace / (folder if folder.name == "plant" else folder.name), needed_by(told, bundles))
    write_settings(workspace, wiring)
    write_setup(workspace, scenario, design)


def open_any_workspace(workspace: Path) -> tuple[Scenario, AnyDesign]:
    if not (workspace / SETUP / SCENARIO).is_file():
        raise InputError(f"{workspace}: this is not a folder that `safetrack prepare` wrote.")
    return read_scenario(workspace / SETUP / SCENARIO), load_any_design(workspace / SETUP / DESIGN)


def station_names(scenario: Scenario) -> list[str]:
    """A plant that is not divided is one station, which has no name."""
    return [each.name for each in scenario.station or ()] or [""]


def as_played(workspace: Path, scenario: Scenario) -> Scenario:
    """The scenario with the attacks that the proxy was given beyond it, and with the operator's set-points."""
    replace, added = msgspec.structs.replace, []
    for name in station_names(scenario):
        proxy = station_folder(workspace.absolute(), name) / "proxy"
        added += [
            replace(each, station=name or None, file=each.file and str(proxy / each.file))
            for each in read_added(proxy)
        ]
    return replace(with_taken_set_points(workspace, scenario), attack=scenario.attack + added)
