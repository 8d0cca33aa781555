"""`safetrack watch`."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import click
import msgspec
import numpy as np

from plant_node.sensing.sensor_check import SensorFailure
from safetrack.commands.shared import options
from safetrack.commands.shared.outcome import exit_with_status, save_and_tell, write_the_report
from safetrack.commands.shared.terminal import note, progress_bar, say, table
from safetrack.preparing.data import refuse_stations
from safetrack.recording.log_file import LogFile
from safetrack.recording.recorder import is_a_stall
from safetrack.recording.watcher import Observation, Watcher
from safetrack.results.run import REPORT
from safetrack.results.summary import violated
from safetrack.results.watched import WatchRecord, as_run, mark_as_watch, save_without_design
from safetrack.results.wording import headline, summary_rows
from safetrack.running.onlooker import Finding, Onlooker
from safetrack.running.records import Records, read_records
from safetrack.viewing.ending import ending_of, write_ending
from safetrack_common.errors import INTERRUPTED, InputError, NodeError
from safetrack_common.files import locked
from safetrack_common.node.records import Reading
from safetrack_common.node.signal_guard import SignalGuard
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.data import LAYOUT_KEYS
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import show

LOG = "log.csv"
_OFF_TIME = 0.5  # periods. A step that is longer or shorter by more is not the step that the design predicts


@click.command()
@click.argument("source", metavar="SCENARIO")
@options.out("runs/watch")
@options.seed
@options.settings
@click.option("--live", is_flag=True, help="Serves a page that shows the watch as it goes.")
@options.port(0)
@options.with_report
@options.design_file
def watch(
    source: str,
    out: Path,
    seed: int | None,
    settings: Sequence[str],
    live: bool,
    port: int,
    with_report: bool,
    design_file: Path | None,
) -> None:
    """Logs a process under its own controller, and says what the defence would have made of it. It never writes to it.

    It shows each break of the noise bound, each input that the verifier would have refused, and whether the design
    still fits. With no data.file to design from, it only logs.
    """
    scenario = msgspec.structs.replace(options.scenario_from(source, seed, settings), attack=[])
    refuse_stations(scenario)
    if (out / LOG).exists() and (out / LOG).resolve() in [
        Path(each).resolve() for each in scenario.data.files
    ]:
        raise InputError(
            f"{out / LOG} is the scenario's data.file, and would be replaced. Give another --out."
        )
    with locked(out), closing(Watcher(scenario)) as watcher, ExitStack() as stack:
        design = _design_if_any(scenario, source, design_file)
        if design is None:
            scenario = _without_missing_logs(scenario)
        workspace = stack.enter_context(_workspace(scenario, design if live else None, port))
        if live and design is None:
            note("The live page needs a design, so there is none.")
        say(
            f"Watching for {scenario.steps:,} steps. Nothing is written to the plant, and Ctrl-C keeps the log."
        )
        records, sensor_failed = _watch(scenario, design, watcher, workspace, out)
        if design is not None:
            run = as_run(scenario, design, records, sensor_failed)
            write_ending(workspace, ending_of(run.summary))
            save_and_tell(run, out, with_report)
            _tell_of_the_log(scenario, out)
            exit_with_status(run)
        summary = save_without_design(out, scenario, watcher, records, sensor_failed)
        table(headline(summary), None, summary_rows([summary]))
        _tell_of_the_log(scenario, out)
        if with_report:
            write_the_report([out], out / REPORT)
    if records.failure:
        raise NodeError(records.failure)
    sys.exit(INTERRUPTED if records.interrupted else int(violated(summary)))


def _design_if_any(scenario: Scenario, source: str, file: Path | None) -> Design | None:
    """The design, if there is one.

    It is made only from a log, since any other data would come from moving the plant.
    """
    missing = [name for name in scenario.data.files if not Path(name).exists()]
    if file is None and (missing or not scenario.data.files):
        note(f"There is no {missing[0] if missing else 'data.file'} to design from, so this only logs.")
        return None
    try:
        return options.design_from(scenario, source, file)
    except InputError as error:
        if file is not None:
            raise
        note(f"data.file gives no design, so this only logs. {error}")
        return None


def _without_missing_logs(scenario: Scenario) -> Scenario:
    """A run's folder keeps a copy of each file that its scenario names."""
    found = [name for name in scenario.data.files if Path(name).is_file()]
    return msgspec.structs.replace(scenario, data=msgspec.structs.replace(scenario.data, file=found or None))


