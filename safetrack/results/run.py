"""One run from its scenario to its results, and the folder that keeps them."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar, overload

import msgspec

from safetrack.preparing.readiness import made_ready
from safetrack.preparing.wiring import shares_of, wire_up
from safetrack.preparing.workspace import as_played, write_settings
from safetrack.results.summary import Summary, summarise, versions, violated
from safetrack.results.trace import Trace, join, steps_taken
from safetrack.results.trace_file import More, write_trace
from safetrack.results.unknowns import gaps_shown_by
from safetrack.results.whole import PER_STATION, padded, whole_summary, whole_trace
from safetrack.results.wording import figure, headline
from safetrack.running.launcher import Progress, run_processes
from safetrack.running.operator import announced, open_the_desk
from safetrack.running.records import Records
from safetrack.running.wiring import station_folder
from safetrack.scenarios.setup import write_setup
from safetrack_common.errors import InputError, NodeError
from safetrack_common.files import locked, write_bytes
from safetrack_common.node.records import Tampering, parse_tampering
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.stations import StationScenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.stations import AnyDesign, WholeDesign

TRACE, SUMMARY, TAMPERING, REPORT = "trace.csv", "summary.json", "tampering.jsonl", "report.html"
CAPTURE = "capture.pcapng"


class Results:
    """What the run of one link and that of several stations have in common."""

    trace: Trace
    summary: Summary
    scenario: Scenario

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
            write_trace(
                self.trace,
                folder / TRACE,
                [folder / name for name in (SUMMARY, REPORT, CAPTURE)],
                self._more_columns(),
            )
            self._save_the_rest(folder)
            summary = msgspec.json.encode(with_versions(self.summary))
            write_bytes(folder / SUMMARY, msgspec.json.format(summary) + b"\n")

    def _more_columns(self) -> More:
        return {}

    def _save_the_rest(self, folder: Path) -> None:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Run(Results):
    """The results of a run with one link, or of one station."""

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

    @property
    def stations(self) -> "dict[str, Run]":
        """A plant that is not divided is one station, which has no name."""
        return {"": self}

    def _save_the_rest(self, folder: Path) -> None:
        write_setup(folder, self.scenario, self.design)
        write_bytes(folder / TAMPERING, msgspec.json.Encoder().encode_lines(self.tampering))

    def save(self, folder: str | Path) -> None:
        """Writes the run's folder, unless another run is writing there."""
        if isinstance(self.scenario, StationScenario):
            raise InputError("a station's run is a part of the whole plant's. Save that.")
        super().save(folder)


@dataclass(frozen=True, repr=False)
class WholeRun(Results):
    """The results of a run of several stations."""

    trace: Trace
    summary: Summary
    scenario: Scenario
    design: WholeDesign
    stations: dict[str, Run]

    def _more_columns(self) -> More:
        return {
            f"{column}.{name}": padded(getattr(own.trace, column), len(self.trace))
            for column in PER_STATION
            for name, own in self.stations.items()
        }

    def _save_the_rest(self, folder: Path) -> None:
        write_setup(folder, self.scenario, self.design)
        for name, own in self.stations.items():
            write_trace(own.trace, station_folder(folder, name) / TRACE)
            write_bytes(
                station_folder(folder, name) / TAMPERING, msgspec.json.Encoder().encode_lines(own.tampering)
            )


AnyRun = Run | WholeRun
R = TypeVar("R", bound=AnyRun)


def run_from_records(
    scenario: Scenario,
    design: AnyDesign,
    records: list[Records],
    finished: bool = False,
    running: bool = False,
) -> AnyRun:
    """A run from the records of each link.

    It is like `Run.from_records`, but a link that was cut short has not `finished`.
    """
    runs = {
        name: Run.from_records(*share, own, finished and not (own.failure or own.interrupted), running)
        for (name, share), own in zip(shares_of(scenario, design).items(), records, strict=True)
    }
    if not isinstance(design, WholeDesign):
        return runs[""]
    trace = whole_trace(scenario, design, [each.trace for each in runs.values()])
    summary = whole_summary(
        scenario, design, trace, {name: (each.trace, each.summary) for name, each in runs.items()}
    )
    return WholeRun(trace, summary, scenario, design, runs)


def with_versions(summary: Summary) -> Summary:
    return summary if "versions" in summary else summary | {"versions": versions()}


def completed(run: R) -> R:
    """The run, for a caller that has no use for a part of one: what cut it short is raised again."""
    if run.summary["failure"]:
        raise NodeError(run.summary["failure"])
    if run.summary["status"] == "interrupted":
        raise KeyboardInterrupt
    return run


@overload
def play_in_process(
    scenario: Scenario,
    design: Design,
    key: bytes | None = None,
    progress: Progress | None = None,
    out: Path | None = None,
    capture: Path | None = None,
) -> Run: ...
@overload
def play_in_process(
    scenario: Scenario,
    design: AnyDesign,
    key: bytes | None = None,
    progress: Progress | None = None,
    out: Path | None = None,
    capture: Path | None = None,
) -> AnyRun: ...
def play_in_process(
    scenario: Scenario,
    design: AnyDesign,
    key: bytes | None = None,
    progress: Progress | None = None,
    out: Path | None = None,
    capture: Path | None = None,
) -> AnyRun:
    """While it is played, `safetrack setpoint` finds it in `out`. `capture` is a folder for the proxy's capture."""
    # A run over sockets starts sooner without the nodes' code.
    from safetrack.running.in_process import run_in_process

    scenario, design = made_ready(scenario, design)
    wiring = replace(wire_up(scenario, design, key), capture=capture)
    if out is None:
        return _joined(scenario, design, run_in_process(wiring, progress))
    with tempfile.TemporaryDirectory(prefix="safetrack-") as temporary:
        open_the_desk(workspace := Path(temporary))
        with announced(out, workspace, scenario):
            records = run_in_process(wiring, progress, workspace)
        return _joined(as_played(workspace, scenario), design, records)


def play_over_sockets(
    scenario: Scenario,
    design: AnyDesign,
    key: bytes | None = None,
    progress: Progress | None = None,
    watched: Path | None = None,
    out: Path | None = None,
    capture: Path | None = None,
) -> AnyRun:
    """`watched` is the folder for the nodes to work in, where a live page is reading along. `out` is as above."""
    scenario, design = made_ready(scenario, design)
    wiring = replace(wire_up(scenario, design, key, watched is not None), capture=capture)
    with tempfile.TemporaryDirectory(prefix="safetrack-") as temporary:
        workspace = watched or Path(temporary)
        write_settings(workspace, wiring)
        with announced(out, workspace, scenario):
            records = run_processes(workspace, wiring, progress)
        for each in records:
            if each.bad_input:
                raise InputError(each.failure)
        return _joined(as_played(workspace, scenario), design, records, finished=True)


def _joined(scenario: Scenario, design: AnyDesign, records: list[Records], finished: bool = False) -> AnyRun:
    """Joining a long run takes seconds, in which Ctrl-C must not lose its steps."""
    while True:
        try:
            return run_from_records(scenario, design, records, finished)
        except KeyboardInterrupt:
            records = [replace(each, interrupted=True) for each in records]
