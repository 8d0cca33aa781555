"""An operator's set-point reaches the controller, the plant's fallback and the trace."""

import os
from pathlib import Path

import numpy as np
import pytest

import safetrack
from support import plants
from support.processes import said, script


def test_it_replaces_the_schedule_outlives_the_controller_and_is_held_through_a_blackout(safetrack_nodes):
    schedule = [{"start": 0, "value": [0, 0]}, {"start": 10**5, "value": [1, 1]}]
    network = {"clock": "realtime", "period": 0.02}
    keys = {"defence__fallback": "setpoint", "defence__preview": 5, "network": network}
    nodes = safetrack_nodes(plants.scenario(steps=10**6, attack=[], reference=schedule, **keys))
    nodes.wait_for(2)
    step = nodes.setpoint([-3, -6])
    nodes.wait_for(lambda run: (run.trace.setpoint[-1] == [-3, -6]).all())
    nodes.kill("controller")
    nodes.wait_for(lambda run: run.trace.plant_mode[-1] == "local" and abs(run.trace.x[-1, 0] + 3) < 0.2)
    nodes.start("controller")
    nodes.wait_for(lambda run: run.trace.plant_mode[-1] == "network")
    run = nodes.stop()
    assert [(each.start, each.value) for each in run.scenario.reference] == [(0, [0, 0]), (step, [-3, -6])]
    assert run.trace.r[step - 1 : step + 1].tolist() == [[0, 0], [-3, -6]]
    assert run.trace.setpoint[-1].tolist() == [-3, -6]


def test_each_station_gets_its_share(safetrack_nodes):
    nodes = safetrack_nodes(safetrack.load_scenario("platoon", {"attack": []}))
    values = (0.9 * nodes.wait_for(1).trace.r[0] + 0.01).tolist()
    step = nodes.setpoint(values)
    nodes.wait_for(step)
    assert nodes.stop().trace.r[step].tolist() == values


@pytest.mark.parametrize("how", [[], ["--in-process"]], ids=["sockets", "in process"])
def test_the_command_finds_a_run_by_its_folder_and_the_run_can_be_repeated(processes, monkeypatch, how):
    waits = "import os, time\ndef measurement(m):\n    if m.step == 0: print('at work', flush=True)\n"
    waits += (
        "    if not os.path.exists(DONE): time.sleep(0.05)\n" + f"DONE = {str(Path('done').absolute())!r}"
    )
    running = processes.module(
        "safetrack", "run", "cstr", "--set=attack=[]", "--script", script("s.py", waits), "--out=out", *how
    )
    running.expect("at work")
    assert "a value for each of" in said("setpoint", "out", 1, status=2)
    assert "outside the limits" in said("setpoint", "out", 1, 300, status=2)
    assert "outside the limits" in said("setpoint", "out", 1, "nan", status=2)
    if hasattr(os, "getuid"):
        with monkeypatch.context() as patch:
            patch.setattr(os, "getuid", lambda: os.geteuid() + 1)
            assert "another user" in said("setpoint", "out", 1, 2, status=2)
    assert "The set-point is [-3, -6] from step" in said("setpoint", "out", -3, -6)
    Path("done").touch()
    assert running.finish() == 0
    trace = safetrack.load_run("out").trace
    assert (trace.r[-1].tolist(), trace.x[-1, 0]) == ([-3, -6], pytest.approx(-3, abs=0.2))
    assert np.array_equal(safetrack.run("out").trace.x, trace.x)
    assert "no run is going on" in said("setpoint", "out", 1, 2, status=2)


def test_one_that_no_controller_takes_is_withdrawn(monkeypatch):
    monkeypatch.setattr("safetrack.running.operator._PATIENCE", 0.0)
    said("prepare", "cstr", "--out=nodes")
    assert "withdrawn" in said("setpoint", "nodes", 1, 2, status=3)
    assert list(Path("nodes/operator").iterdir()) == []
    assert os.name == "nt" or Path("nodes/operator").stat().st_mode & 0o077 == 0
