"""The table of faults in docs/reference/devices.md, across real processes, judged by the oven's true temperature."""

import os
import re
import signal
import socket
from itertools import pairwise
from subprocess import TimeoutExpired

import pytest

from support.oven import LIMIT, PERIOD, ROOM, write_scenario
from support.oven_lines import OvenProcess
from support.processes import rows_of, said, script, summary_in

WATCHED = ["plant.modbus.heartbeat.address=9"]
# With a read-back the heater fades in over ten steps, and a fault in the first steps would find it harmlessly low.
AT_ONCE = "plant.modbus.read_back=false"
on_a_terminal = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals")


@pytest.fixture(autouse=True)
def scenario(in_own_folder):
    write_scenario()


def arguments(oven, settings):
    return ["oven.toml", *oven.settings, *(f"--set={each}" for each in settings)]


def run(oven, *settings, status):
    return said("run", *arguments(oven, settings), "--out=out", status=status)


def assert_safe(truth):
    """The heater was so high that, left there, it would have burnt the oven."""
    assert max(power for _, power in truth["writes"]) > 70
    assert truth["peak"] < LIMIT
    assert truth["temperature"] == pytest.approx(ROOM, abs=0.01)


@pytest.mark.parametrize(
    ("kinds", "rtu"),
    [
        (["request lost", "reply lost", "busy", "hang up", "wrong unit", "wrong transaction"], False),
        pytest.param(["reply lost", "busy", "garbled", "wrong unit"], True, marks=on_a_terminal),
    ],
    ids=["tcp", "rtu"],
)
def test_one_bad_reply_costs_no_step(processes, kinds, rtu):
    faults = [{"kind": kind, "after": 1 + place, "requests": 1} for place, kind in enumerate(kinds)]
    oven = OvenProcess(processes, faults=faults, rtu=rtu)
    run(oven, AT_ONCE, "plant.modbus.bridge=0", status=0)
    assert_safe(truth := oven.outcome())
    assert truth["hits"] == [1] * len(kinds)
    assert summary_in("out")["steps"] == 8


@on_a_terminal
def test_an_adapter_that_echoes_needs_no_key(processes):
    oven = OvenProcess(processes, rtu=True, echo=True)
    run(oven, AT_ONCE, "plant.modbus.bridge=0", status=0)
    assert_safe(truth := oven.outcome())
    assert len(truth["writes"]) == 8 + 1


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("wrong unit", "the reply is from unit 2, not from unit 1"),
        ("wrong transaction", r"the reply is for transaction 1\d\d, not for transaction \d"),
        ("refused", r"exception 4 \(server device failure"),
    ],
)
def test_bad_replies_that_last_are_named(processes, kind, cause):
    oven = OvenProcess(processes, faults=[{"kind": kind, "after": 3, "seconds": 1}])
    output = run(oven, AT_ONCE, "plant.modbus.bridge=0", status=3)
    assert re.search(rf"reading outputs\[0\] .*{cause}.* The rest input \[0\] was written", output)
    assert_safe(oven.outcome())


@pytest.mark.parametrize("rtu", [False, pytest.param(True, marks=on_a_terminal)], ids=["tcp", "rtu"])
def test_the_rest_input_is_written_once_an_outage_ends(processes, capfd, rtu):
    oven = OvenProcess(processes, faults=[{"kind": "request lost", "after": 3, "seconds": 2}], rtu=rtu)
    assert "no reply within" in run(oven, AT_ONCE, "steps=99", "plant.modbus.timeout=0.2", status=3)
    assert re.search(
        r"Trying the rest input for \d+ s more.*took the rest input", capfd.readouterr().err, re.S
    )
    assert_safe(oven.outcome())


@pytest.mark.parametrize("watchdog", [None, 2])
def test_only_a_watchdog_helps_if_the_link_stays_down(processes, watchdog):
    oven = OvenProcess(processes, faults=[{"kind": "hang up", "after": 3}], watchdog=watchdog)
    assert "THE REST INPUT WAS NOT WRITTEN" in run(
        oven, AT_ONCE, *WATCHED, "plant.modbus.rest_for=0.2", status=3
    )
    truth = oven.outcome()
    assert truth["peak"] < LIMIT if watchdog else truth["temperature"] > LIMIT


