"""One run from its scenario to its results, and the folder that keeps them."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from safetrack.preparing.readiness import made_ready
from safetrack.preparing.settings import split_scenario
from safetrack.preparing.workspace import as_played, write_settings
from safetrack.results.summary import Summary, summarise, versions, violated
from safetrack.results.trace import Trace, join, steps_taken
from safetrack.results.trace_file import write_trace
from safetrack.results.unknowns import gaps_shown_by
from safetrack.results.wording import figure, headline
from safetrack.running.launcher import Progress, run_processes
from safetrack.running.records import Records
from safetrack.scenarios.setup import write_setup
from safetrack_common.errors import InputError, NodeError
from safetrack_common.files import locked, write_bytes
from safetrack_common.network.keys import new_key
from safetrack_common.node.records import Tampering, parse_tampering, plant_row
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design

TRACE, SUMMARY, TAMPERING, REPORT = "trace.csv", "summary.json", "tampering.jsonl", "report.html"


@dataclass(frozen=True, repr=False)
class Run:
    """The results of a run."""

    trace: Trace
    summary: Summary
    scenario: Scenario
    design: Design
    tampering: list[Tampering]

    @classmethod
    def from_records(
        cls,
        scenario: Scenario,
        design: Design,
        records: Records,
        finished: bool = False,
        running: bool = False,
    ) -> "Run":
        """`finished` says that the plant is known to have taken every step, whatever its record holds.

        While the nodes are `running`, a record that trails another has no gap for that.
        """
        tampering, end = parse_tampering(records.proxy), None
        if finished:
            end = scenario.steps
        elif running:
            end = steps_taken(scenario, records.plant, b"")
        all_tampering = "proxy" not in records.incomplete
        trace = join(scenario, records.plant, records.controller, tampering, None, end, all_tampering)
        gaps = gaps_shown_by(trace) - {"controller"} if running else gaps_shown_by(trace)
        records = replace(records, incomplete=records.incomplete | gaps)
        return cls(trace, summarise(scenario, design, trace, tampering, records), scenario, design, tampering)

    def __repr__(self) -> str:
        error = figure(self.summary.get("tracking_error"))
        return f"<Run {headline(self.summary)}; {len(self.trace):,} steps, tracking error {error}>"

    @property
    def safe(self) -> bool:
        """Whether every step that was played is on record and within the limits, and nothing failed."""
        summary = self.summary
        on_record = len(self.trace) > 0 and "plant" not in summary.get("incomplete_records", ())
        return on_record and not (violated(summary) or summary.get("sensor_failed") or summary.get("failure"))

    def save(self, folder: str | Path) -> None:
        """Writes the run's folder, unless another run is writing there."""
        folder = Path(folder)
        with locked(folder):
            # An earlier summary goes before its trace does, and ours comes last: a folder that has one is whole.
            write_trace(self.trace, folder / TRACE, outdates=[folder / SUMMARY, folder / REPORT])
            write_setup(folder, self.scenario, self.design)
            write_bytes(folder / TAMPERING, msgspec.json.Encoder().encode_lines(self.tampering))
            summary = msgspec.json.encode(with_versions(self.summary))
            write_bytes(folder / SUMMARY, msgspec.json.format(summary) + b"\n")


def with_versions(summary: Summary) -> Summary:
    return summary if "versions" in summary else summary | {"versions": versions()}


def completed(run: Run) -> Run:
    """The run, for a caller that has no use for a part of one: what cut it short is raised again."""
    if run.summary["failure"]:
        raise NodeError(run.summary["failure"])
    if run.summary["status"] == "interrupted":
        raise KeyboardInterrupt
    return run


def play_in_process(
    scenario: Scenario, design: Design, key: bytes | None = None, progress: Progress | None = None
) -> Run:
    # A run over sockets starts sooner without the nodes' code.
    from safetrack.running.in_process import run_in_process

    scenario, design = made_ready(scenario, design)
    key = (key or new_key()) if scenario.network.auth else None
    return _joined(scenario, design, run_in_process(split_scenario(scenario, design), design, key, progress))


def play_over_sockets(
    scenario: Scenario,
    design: Design,
    key: bytes | None = None,
    progress: Progress | None = None,
    watched: Path | None = None,
) -> Run:
    """`watched` is the folder for the nodes to work in, where a live page is reading along."""
    scenario, design = made_ready(scenario, design)
    settings = split_scenario(scenario, design, watched is not None)
    with tempfile.TemporaryDirectory(prefix="safetrack-") as temporary:
        workspace = watched or Path(temporary)
        write_settings(workspace, settings, design, key)
        records = run_processes(workspace, plant_row(*scenario.sizes).itemsize, progress)
        if records.bad_input:
            raise InputError(records.failure)
        finished = not (records.failure or records.interrupted)
        return _joined(as_played(workspace, scenario), design, records, finished)


def _joined(scenario: Scenario, design: Design, records: Records, finished: bool = False) -> Run:
    """Joining a long run takes seconds, in which Ctrl-C must not lose its steps."""
    while True:
        try:
            return Run.from_records(scenario, design, records, finished)
        except KeyboardInterrupt:
            records = replace(records, interrupted=True)
