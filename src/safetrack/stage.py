"""The folder from which the nodes of one run work: `plant`, `proxy`, `controller`, `secret` and `setup`."""

from pathlib import Path

import msgspec

from common.briefs import BRIEF, COMMANDS, DESIGN, KEY
from common.commands import ADDED, read_added
from common.design import Design, load_design
from common.errors import InputError
from common.files import make_folder, write_bytes
from common.keys import new_key, write_key
from common.node import FAILURE, REFUSAL
from common.plugins import source_of
from common.records import RECORD
from common.scenario import Scenario
from common.scenario_file import read_scenario
from safetrack.briefing import Briefs, make_briefs
from safetrack.records import NODES
from safetrack.setup import SCENARIO, SETUP, gather_files, write_files, write_setup


def write_briefs(stage: Path, briefs: Briefs, design: Design, key: bytes | None) -> None:
    """The proxy's folder gets neither the design nor the key."""
    content = design.to_bytes()
    for node in NODES:
        if node != "proxy":
            write_bytes(stage / node / DESIGN, content)
        write_bytes(stage / node / BRIEF, msgspec.json.format(msgspec.json.encode(getattr(briefs, node))))
    if briefs.plant.network.auth:
        write_key(stage / KEY, key or new_key())
    make_folder((stage / COMMANDS).parent)


def prepare(stage: Path, scenario: Scenario, design: Design, key: bytes | None, watched: bool) -> None:
    """Folders that can be carried to other hosts. They replace those of an earlier run."""
    portable, files = gather_files(scenario)
    briefs = make_briefs(msgspec.structs.replace(portable, data=scenario.data), design, watched)
    for node in NODES:
        for name in (RECORD, FAILURE, REFUSAL, ADDED):
            (stage / node / name).unlink(missing_ok=True)
    (stage / COMMANDS).unlink(missing_ok=True)
    needs = {
        "plant": [source_of(portable.plant.plugin or "")],
        "proxy": [attack.file or "" for attack in portable.attack],
        "controller": [source_of(portable.defence.tracker)],
    }
    for node, names in needs.items():
        write_files(stage / node, {name: files[name] for name in names if name in files})
    write_briefs(stage, briefs, design, key)
    write_setup(stage, scenario, design)


def open_stage(stage: Path) -> tuple[Scenario, Design]:
    if not (stage / SETUP / SCENARIO).is_file():
        raise InputError(f"{stage}: this is not a folder that `safetrack prepare` wrote.")
    return read_scenario(stage / SETUP / SCENARIO), load_design(stage / SETUP / DESIGN)


def as_played(stage: Path, scenario: Scenario) -> Scenario:
    """The scenario with the attacks that the proxy was given beyond it."""
    proxy, replace = stage.absolute() / "proxy", msgspec.structs.replace
    added = [replace(each, file=each.file and str(proxy / each.file)) for each in read_added(proxy)]
    return replace(scenario, attack=scenario.attack + added)
