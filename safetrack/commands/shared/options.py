"""The arguments that several commands share, and the scenario and design that they describe."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec

from safetrack.commands.shared.terminal import note, say, stages
from safetrack.preparing.data import refuse_stations
from safetrack.preparing.station_designs import check_whole_fit, design_scenario
from safetrack.results.wording import design_line, design_notices
from safetrack.scenarios.catalogue import load_scenario
from safetrack.scenarios.notices import whole_notices
from safetrack.scenarios.setup import SETUP
from safetrack_common.errors import InputError
from safetrack_common.network.keys import read_key
from safetrack_common.node.settings import DESIGN
from safetrack_common.scenario.reading import parse_override
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.scenario.stations import stations_of
from safetrack_common.sets.design import Design
from safetrack_common.sets.stations import AnyDesign, load_any_design

PATH = click.Path(path_type=Path, readable=False)  # what cannot be read gets our own message

source = click.argument("source", metavar="[SCENARIO]", default="cstr")
workspace = click.argument("workspace", type=PATH, metavar="DIR")
seed = click.option("--seed", type=int, metavar="N", help="Overrides the scenario's seed.")
settings = click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="Overrides a key, as in defence.mode=none."
)
scripts = click.option("--script", "scripts", multiple=True, metavar="FILE.py", help="Adds an attack script.")
key_file = click.option(
    "--key", "key_file", type=PATH, metavar="FILE", help="The shared key, in place of a fresh one."
)
design_file = click.option(
    "--design", "design_file", type=PATH, metavar="FILE", help="Uses this design as it is."
)
with_report = click.option("--report", "with_report", is_flag=True, help="Writes report.html too.")

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def out(default: str, metavar: str = "DIR", text: str = "The folder for the results.") -> Decorator:
    return click.option("--out", type=PATH, default=default, metavar=metavar, help=text)


def count(name: str, default: int | None, text: str, least: int = 1, most: int = 10**9) -> Decorator:
    return click.option(name, type=click.IntRange(least, most), default=default, metavar="N", help=text)


def port(default: int) -> Decorator:
    return count("--port", default, "The port of the live page; 0 is any free one.", 0, 65535)


def overrides(settings: Sequence[str] | None, seed: int | None = None) -> dict[str, Any]:
    return dict(map(parse_override, settings or ())) | ({} if seed is None else {"seed": seed})


def scenario_from(
    source: str, seed: int | None, settings: Sequence[str] | None, scripts: Sequence[str] | None = None
) -> Scenario:
    scenario = load_scenario(source, overrides(settings, seed))
    # An empty name is how Compose says "no script".
    added = [Attack(kind="script", file=str(Path(name).absolute())) for name in scripts or () if name]
    return msgspec.structs.replace(scenario, attack=scenario.attack + added)


def any_design_from(
    scenario: Scenario, source: str, file: Path | None = None, *places: Path, force: bool = False
) -> AnyDesign:
    """Designs, or reuses, and says how it went."""
    if file is not None:
        design, how = load_any_design(file), f"Design from {file}"
        check_whole_fit(design, scenario)
    else:
        began = time.monotonic()
        with stages():
            design, reused = design_scenario(
                scenario, note, Path(source) / SETUP / DESIGN, *places, force=force
            )
        made = "Designed, but not to be trusted," if design.doubts else "Designed and verified"
        how = "Design reused" if reused else f"{made} in {time.monotonic() - began:.1f} s"
    for line in design_line(how, design):
        say(line)
    for notice in design_notices(design) + whole_notices(scenario, design):
        note(notice)
    return design


def design_from(scenario: Scenario, source: str, file: Path | None = None, *places: Path) -> Design:
    """Designs or reuses, and says how it went, for a command that takes only a plant with one link."""
    refuse_stations(scenario)
    design = any_design_from(scenario, source, file, *places)
    assert isinstance(design, Design)
    return design


def key_from(file: Path | None, scenario: Scenario) -> bytes | None:
    links: Sequence[Scenario] = stations_of(scenario) or [scenario]
    if file is not None and not any(each.network.auth for each in links):
        raise InputError("--key has no effect while network.auth is false. Add --set network.auth=true.")
    return None if file is None else read_key(file)