def test_a_float_that_is_no_number_ends_at_rest(processes):
    oven = OvenProcess(processes, faults=[{"kind": "all ones", "after": 3}])
    output = run(oven, 'plant.modbus.outputs=[{table="input",address=2,type="float32"}]', status=3)
    assert re.search(r"outputs\[0\]: it holds nan, .* was written", output)
    assert_safe(oven.outcome())


@pytest.mark.parametrize(
    ("reads", "settings", "cause"),
    [
        (-3276.8, [], "it reads -3276.8, which the plant cannot have reached from"),
        (0, ["plant.sensor_range=[[5,400]]"], r"it reads 0, outside its plant.sensor_range of \[5, 400\]"),
        (0, [], r"it has read 0 for \d+ steps, though the inputs should have moved it"),
        ("frozen", [], r"it has read [\d.]+ for \d+ steps, though the inputs should have moved it"),
    ],
    ids=["impossible", "out of range", "dead in range", "frozen"],
)
def test_a_failed_sensor_is_named_and_ends_at_rest(processes, reads, settings, cause):
    oven = OvenProcess(processes, sensor={"reads": reads, "after": 2})
    output = " ".join(run(oven, "steps=200", 'labels.outputs=["oven"]', *settings, status=3).split())
    assert re.search(rf'the sensor of "oven" has failed: {cause}.* The rest input \[0\] was applied', output)
    assert "A SENSOR FAILED" in output
    assert "no limit was violated" not in output
    assert_safe(oven.outcome())
    last = rows_of("out/trace.csv")[-1]
    assert (last["reading"], last["u1"], summary_in("out")["sensor_failed"]) == ("failed", "0.0", True)


def test_a_sensor_that_is_dead_from_the_start_heats_nothing(processes):
    oven = OvenProcess(processes, sensor={"reads": -3276.8, "after": 0})
    assert re.search(r'at step 0, the sensor of "y1" has failed', run(oven, status=3))
    assert oven.outcome()["peak"] == ROOM


def test_a_few_impossible_readings_are_ridden_through(processes):
    oven = OvenProcess(processes, sensor={"reads": -3276.8, "after": 2, "writes": 3})
    run(oven, status=0)
    assert_safe(oven.outcome())
    assert [row["reading"] for row in rows_of("out/trace.csv")] == ["good"] * 2 + ["invalid"] * 3 + [
        "good"
    ] * 3


def test_a_short_outage_is_bridged(processes):
    oven = OvenProcess(processes, faults=[{"kind": "request lost", "after": 3, "seconds": 0.4}])
    assert "bridged" in run(oven, "steps=14", "plant.modbus.bridge=6", status=0)
    assert_safe(oven.outcome())
    rows = rows_of("out/trace.csv")
    lost = [row for row in rows if row["reading"] == "lost" or row["input_lost"] == "1"]
    assert len(lost) == summary_in("out")["bridged_steps"] > 0
    assert {row["plant_mode"] for row in lost if row["reading"] == "lost"} == {"emergency"}


def test_a_device_that_is_too_slow_is_never_moved(processes):
    oven = OvenProcess(processes, latency=0.14)
    assert re.search(
        r"too slow for network.period = 0.25: a step takes .*Nothing was written", run(oven, status=2)
    )
    truth = oven.outcome()
    assert (truth["writes"], truth["peak"]) == ([], ROOM)


def running(processes, oven, *settings):
    """A run of which the oven has had three inputs, and its plant node."""
    psutil = pytest.importorskip("psutil")
    command = processes.module("safetrack", "run", *arguments(oven, settings), "--out=out")
    oven.wait_for_writes(3)
    return command, next(
        each for each in psutil.Process(command.pid).children() if "plant_node" in each.cmdline()
    )


def test_steps_that_a_held_up_node_missed_come_in_no_burst(processes):
    oven = OvenProcess(processes)
    command, plant = running(processes, oven, "steps=18")
    plant.suspend()
    with pytest.raises(TimeoutExpired):  # the hold-up is the fault
        command.wait(6 * PERIOD)
    plant.resume()
    assert command.finish() == 0, command.output
    assert "the steps after it keep their length" in command.output
    assert_safe(truth := oven.outcome())
    readings = [time for time, function, *_ in truth["heard"] if function == 4][-14:]
    assert min(after - before for before, after in pairwise(readings)) > 0.4 * PERIOD
    assert 1 <= summary_in("out")["late_steps"] < 6
    assert any(row["y1"] for row in rows_of("out/trace.csv")[-6:])  # the controller has found the step again


