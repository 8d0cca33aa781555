"""The arguments that several commands share, and the scenario and design that they describe."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Argument, Option

from common.briefs import DESIGN
from common.design import Design, load_design
from common.errors import InputError
from common.keys import read_key
from common.scenario import Attack, Scenario
from common.scenario_file import parse_override
from safetrack.catalogue import load_scenario
from safetrack.commands.terminal import note, say
from safetrack.designs import check_fit, design_for, pose
from safetrack.setup import SETUP
from safetrack.wording import design_line

Source = Annotated[str, Argument(metavar="SCENARIO", help="A TOML file, a bundled name, or a run's folder.")]
Seed = Annotated[int | None, Option(metavar="N", help="Overrides the scenario's seed.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Overrides a key, as in defence.mode=none.")
]
Scripts = Annotated[list[str] | None, Option("--script", metavar="FILE.py", help="Adds an attack script.")]
KeyFile = Annotated[
    Path | None, Option("--key", metavar="FILE", help="The shared key (default: a fresh one).")
]
DesignFile = Annotated[Path | None, Option("--design", metavar="FILE", help="Uses this design as it is.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]


def overrides(settings: Sequence[str] | None, seed: int | None = None) -> dict[str, Any]:
    return dict(map(parse_override, settings or ())) | ({} if seed is None else {"seed": seed})


def scenario_from(
    source: str, seed: int | None, settings: Sequence[str] | None, scripts: Sequence[str] | None = None
) -> Scenario:
    scenario = load_scenario(source, overrides(settings, seed))
    # An empty name is how Compose says "no script".
    added = [Attack(kind="script", file=str(Path(name).absolute())) for name in scripts or () if name]
    return msgspec.structs.replace(scenario, attack=scenario.attack + added)


def design_from(
    scenario: Scenario, source: str, file: Path | None = None, *places: Path, force: bool = False
) -> Design:
    """Designs, or reuses, and says how it went."""
    if file is not None:
        design, how = load_design(file), f"Design from {file}"
        check_fit(design, scenario)
    else:
        began = time.monotonic()
        design, reused = design_for(pose(scenario, note), Path(source) / SETUP / DESIGN, *places, force=force)
        how = "Design reused" if reused else f"Designed and verified in {time.monotonic() - began:.1f} s"
    for line in design_line(how, design):
        say(line)
    for notice in design.facts.notices:
        note(notice)
    return design


def key_from(file: Path | None, scenario: Scenario) -> bytes | None:
    if file is not None and not scenario.network.auth:
        raise InputError("--key has no effect while network.auth is false. Add --set network.auth=true.")
    return None if file is None else read_key(file)
