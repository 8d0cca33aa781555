"""A watch as a run. The user's own controller takes the network's place, and each step has the usual records."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from safetrack.recording.watcher import Observation, Watcher
from safetrack.results.run import REPORT, SUMMARY, TAMPERING, TRACE, Run, with_versions
from safetrack.results.summary import FORMAT, VERSION, Summary, status_of
from safetrack.results.trace import Trace, join
from safetrack.results.trace_file import write_trace
from safetrack.running.onlooker import Finding
from safetrack.running.records import Records
from safetrack.scenarios.setup import SCENARIO, SETUP, write_scenario
from safetrack_common.files import write_bytes
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.record_file import RecordFile, Writing
from safetrack_common.node.records import NOTHING, Delivery, Reading, controller_row, plant_row
from safetrack_common.node.settings import DESIGN
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.tolerances import TRUSTED_BREAKS

_MARK = "watching"  # an empty file in the workspace
_ENOUGH = 30  # judged steps. Fewer with no break say nothing for a design
# A change at the end of a long watch must not drown in the steps before it. One upset of the process causes fewer.
_LATELY, _BREAKS_LATELY = 200, 20


def mark_as_watch(workspace: Path) -> None:
    write_bytes(workspace / _MARK, b"")


def is_watch(workspace: Path) -> bool:
    return (workspace / _MARK).exists()


class WatchRecord(ExitStack):
    """Writes the three nodes' records, so that the live page and the trace read a watch as they do a run."""

    def __init__(self, workspace: Path, scenario: Scenario) -> None:
        super().__init__()
        self._rows = {"plant": plant_row(*scenario.sizes), "controller": controller_row(*scenario.sizes)}
        writing = Writing.BESIDE if scenario.network.realtime else Writing.IN_STEP
        self._files = {
            node: self.enter_context(closing(RecordFile(workspace / node, self._rows.get(node), writing)))
            for node in ("proxy", "controller", "plant")
        }

    def note(self, k: int, seen: Observation, finding: Finding) -> None:
        sample, lost, broke = seen.sample, seen.sample.quality is Reading.LOST, finding.broke_the_bound
        passed = {None: None, False: Delivery.VALID, True: Delivery.REJECTED}[finding.refused]
        self._write(
            "controller", k=k, delivery=Delivery.MISSING if lost else Delivery.VALID, alarm=bool(broke),
            score=finding.misfit, y=sample.values if sample.quality is Reading.GOOD else None,
        )  # fmt: skip
        self._write(
            "plant", k=k, mode=PlantMode.NETWORK, delivery=passed, left_model=broke, time=seen.began,
            reading=sample.quality, input_lost=lost, x=sample.values, u=seen.applied, d=sample.disturbances,
        )  # fmt: skip

    def _write(self, node: str, **values: object) -> None:
        row = np.full(self._rows[node].itemsize // 8, NOTHING, "<f8").view(self._rows[node])
        for name, value in values.items():
            if value is not None:
                row[name] = value
        self._files[node].write(row.tobytes())


def verdict(trace: Trace) -> Summary:
    """Whether the design still fits. It may have as large a share of breaks as a trusted one has on its own log."""
    trace = trace.bare()
    judged, breaks = int((trace.left_model >= 0).sum()), int((trace.left_model == 1).sum())
    refused = int((trace.actuation_delivery == Delivery.REJECTED).sum())
    fits: bool | None = breaks <= TRUSTED_BREAKS * judged
    counted = f"{breaks:,} of the {judged:,} steps that were judged broke the noise bound"
    lately = int(trace.left_model[trace.left_model >= 0][-_LATELY:].sum())
    if fits and lately > _BREAKS_LATELY:
        fits, counted = False, f"{lately} of the last {_LATELY} steps broke the noise bound"
    if not fits and breaks > 1:
        sentence = f"A NEW DESIGN IS DUE: {counted}. Add the watch's log to data.file, and design again."
    elif not fits or judged < _ENOUGH:
        fits, sentence = None, f"It is too early to tell whether the design fits: {counted}."
    else:
        sentence = f"The design still fits, as far as the process moved: {counted}."
    return {
        "judged_steps": judged,
        "breaks": breaks,
        "refused_inputs": refused,
        "fits": fits,
        "sentence": sentence,
    }


def as_run(scenario: Scenario, design: Design, records: Records, sensor_failed: bool) -> Run:
    run = Run.from_records(scenario, design, records)
    no_defence = {"mode": "watch", "guaranteed": False, "missed_deadlines": 0, "rest_warning": None}
    own = {"sensor_failed": sensor_failed, "watch": verdict(run.trace)}
    return replace(run, summary=run.summary | no_defence | own)


def save_without_design(
    folder: Path, scenario: Scenario, watcher: Watcher, records: Records, sensor_failed: bool
) -> Summary:
    """As much of a run's folder as the limits alone can tell."""
    trace = join(scenario, records.plant, records.controller, [])
    sentence = "There was no design, so nothing was judged but the limits."
    summary = {
        "format": FORMAT,
        "version": VERSION,
        "name": scenario.name,
        "seed": scenario.seed,
        "mode": "watch",
        "status": status_of(records, len(trace), scenario.steps),
        "failure": records.failure,
        "steps": len(trace),
        "planned_steps": scenario.steps,
        "state_violations": int((trace.measured & ~watcher.measured.holds(trace.x)).sum()),
        "input_violations": int((trace.measured & ~watcher.inputs.holds(trace.u)).sum()),
        "bridged_steps": int((trace.reading == Reading.LOST).sum()),
        "sensor_failed": sensor_failed,
        "attacks": [],
        "watch": verdict(trace) | {"breaks": None, "refused_inputs": None, "sentence": sentence},
    }
    outdated = [folder / name for name in (SUMMARY, REPORT, TAMPERING, f"{SETUP}/{DESIGN}")]
    write_trace(trace, folder / TRACE, outdates=outdated)
    write_scenario(folder / SETUP / SCENARIO, scenario)
    write_bytes(folder / SUMMARY, msgspec.json.format(msgspec.json.encode(with_versions(summary))) + b"\n")
    return summary
