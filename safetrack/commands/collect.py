"""`safetrack collect`."""

import time
from contextlib import suppress
from pathlib import Path

import click

from safetrack.commands.shared import options
from safetrack.commands.shared.outcome import exit_with_status, save_and_tell
from safetrack.preparing import workspace as workspaces
from safetrack.results.run import run_from_records
from safetrack.running.records import read_failure, read_records, steps_recorded
from safetrack.running.wiring import station_folder
from safetrack_common.errors import InputError
from safetrack_common.files import locked
from safetrack_common.node.record_file import INCOMPLETE
from safetrack_common.node.records import RECORD, plant_row
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.stations import AnyDesign, designs_in

_LOOK_EVERY = 0.2  # seconds; files on another container's volume give no signal
_STRAGGLERS = 5.0  # seconds for which the other stations' last steps are awaited


@click.command()
@options.workspace
@options.out("runs/latest")
@click.option("--wait", is_flag=True, help="Waits for the run to end, or for Ctrl-C.")
@options.with_report
def collect(workspace: Path, out: Path, wait: bool, with_report: bool) -> None:
    """Joins the nodes' records in DIR into trace.csv and summary.json."""
    scenario, design = workspaces.open_any_workspace(workspace)
    names = workspaces.station_names(scenario)
    if wait:
        with suppress(KeyboardInterrupt):
            _wait_for_the_end(workspace, scenario, design)
    records = [read_records(workspace, name) for name in names]
    if not any(each.plant for each in records):
        record = station_folder(workspace, names[0]) / "plant" / RECORD
        failure = next((each.failure for each in records if each.failure), None)
        raise InputError(failure or f"{record}: the plant has recorded no step, so there is no run.")
    played = run_from_records(workspaces.as_played(workspace, scenario), design, records)
    with locked(out):
        save_and_tell(played, out, with_report)
    exit_with_status(played)


def _wait_for_the_end(workspace: Path, scenario: Scenario, design: AnyDesign) -> None:
    """In real time a station may die without a word, so the end of any other is the end of the run."""

    def progress(name: str, own: Design) -> tuple[bool, bool]:
        plant = station_folder(workspace, name) / "plant"
        finished = steps_recorded(plant, plant_row(*own.sizes).itemsize) >= scenario.steps
        return finished, (plant / INCOMPLETE).exists() or bool(read_failure(workspace, name)[0])

    over = False
    while not over:
        finished, failed = zip(*(progress(*each) for each in designs_in(design).items()), strict=True)
        over = any(finished) or (all if scenario.network.realtime else any)(failed)
        time.sleep(_LOOK_EVERY)  # after the end too, for the other nodes' last entries
    deadline = time.monotonic() + _STRAGGLERS
    while time.monotonic() < deadline and not all(
        any(progress(*each)) for each in designs_in(design).items()
    ):
        time.sleep(_LOOK_EVERY)
