"""Modbus devices and FMUs across real processes, and the recording that gives them a log."""

import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import safetrack
from plant_node.plants.modbus.keys import Register
from plant_node.plants.modbus.registers import Rounding, from_words, to_words
from safetrack_common.scenario.table import HalfSpaces
from support.processes import PROJECT, cli, rows_of, said, script, summary_in

EXAMPLES = PROJECT / "examples"
PERIOD = 0.03  # seconds. On a busy machine a step's requests take 0.01, and a slower device than the period is refused


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "int16", "scale": 0.1}, [0xFFFD], -0.3),
        ({"type": "uint16", "offset": -40}, [0xFFFD], 65493),
        ({"type": "int32"}, [0xFFFF, 0xFFFE], -2),
        ({"type": "uint32", "word_order": "little"}, [0x5678, 0x1234], 0x12345678),
        ({"type": "float32"}, [0x3FC0, 0], 1.5),
        ({"type": "float32", "word_order": "little", "scale": -2}, [0, 0x3FC0], -3),
        ({"type": "int16", "byte_order": "little"}, [0xFDFF], -3),
        ({"type": "uint32", "byte_order": "little"}, [0x3412, 0x7856], 0x12345678),
        ({"type": "int64"}, [0xFFFF, 0xFFFE, 0, 0], -(2**33)),
        ({"type": "uint64", "word_order": "little"}, [4, 3, 2, 1], 0x0001_0002_0003_0004),
        ({"type": "float64", "word_order": "little", "byte_order": "little"}, [0, 0, 0, 0xF83F], 1.5),
    ],
)
def test_a_value_and_its_words(keys, words, value):
    register = Register(address=0, **keys)
    assert from_words(register, words) == value
    limits = HalfSpaces(H=[], h=[], box=[[value - 2, value + 2]])
    assert to_words(register, Rounding([register], limits, [value]).at_rest[0]) == words


@given(
    shares=st.tuples(*[st.floats(0, 1)] * 2),
    kind=st.sampled_from(["int16", "int32", "int64", "float32", "float64"]),
    scale=st.sampled_from([0.3, -0.07, 0.001]),
)
def test_rounding_keeps_an_input_within_its_limits(shares, kind, scale):
    register, wanted = Register(address=0, type=kind, scale=scale), 0.1 + 4.9 * np.array(shares)
    wanted *= min(1, 7 / wanted.sum())
    rounding = Rounding([register] * 2, HalfSpaces(H=[[1, 1]], h=[7], box=[[0.1, 5]] * 2), [1, 1])
    written = np.array([from_words(register, to_words(register, each)) for each in rounding.contents(wanted)])
    assert ((written >= 0.1) & (written <= 5)).all()
    assert written.sum() <= 7
    assert np.abs(written - wanted).max() <= 2 * abs(scale)


def test_limits_that_would_wrap_around_are_refused():
    with pytest.raises(safetrack.InputError, match="does not fit it"):
        Rounding([Register(address=4, type="int16")], HalfSpaces(H=[], h=[], box=[[0, 40_000]]), [0])


@pytest.fixture
def oven(processes):
    """In its stepped mode the oven's time follows the inputs, however busy the machine is."""
    shutil.copy(EXAMPLES / "modbus/oven.toml", ".")

    def start():
        server = processes.start(sys.executable, EXAMPLES / "modbus/oven.py", "--stepped")
        port = int(server.expect(r"port (\d+)")[1])
        return (
            server,
            port,
            ["oven.toml", f"--set=plant.modbus.port={port}", f"--set=network.period={PERIOD}"],
        )

    return start


def heaters(port):
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(bytes.fromhex("0001 0000 0006 01 03 0000 0003"))
        return list(client.recv(15, socket.MSG_WAITALL)[9:])


def join_stretches(path, period):
    """A late step splits a log, which is then rightly doubted. The stepped oven waited, so its rows do follow on."""
    header, *lines = Path(path).read_text("utf-8").splitlines()
    rows = [line.split(",", 2) for line in lines]
    joined = [f"1,{step * period:.2f},{values}" for step, (_, _, values) in enumerate(rows)]
    Path(path).write_text("\n".join([header, *joined, ""]), "utf-8")
    return len({trajectory for trajectory, _, _ in rows})


