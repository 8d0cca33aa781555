"""`safetrack prepare`."""

import shlex
from collections.abc import Sequence
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import say
from safetrack.preparing import workspace as workspaces
from safetrack.preparing.compose import COMPOSE, write_compose_file
from safetrack.running.wiring import plant_nodes
from safetrack.scenarios.setup import SETUP
from safetrack_common.errors import InputError
from safetrack_common.node.records import RECORD
from safetrack_common.node.settings import DESIGN


@click.command()
@options.source
@options.out("runs/stage", text="Where the nodes' folders go.")
@options.seed
@options.settings
@options.scripts
@click.option("--live", is_flag=True, help="Lets `safetrack monitor` start and stop attacks.")
@click.option(
    "--auth",
    type=click.Choice(["true", "false", "scenario"], case_sensitive=False),
    default="scenario",
    help="Sets network.auth.",
)
@options.design_file
@options.key_file
@click.option("--force", is_flag=True, help="Discards the records of an earlier run there.")
def prepare(
    source: str,
    out: Path,
    seed: int | None,
    settings: Sequence[str],
    scripts: Sequence[str],
    live: bool,
    auth: str,
    design_file: Path | None,
    key_file: Path | None,
    force: bool,
) -> None:
    """Designs, and writes a folder for each node with only what that node may know.

    With stations it also writes a Compose file for them.
    """
    if auth != "scenario":
        settings = [*settings, f"network.auth={auth}"]
    scenario = options.scenario_from(source, seed, settings, scripts)
    key = options.key_from(key_file, scenario)
    names = workspaces.station_names(scenario)
    if any((out / node / RECORD).exists() for node in plant_nodes(names)) and not force:
        raise InputError(f"{out} holds an earlier run. Keep it with `safetrack collect`, then add --force.")
    design = options.any_design_from(scenario, source, design_file, out / SETUP / DESIGN)
    workspaces.prepare(out, scenario, design, key, live)
    if not scenario.station:
        say(f"Prepared {out}/plant, {out}/proxy and {out}/controller.")
        return
    write_compose_file(out, names)
    say(
        f"Prepared {out}/physics, {out}/proxy, {out}/controller, and a folder for each station in {out}/stations."
    )
    say(f"To run them in containers: docker compose -f {shlex.quote(str(out / COMPOSE))} up --build")
