"""Neither a full disk nor a lost terminal stops control, loses a run, or keeps a device from its `close()`."""

import errno
import os
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import safetrack
from safetrack.results import run as runs
from safetrack.running.records import lacks_entries
from safetrack_common.node import record_file
from safetrack_common.node.records import parse_rows, plant_row
from support import plants
from support.processes import rows_of, said, script, summary_in

DEVICE = """
from pathlib import Path

class Device:
    def __init__(self, folder, fail_at=None):
        self.folder, self.fail_at, self.steps = Path(folder), fail_at, 0
    def reset(self, state, rng):
        self.state, self.steps = state, 0
    def measure(self):
        return self.state
    def apply(self, applied):
        self.state, self.steps = 0.9 * self.state + 0.5 * applied, self.steps + 1
        assert self.steps != self.fail_at
        # In one piece, and in words that no node uses: they all print to the same pipe.
        print(f"applied {self.steps} " + "x" * 2000 * (self.steps > 5), flush=True)
    def close(self):
        (self.folder / f"closed-{self.steps}").mkdir(exist_ok=True)
"""
SCENARIO = """
steps = 150
[plant]
class = "device.py:Device"
x0 = [0]
[limits]
x = [[-4, 4]]
u = [[-1, 1]]
w = [[-0.01, 0.01]]
[network]
clock = "realtime"
period = 0.005
[[reference]]
start = 0
value = [2]
"""


@pytest.fixture
def device(tmp_path):
    """The steps after which it was closed, but for those of the design's data."""
    script("device.py", DEVICE)
    script("s.toml", SCENARIO.replace("x0 =", f'options = {{folder = "{tmp_path}"}}\nx0 ='))
    return lambda: {int(path.name[7:]) for path in tmp_path.glob("closed-*")} - {5}


def test_the_plant_outlives_its_disk_and_the_gap_is_told(safetrack_nodes):
    nodes = safetrack_nodes(
        plants.scenario(attack=[], steps=300, network__clock="realtime", network__period=0.005), start=False
    )
    nodes.start("proxy")
    nodes.start("plant")
    psutil.Process(nodes.processes["plant"].pid).rlimit(resource.RLIMIT_FSIZE, (5000, 5000))
    nodes.start("controller")
    run = nodes.finish()
    assert run.summary["steps"] == 300
    assert run.summary["unrecorded_steps"] > 250
    assert run.trace.y[-100:][run.trace.measurement_delivery[-100:] == "valid"][-1, 1] != 0
    assert (run.summary["status"], run.safe) == ("incomplete", False)
    output = said("collect", nodes.folder, "--out=out", status=3)
    assert "STEPS ARE MISSING" in output
    assert "no limit was violated" not in output


def test_a_record_catches_up_when_there_is_room_again(tmp_path):
    class Filling:
        def __init__(self, file):
            self.file, self.room, self.close = file, 200, file.close

        def write(self, content):
            if not self.room:
                raise OSError(errno.ENOSPC, "No space left on device")
            self.room -= (count := self.file.write(content[: self.room]))
            return count

    row = plant_row(1, 1)
    record = record_file.RecordFile(tmp_path, row)
    record._file = disk = Filling(record._file)
    for step in range(10):
        record.write(bytes([step]) * row.itemsize)
    assert lacks_entries(tmp_path)  # so that it is known of a node that is killed now
    disk.room = 10_000
    record.close()
    assert [each.tobytes()[-1] for each in parse_rows(record.path.read_bytes(), row)] == list(range(10))
    assert not lacks_entries(tmp_path)


@pytest.mark.parametrize("how", [[], ["--in-process"]])
@pytest.mark.parametrize("terminal", ["closed", "blocked"])
def test_a_lost_terminal_stops_nothing(device, terminal, how):
    safetrack.design("s.toml")
    reading, writing = os.pipe()
    command = [sys.executable, "-m", "safetrack", "run", "s.toml", "--out=out", *how]
    with subprocess.Popen(command, stdout=writing, stderr=writing) as run, open(reading, "rb") as output:
        os.close(writing)
        while b"applied 10 " not in output.readline():
            pass
        if terminal == "closed":
            output.close()
            run.send_signal(signal.SIGHUP)
        while not device():
            with suppress(subprocess.TimeoutExpired):
                assert run.wait(0.05) == 0
        if terminal == "blocked":
            output.read()
    assert run.returncode == 0
    assert device() == {150}
    assert len(rows_of("out/trace.csv")) == 150


@pytest.mark.parametrize("how", [[], ["--in-process"]])
@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGTERM, "failure"])
def test_a_device_is_closed_on_any_exit(device, processes, end, how):
    failing = ["--set=plant.options.fail_at=20"] * (end == "failure")
    run = processes.module("safetrack", "run", "s.toml", "--set=steps=100000", "--out=out", *failing, *how)
    if not failing:
        run.expect("applied 10 ")
        run.send_signal(end)
    assert run.finish() == (3 if failing else 130)
    assert device()
    assert summary_in("out")["steps"] >= 9


def test_a_run_is_kept_elsewhere_when_its_own_disk_is_full(monkeypatch, tmp_path):
    def write_trace(trace, path, *more, write=runs.write_trace):
        if path.parent.name == "out":
            raise safetrack.InputError(f"{path}: cannot write it: No space left on device.")
        write(trace, path, *more)

    monkeypatch.setattr(runs, "write_trace", write_trace)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    output = said("run", "--in-process", "--out=out", status=2)
    folder = output.partition("The whole run is in ")[2].partition(" instead")[0]
    assert Path(folder).parent == tmp_path
    assert len(safetrack.load_run(folder).trace) == 600