@pytest.mark.slow
def test_the_oven_from_no_log_to_a_defended_run_and_a_dead_server(oven, processes):
    _, port, device = oven()
    assert "never excites plant.modbus unasked" in said("run", *device, "--set", "data={}", status=2)
    assert "nothing was moved" in cli("record", *device, status=2)
    assert not Path("log.csv").exists()
    recorded = said("record", *device, "--span=0.7", "--steps=800", "--yes")
    assert heaters(port) == [0] * 6
    if join_stretches("log.csv", period=PERIOD) == 1:
        assert "The log is rich enough" in recorded
    assert safetrack.design(safetrack.load_scenario("oven.toml", {"network.period": PERIOD})).trusted
    said("validate", "oven.toml")

    server, port, device = oven()
    cli("run", *device, "--out=out")
    run = safetrack.load_run("out")
    assert [attack["messages"] > 50 for attack in run.summary["attacks"]] == [True, True]
    assert run.trace.x[200:250].mean(axis=0) == pytest.approx([130, 110], abs=2)
    assert heaters(port) == [0] * 6

    tell = script("tell.py", "def measurement(m):\n    if m.step == 30: print('at work', flush=True)")
    running = processes.module(
        "safetrack",
        "run",
        *device,
        "--set=steps=100000",
        "--script",
        tell,
        "--out=out",
        "--set=plant.modbus.rest_for=0.2",
    )
    running.expect("at work")
    server.kill()
    assert running.finish() == 3
    assert "THE REST INPUT WAS NOT WRITTEN" in running.output
    assert summary_in("out")["steps"] >= 30


def test_an_interrupted_recording_keeps_its_rows_and_rests_the_device(oven, processes):
    _, port, device = oven()
    recording = processes.module(
        "safetrack", "record", *device, "--span=0.5", "--steps=100000", "--hold=9", "--yes"
    )
    while not Path("log.csv").exists() or len(rows_of("log.csv")) < 20:
        with pytest.raises(subprocess.TimeoutExpired):
            recording.wait(0.05)
    recording.send_signal(signal.SIGINT)
    assert recording.finish() == 130
    assert f"Wrote {len(rows_of('log.csv'))} rows" in recording.output
    assert heaters(port) == [0] * 6


def test_a_recording_stops_near_a_limit_and_overwrites_nothing():
    output = said("record", "batch_reactor", "--out=log.csv", "--hold=5", status=1)
    assert re.search(r"Stopped, since .* limits\.x\. The inputs went to rest", output)
    assert [float(rows_of("log.csv")[-1][name]) for name in ("u1", "u2")] == [0, 0]
    assert "exists" in said("record", "cstr", "--out=log.csv", status=2)


def test_a_recording_of_a_simulated_plant_needs_no_further_key():
    assert "rich enough" in said("record", "tanks", "--out=log.csv", "--steps=300", "--span=0.3", "--hold=4")
    scenario = safetrack.load_scenario("tanks", {"data.file": Path("log.csv")})
    assert safetrack.design(scenario).nominal()[1] == pytest.approx(np.array(scenario.plant.B), abs=0.005)
    assert safetrack.run(scenario).safe


def stage(version):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler to build the FMU")
    shutil.copy(EXAMPLES / "fmu/stage.toml", ".")
    subprocess.run([sys.executable, EXAMPLES / "fmu/build.py", "stage.fmu", str(version)], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_the_fmu_from_no_log_to_a_defended_run(version):
    stage(version)
    assert "rich enough" in said("record", "stage.toml", "--span=0.6", "--steps=1000")
    said("record", "stage.toml", "--span=0.6", "--steps=100", "--seed=1", "--out=second.csv")
    said("validate", "stage.toml", "--log=second.csv")
    cli("run", "stage.toml", "--out=out")
    run = safetrack.load_run("out")
    assert run.trace.x[140] == pytest.approx([6], abs=0.1)
    assert np.array_equal(safetrack.run("out").trace.x, run.trace.x)
    assert not safetrack.run(safetrack.load_scenario("out", {"defence.mode": "none"})).safe
    for setting, message in [
        ('outputs=["positon"]', 'Did you mean "position"? Choose from: position, '),
        ('inputs=["position"]', "cannot be used there. Choose from: voltage."),
        ("parameters={mas=1}", 'Did you mean "mass"?'),
        ('parameters={mass="heavy"}', "must be a number"),
        ("file=log.csv", "cannot be read as an FMU"),
    ]:
        assert message in said("run", "stage.toml", f"--set=plant.fmu.{setting}", "--in-process", status=2)
    assert {2: "failed in the step from time", 3: "ended the simulation at time"}[version] in cli(
        "run", "stage.toml", "--set=plant.fmu.parameters.travel=3", "--out=out", status=3
    )
    assert summary_in("out")["steps"] > 0