def test_a_killed_node_stops_the_heartbeat(processes):
    oven = OvenProcess(processes, watchdog=2)
    command, plant = running(processes, oven, *WATCHED, "steps=999")
    oven.wait_for_writes(12)  # longer than the watchdog waits
    plant.kill()
    assert command.finish() == 3
    assert_safe(truth := oven.outcome())
    assert truth["writes"][-1][1] > 0


def test_ctrl_c_during_an_outage_does_not_end_the_tries(processes):
    oven = OvenProcess(processes, faults=[{"kind": "hang up", "after": 3, "seconds": 2}], needs_enable=True)
    command, _ = running(processes, oven, "steps=999", "plant.modbus.enable.address=0")
    command.expect("Trying the rest input")
    command.send_signal(signal.SIGINT)
    assert command.finish() in (3, 130)
    assert_safe(truth := oven.outcome())
    assert truth["peak"] > ROOM + 5
    assert (truth["writes"][-1][1], truth["enabled"]) == (0, False)


@pytest.mark.parametrize("rtu", [False, pytest.param(True, marks=on_a_terminal)], ids=["tcp", "rtu"])
def test_probe_shows_each_value_and_moves_nothing(processes, rtu):
    oven = OvenProcess(processes, rtu=rtu)

    def probe(*settings, status):
        return said("probe", *arguments(oven, settings), status=status)

    room = "plant.modbus.outputs.0.address=1"
    output = probe(room, "plant.modbus.enable.address=0", "data={}", status=0)
    assert re.search(r"outputs\[0\] +y1 +input 1 +00C8 +int16, as stated +200 +20 ", output)
    assert re.search(r'byte_order = "little" +-14336 +-1433.6', output)
    assert re.search(r"coil 0 +0 +off.*A step takes about .* s \(2 requests", output, re.S)
    assert "Writes were not timed" in output
    assert "Writes were not timed" not in probe("plant.modbus.timeout=0.5", "network.period=2", status=0)
    assert "y1 = -1433.6 is outside limits.y" in probe(
        room, "plant.modbus.outputs.0.byte_order=little", status=1
    )
    assert probe("plant.modbus.inputs.0.type=float64", status=0).count("word_order") == 3
    assert "too slow" in probe("plant.modbus.pause=0.02", "network.period=0.03", status=1)
    assert re.search(
        r"inputs\[0\] +u1.*illegal data address", probe("plant.modbus.outputs.0.address=7", status=3), re.S
    )
    assert {function for _, function, *_ in oven.outcome()["heard"]} == {1, 3, 4}


def test_the_nodes_and_the_device_on_ipv6(processes):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("there is no IPv6 loopback")
    oven = OvenProcess(processes, host="::1")
    said("prepare", *arguments(oven, [AT_ONCE, "steps=4"]), "--out=nodes")
    sides = ["--plant-side=tcp://[::1]:*", "--controller-side=tcp://[::1]:*"]
    ends = processes.module("attacker_proxy", "nodes/proxy", *sides).expect(
        r"on (tcp://\[::1\]:\d+) .* on (\S+)"
    )
    processes.module("controller_node", "nodes/controller", "--proxy", ends[2])
    assert processes.module("plant_node", "nodes/plant", "--proxy", ends[1]).finish() == 0
    assert_safe(oven.outcome())


def test_a_run_in_one_process_does_not_catch_up_either(processes):
    oven = OvenProcess(processes)
    stall = script("stall.py", "import time\ndef actuation(m):\n    if m.step == 2: time.sleep(1)")
    said("run", *arguments(oven, [AT_ONCE]), "--in-process", "--script", stall, "--out=out")
    assert_safe(truth := oven.outcome())
    readings = [time for time, function, *_ in truth["heard"] if function == 4][-5:]
    assert min(after - before for before, after in pairwise(readings)) > 0.4 * PERIOD


def test_a_recording_refuses_a_device_that_is_too_slow(processes):
    oven = OvenProcess(processes, latency=0.14)
    assert "too slow" in said("record", *arguments(oven, []), "--out=new.csv", "--yes", status=2)
    assert oven.outcome()["writes"] == []