@contextmanager
def _workspace(scenario: Scenario, design_to_show: Design | None, port: int) -> Iterator[Path]:
    """Where the records go: with a design to show, the folder that a live page reads."""
    if design_to_show is None:
        with tempfile.TemporaryDirectory(prefix="safetrack-") as folder:
            yield Path(folder)
        return
    from safetrack.viewing.live import live_page  # slow to import

    # The set is what judges a watch, and the training of another detector would move a plug-in.
    defence = msgspec.structs.replace(scenario.defence, detector="set", detector_options={}, threshold=None)
    defence = msgspec.structs.replace(defence, false_alarm_rate=None)
    with live_page(msgspec.structs.replace(scenario, defence=defence), design_to_show, port) as page:
        mark_as_watch(page.workspace)
        say(f"Live page: {page.address}")
        yield page.workspace


def _watch(
    scenario: Scenario, design: Design | None, watcher: Watcher, workspace: Path, out: Path
) -> tuple[Records, bool]:
    """Returns the records, and whether a sensor failed."""
    log, onlooker = LogFile(out / LOG, scenario, "w"), None
    failure, interrupted, trajectory = None, False, 1
    try:
        with (
            progress_bar("Steps", scenario.steps) as progress,
            SignalGuard(scenario.network.realtime) as guard,
            closing(log),
            WatchRecord(workspace, scenario) as record,
        ):
            for k, seen in enumerate(watcher.observations()):
                sample, finding = seen.sample, Finding()
                if not k:
                    _keep_the_earlier_log(out / LOG)
                if sample.quality is not Reading.GOOD or is_a_stall(seen.overrun, watcher.period):
                    trajectory += 1
                if sample.quality is not Reading.GOOD or seen.overrun > _OFF_TIME * watcher.period:
                    onlooker = None
                if sample.quality is Reading.GOOD:
                    driving = np.append(seen.applied, sample.disturbances)
                    log.write(trajectory, k * scenario.step_seconds, sample.values, driving)
                    if design is not None:
                        onlooker = onlooker or Onlooker(design, scenario.defence.agreement)
                        finding = onlooker.judge(sample, seen.applied)
                record.note(k, seen, finding)
                _tell(k, seen, finding)
                guard.do(partial(progress, k + 1))
    except KeyboardInterrupt:
        interrupted = True
    except (InputError, NodeError) as error:
        failure = error
    records = read_records(workspace)
    if not records.plant:  # there is nothing to keep, so an earlier watch stays
        raise failure or KeyboardInterrupt
    ending = replace(records, failure=str(failure) if failure else None, interrupted=interrupted)
    return ending, isinstance(failure, SensorFailure)


def _keep_the_earlier_log(path: Path) -> None:
    """Unlike a run, a watch cannot be played again."""
    if path.exists():
        kept = next(each for n in count(1) if not (each := path.with_name(f"log-{n}.csv")).exists())
        path.rename(kept)
        note(f"The earlier log is now {kept}")


def _tell(k: int, seen: Observation, finding: Finding) -> None:
    if finding.broke_the_bound:
        assert finding.misfit is not None
        cause = f"is {finding.misfit:.3g} times the noise bound from its prediction"
        if finding.misfit <= 1:
            cause = "came with a measured disturbance outside limits.d"
        say(f"Step {k}: a break. The reading {show(seen.sample.values)} {cause}.")
    if finding.refused:
        say(f"Step {k}: the verifier would have refused the input {show(seen.applied)}.")


def _tell_of_the_log(scenario: Scenario, out: Path) -> None:
    say(f"The log is {out / LOG}. To design from it, name it in data.file.")
    if stale := [f"data.{key}" for key in LAYOUT_KEYS if getattr(scenario.data, key) is not None]:
        say(f"With this log, leave out {', '.join(stale)}, which describe another.")
