"""`safetrack collect`."""

import time
from contextlib import suppress
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.outcome import exit_with_status, save_and_tell
from safetrack.preparing import workspace as workspaces
from safetrack.results.run import Run
from safetrack.running.records import read_failure, read_records, steps_recorded
from safetrack_common.errors import InputError
from safetrack_common.files import locked
from safetrack_common.node.record_file import INCOMPLETE
from safetrack_common.node.records import RECORD, plant_row
from safetrack_common.scenario.schema import Scenario

_LOOK_EVERY = 0.2  # seconds; files on another container's volume give no signal


@click.command()
@options.workspace
@options.out("runs/latest")
@click.option("--wait", is_flag=True, help="Waits for the run to end, or for Ctrl-C.")
@options.with_report
def collect(workspace: Path, out: Path, wait: bool, with_report: bool) -> None:
    """Joins the nodes' records in DIR into trace.csv and summary.json."""
    scenario, design = workspaces.open_workspace(workspace)
    if wait:
        with suppress(KeyboardInterrupt):
            _wait_for_the_end(workspace, scenario)
    records = read_records(workspace)
    if not records.plant:
        record = workspace / "plant" / RECORD
        raise InputError(records.failure or f"{record}: the plant has recorded no step, so there is no run.")
    played = Run.from_records(workspaces.as_played(workspace, scenario), design, records)
    with locked(out):
        save_and_tell(played, out, with_report)
    exit_with_status(played)


def _wait_for_the_end(workspace: Path, scenario: Scenario) -> None:
    row_size, over = plant_row(*scenario.sizes).itemsize, False
    while not over:
        over = (
            steps_recorded(workspace / "plant", row_size) >= scenario.steps
            or (workspace / "plant" / INCOMPLETE).exists()
            or bool(read_failure(workspace)[0])
        )
        time.sleep(_LOOK_EVERY)  # after the end too, for the other nodes' last entries
