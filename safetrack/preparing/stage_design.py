"""The design for a stage of a recording. For a device it is made by another process, so that it delays no step.

That process is `python -m safetrack.preparing.stage_design FOLDER`.
"""

import os
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from safetrack.logs.samples import Samples, Stretch
from safetrack.preparing.designs import design_for, problem_of
from safetrack_common.errors import InputError
from safetrack_common.scenario.reading import read_scenario, to_toml
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.design import Design, load_design
from safetrack_common.sets.evidence import Evidence

_MARGIN = 1.5  # in place of data.margin: beyond the log, errors grow


def stage_design(scenario: Scenario, stretches: list[Stretch], evidence: Evidence) -> Design | None:
    stretches = [replace(each, inputs=each.inputs[:, : scenario.m + scenario.q]) for each in stretches]
    data: list[Stretch] | Samples = stretches
    if not scenario.by_outputs:
        parts = ((each.outputs[:-1], each.inputs[:-1], each.outputs[1:]) for each in stretches)
        states, driving, following = (np.vstack(part) for part in zip(*parts, strict=True))
        data = Samples(states, driving, following)
    with suppress(InputError):
        problem = problem_of(structs.replace(scenario, defence=DefenceTable(equilibria=1)), data)
        noise = None if scenario.by_outputs else problem.noise
        design, _ = design_for(
            replace(problem, noise=noise, margin=_MARGIN, extrapolate=False, widened=evidence)
        )
        return design if design.keeps_to_evidence else None
    return None


class StageDesigner:
    """Calling it begins a design. With `apart`, the result comes later, and `close` ends the work on it."""

    def __init__(self, scenario: Scenario, apart: bool) -> None:
        self._scenario, self._apart = scenario, apart
        self._closed, self._threads = threading.Event(), list[threading.Thread]()

    def __call__(self, stretches: list[Stretch], evidence: Evidence) -> "Future[Design | None]":
        future: Future[Design | None] = Future()
        if self._apart:
            self._threads.append(threading.Thread(target=self._wait_for, args=(future, stretches, evidence)))
            self._threads[-1].start()
        else:
            future.set_result(stage_design(self._scenario, stretches, evidence))
        return future

    def close(self) -> None:
        self._closed.set()
        for thread in self._threads:
            thread.join()

    def _wait_for(
        self, future: "Future[Design | None]", stretches: list[Stretch], evidence: Evidence
    ) -> None:
        design = None
        try:
            with suppress(InputError, OSError), tempfile.TemporaryDirectory(prefix="safetrack-") as folder:
                _write_task(Path(folder), self._scenario, stretches, evidence)
                command, silent = [sys.executable, "-P", "-m", __spec__.name, folder], subprocess.DEVNULL
                with subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent) as process:
                    while process.poll() is None and not self._closed.wait(0.05):
                        pass
                    process.kill()
                design = load_design(Path(folder) / "design.json")
        finally:
            future.set_result(design)


def _write_task(folder: Path, scenario: Scenario, stretches: list[Stretch], evidence: Evidence) -> None:
    (folder / "scenario.toml").write_bytes(to_toml(scenario))
    np.savez(
        folder / "rows.npz",
        outputs=np.vstack([each.outputs for each in stretches]),
        driving=np.vstack([each.inputs for each in stretches]),
        ends=np.cumsum([len(each.outputs) for each in stretches])[:-1],
        measured=evidence.measured,
        inputs=evidence.inputs,
    )


def _do_task(folder: Path) -> None:
    if hasattr(os, "nice"):
        os.nice(5)
    rows = np.load(folder / "rows.npz", allow_pickle=False)
    parts = zip(np.split(rows["outputs"], rows["ends"]), np.split(rows["driving"], rows["ends"]), strict=True)
    evidence = Evidence(rows["measured"], rows["inputs"], binding=True)
    if design := stage_design(
        read_scenario(folder / "scenario.toml"), [Stretch(*part) for part in parts], evidence
    ):
        design.save(folder / "design.json")


if __name__ == "__main__":
    _do_task(Path(sys.argv[1]))
