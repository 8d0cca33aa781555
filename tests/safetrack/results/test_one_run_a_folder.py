"""A folder holds one whole run."""

import csv
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import safetrack
from safetrack.results import run as runs
from safetrack_common import files
from support import plants
from support.processes import PROJECT, said, script

STALL = "import threading\ndef measurement(message):\n    print('stalled', flush=True)\n    threading.Event().wait()"


@pytest.fixture(autouse=True)
def no_patience(monkeypatch):
    monkeypatch.setattr(files, "_PATIENCE", 0)


def test_a_second_run_is_refused_until_the_first_has_ended_even_by_force(processes):
    first = processes.module("safetrack", "run", "--in-process", "--script", script("stall.py", STALL))
    first.expect("stalled")
    refusal = said("run", "--in-process", status=2)
    assert "another safetrack is writing" in refusal
    assert "Steps" not in refusal
    with pytest.raises(safetrack.InputError, match="another safetrack"):
        plants.run(steps=5).save("runs/latest")
    first.kill()
    first.wait()
    said("run", "--in-process", "--set=steps=5")
    assert not Path("runs/latest", files.LOCK).exists()


def test_threads_and_exports_respect_the_lock():
    run = plants.run(steps=5)
    run.save("run")
    with files.locked(Path("out")), ThreadPoolExecutor(1) as other:
        assert "another safetrack" in str(other.submit(run.save, "out").exception())
        other.submit(said, "export", "run", "--out=out", status=2).result()


@pytest.mark.parametrize("other", [{"defence__mode": "none"}, {"seed": 1}])
def test_a_trace_that_is_not_its_summarys_is_detected(other):
    plants.run("siege").save("out")
    plants.run("siege", **other).save("other")
    shutil.copy("other/trace.csv", "out")
    with pytest.raises(safetrack.InputError, match="not of the same run"):
        safetrack.load_run("out")
    assert "not of the same run" in said("export", "out", status=2)
    assert "not of the same run" in said("report", "out")


def test_it_is_detected_in_a_run_of_an_earlier_version():
    shutil.copytree(PROJECT / "tests/stored/v1/projected", "out")
    trace = safetrack.load_run("out").trace
    trace.x[-1] = 1000
    runs.write_trace(trace, Path("out/trace.csv"))
    with pytest.raises(safetrack.InputError, match="not of the same run"):
        safetrack.load_run("out")


@pytest.mark.parametrize("name", ["cstr", "rescaled"])
def test_a_trace_that_a_spreadsheet_rounded_is_still_its_summarys(name):
    plants.run(name).save("out")
    rows = list(csv.reader(Path("out/trace.csv").read_text().splitlines()))
    rounded = [[f"{float(cell):.9g}" if "." in cell else cell for cell in row] for row in rows]
    Path("out/trace.csv").write_text(
        "sep=;\r\n" + "\r\n".join(";".join(row).replace(".", ",") for row in rounded)
    )
    assert safetrack.load_run("out").safe


def test_a_save_that_dies_never_leaves_its_trace_beside_the_earlier_summary(monkeypatch):
    def write_and_die(*arguments, write=runs.write_trace, **keys):
        write(*arguments, **keys)
        raise KeyboardInterrupt

    plants.run(steps=5).save("out")
    monkeypatch.setattr(runs, "write_trace", write_and_die)
    with pytest.raises(KeyboardInterrupt):
        plants.run(steps=6).save("out")
    assert not Path("out/summary.json").exists()


def test_a_damaged_record_of_the_attacks_is_detected():
    plants.run(steps=70).save("out")
    listed = Path("out/tampering.jsonl").read_text()
    Path("out/tampering.jsonl").write_text(listed, "utf-16")
    assert len(safetrack.load_run("out").tampering) == 10
    Path("out/tampering.jsonl").write_text(listed[:-5])
    with pytest.raises(safetrack.InputError, match="does not agree"):
        safetrack.load_run("out")
