"""`safetrack setpoint`."""

from collections.abc import Sequence
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.terminal import say
from safetrack.running.operator import RUNNING, Desk, announced_desk
from safetrack.scenarios.setup import SCENARIO, SETUP
from safetrack_common.errors import InputError
from safetrack_common.scenario.reading import read_scenario
from safetrack_common.sets.polytopes import show


@click.command(context_settings={"ignore_unknown_options": True})  # so that a value may be negative
@options.workspace
@click.argument("values", nargs=-1, required=True, type=float, metavar="VALUE...")
def setpoint(workspace: Path, values: Sequence[float]) -> None:
    """Changes the reference of the run that is going on in DIR, for the rest of that run.

    DIR is the --out of `safetrack run` or of `safetrack prepare`. Give a value for each state or output.
    """
    if (workspace / RUNNING).exists():
        desk = announced_desk(workspace)
    elif (workspace / "controller").is_dir():
        desk = Desk.of(workspace, read_scenario(workspace / SETUP / SCENARIO))
    else:
        raise InputError(f"no run is going on in {workspace}. Give the --out of one that is.")
    step = desk.change(values)
    say(f"The set-point is {show(list(values))} from step {step} on.")
