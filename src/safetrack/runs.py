"""One run from its scenario to its results, and the folder that keeps them."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import msgspec

from common.design import Design
from common.errors import InputError
from common.files import read_bytes, write_bytes
from common.keys import new_key
from common.records import Tampering, parse_tampering, plant_row
from common.scenario import Scenario
from common.scenario_file import to_toml, with_paths
from safetrack.briefing import Briefs, write_briefs
from safetrack.direct import Progress, run_direct
from safetrack.launcher import run_processes
from safetrack.records import Records
from safetrack.summary import Summary, summarise, versions
from safetrack.trace import Trace, join, write_trace

TRACE, SUMMARY, SCENARIO, DESIGN, TAMPERING = (
    "trace.csv",
    "summary.json",
    "scenario.toml",
    "design.json",
    "tampering.jsonl",
)


@dataclass(frozen=True)
class Run:
    """The results of a run."""

    trace: Trace
    summary: Summary
    scenario: Scenario
    design: Design
    tampering: list[Tampering]

    @classmethod
    def from_records(cls, scenario: Scenario, design: Design, records: Records) -> "Run":
        tampering = parse_tampering(records.proxy)
        trace = join(scenario, records.plant, records.controller, tampering)
        return cls(trace, summarise(scenario, design, trace, tampering, records), scenario, design, tampering)

    @property
    def safe(self) -> bool:
        return not (self.summary["state_violations"] or self.summary["input_violations"])

    def save(self, folder: str | Path) -> None:
        """Writes the run's folder. The summary goes last, so a folder that has one is whole."""
        folder = Path(folder)
        scenario, files = gather_files(self.scenario)
        write_trace(self.trace, folder / TRACE)
        for stale in (SUMMARY, "report.html"):
            (folder / stale).unlink(missing_ok=True)
        write_files(folder, files)
        write_bytes(folder / SCENARIO, to_toml(scenario))
        self.design.save(folder / DESIGN)
        write_bytes(folder / TAMPERING, msgspec.json.Encoder().encode_lines(self.tampering))
        summary = self.summary | {"versions": versions()}
        write_bytes(folder / SUMMARY, msgspec.json.format(msgspec.json.encode(summary)) + b"\n")


def gather_files(scenario: Scenario) -> tuple[Scenario, dict[str, bytes]]:
    """The scenario with the files that it names moved under `inputs/`, and their content by new name."""
    files: dict[str, bytes] = {}

    def move(path: str) -> str:
        content, name = read_bytes(Path(path)), f"inputs/{Path(path).name}"
        if files.get(name, content) != content:
            name = f"inputs/{len(files)}/{Path(path).name}"
        files[name] = content
        return name

    return with_paths(scenario, move), files


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        write_bytes(folder / name, content)


def play(
    scenario: Scenario,
    design: Design,
    briefs: Briefs,
    in_process: bool,
    key: bytes | None = None,
    progress: Progress | None = None,
) -> Run:
    key = (key or new_key()) if scenario.network.auth else None
    if in_process:
        return Run.from_records(scenario, design, run_direct(briefs, design, key, progress))
    with tempfile.TemporaryDirectory(prefix="safetrack-") as stage:
        write_briefs(Path(stage), briefs, design, key)
        records = run_processes(Path(stage), plant_row(scenario.n, scenario.m).itemsize, progress)
    if records.bad_input:
        raise InputError(records.failure)
    return Run.from_records(scenario, design, records)
