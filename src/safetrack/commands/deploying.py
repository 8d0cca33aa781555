"""The commands around nodes that are started one by one, on other hosts or in containers."""

import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from common.briefs import DESIGN
from common.errors import InputError
from common.keys import new_key, write_key
from common.records import RECORD, plant_row
from safetrack import stage as stages
from safetrack.commands import options
from safetrack.commands.running import keep, leave
from safetrack.commands.terminal import say
from safetrack.records import read_failure, read_records
from safetrack.runs import Run
from safetrack.setup import SETUP

Stage = Annotated[Path, Argument(metavar="DIR", help="The folder that `safetrack prepare` wrote.")]

_LOOK_EVERY = 0.2  # seconds; files on another container's volume give no signal


class Auth(StrEnum):
    TRUE = "true"
    FALSE = "false"
    SCENARIO = "scenario"


def keygen(
    out: Annotated[Path, Option(metavar="FILE", help="The file for the key.")] = Path("shared.key"),
) -> None:
    """Writes a new key for plant and controller to share, readable by you alone."""
    if out.exists():
        raise InputError(f"{out} exists already. Remove it first, if you mean to replace that key.")
    write_key(out, new_key())
    say(f"Wrote {out}. Give it to the plant and the controller, and to nobody else.")


def prepare(
    source: options.Source = "cstr",
    out: Annotated[Path, Option(metavar="DIR", help="Where the nodes' folders go.")] = Path("runs/stage"),
    seed: options.Seed = None,
    settings: options.Settings = None,
    scripts: options.Scripts = None,
    live: Annotated[bool, Option("--live", help="Lets `safetrack monitor` start and stop attacks.")] = False,
    auth: Annotated[Auth, Option(help="Sets network.auth, or leaves it to the scenario.")] = Auth.SCENARIO,
    design_file: options.DesignFile = None,
    key_file: options.KeyFile = None,
    force: Annotated[bool, Option("--force", help="Discards the records of an earlier run there.")] = False,
) -> None:
    """Designs, and writes a folder for each node with only what that node may know."""
    if auth is not Auth.SCENARIO:
        settings = [*(settings or ()), f"network.auth={auth}"]
    scenario = options.scenario_from(source, seed, settings, scripts)
    key = options.key_from(key_file, scenario)
    if (out / "plant" / RECORD).exists() and not force:
        raise InputError(f"{out} holds an earlier run. Keep it with `safetrack collect`, then add --force.")
    design = options.design_from(scenario, source, design_file, out / SETUP / DESIGN)
    stages.prepare(out, scenario, design, key, live)
    say(f"Prepared {out}/plant, {out}/proxy and {out}/controller.")


def monitor(
    stage: Stage,
    host: Annotated[str, Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 is any free one.")] = 8050,
    managed: Annotated[bool, Option("--managed", hidden=True)] = False,
) -> None:
    """Serves the live page of a prepared run."""
    from safetrack.viewing.server import serve

    serve(stage, host, port, managed)


def collect(
    stage: Stage,
    out: options.Out = Path("runs/latest"),
    wait: Annotated[bool, Option("--wait", help="Waits for the run to end, or for Ctrl-C.")] = False,
    with_report: Annotated[bool, Option("--report", help="Writes report.html too.")] = False,
) -> None:
    """Joins the nodes' records into trace.csv and summary.json."""
    scenario, design = stages.open_stage(stage)
    record, whole = stage / "plant" / RECORD, scenario.steps * plant_row(scenario.n, scenario.m).itemsize
    with suppress(KeyboardInterrupt):
        while (
            wait and not read_failure(stage)[0] and not (record.exists() and record.stat().st_size >= whole)
        ):
            time.sleep(_LOOK_EVERY)
    records = read_records(stage)
    if not records.plant:
        raise InputError(records.failure or f"{record}: the plant has recorded no step, so there is no run.")
    played = Run.from_records(stages.as_played(stage, scenario), design, records)
    keep(played, out, with_report)
    leave(played)
