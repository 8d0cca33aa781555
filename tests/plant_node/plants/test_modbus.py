"""The Modbus driver against the simulated oven, on a simulated clock."""

import random
import re
from contextlib import suppress
from itertools import cycle, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant_node.plants.device import LinkLost
from plant_node.plants.modbus.keys import ModbusTable, Place, Register, SerialTable
from plant_node.plants.modbus.requests import blocks
from plant_node.plants.plant import make_plant, plant_to_watch
from safetrack_common.errors import InputError, NodeError
from safetrack_common.scenario.table import HalfSpaces
from safetrack_common.scenario.tables.plant import PlantTable
from support.oven import LINK_FAULTS, ROOM, Fault, Oven, with_crc
from support.oven_lines import SimulatedLine, simulated

either_line = pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])


def tenths(*addresses, table="holding"):
    return [Register(address=each, table=table, type="int16", scale=0.1) for each in addresses]


def start(oven, **keys):
    """The plant, with a period of a second, and its line."""
    keys = {"outputs": tenths(0, 1, table="input"), "inputs": tenths(0), "period": 1.0} | keys
    keys |= {"serial": SerialTable(port="oven")} if oven.rtu else {"host": "oven"}
    table = ModbusTable(**keys, limits=HalfSpaces(H=[], h=[], box=[[0, 100]] * len(keys["inputs"])))
    with simulated(oven) as line:
        plant = make_plant(PlantTable(modbus=table, rest=[0] * len(table.inputs)), 2)
    plant.reset(np.zeros(2), None)
    return plant, line


def play(plant, line, steps, applied=(80,), period=1):
    """Goes on after a lost step. Returns the readings, with None for each lost step."""
    began, readings = line.now(), []
    for step in range(steps):
        line.sleep(began + step * period - line.now())
        reading = None
        with suppress(LinkLost):
            reading = plant.measure()
        try:
            plant.apply(applied)
        except LinkLost:
            reading = None
        readings.append(reading)
    return readings


def test_the_checksum_is_that_of_a_well_known_frame():
    assert with_crc(bytes.fromhex("01 03 0000 000A")).hex()[-4:] == "c5cd"


@either_line
@pytest.mark.parametrize("kind", LINK_FAULTS)
def test_one_fault_is_over_within_the_period(kind, rtu):
    oven = Oven([Fault(kind, after=1, requests=1, delay=0.3 * (kind == "late"))], rtu=rtu, latency=0.01)
    plant, line = start(oven, bridge=0, timeout=0.25)
    began = line.now()
    assert play(plant, line, 2)[1] == pytest.approx([oven.temperature, ROOM], abs=8)
    assert line.now() - began < 1.6
    assert oven.faults[0].hits == 1


@either_line
@pytest.mark.parametrize("kind", ["request lost", "busy", "hang up"])
def test_lost_steps_are_counted_in_a_row_against_the_bridge(kind, rtu):
    def outages():
        return Oven([Fault(kind, after=2, seconds=2.95), Fault(kind, after=4, seconds=2.95)], rtu=rtu)

    plant, line = start(outages(), bridge=3, registers_per_request=2)
    began = line.now()
    assert [each is None for each in play(plant, line, 11)] == [0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 0]
    assert line.now() - began < 10.5
    plant, line = start(oven := outages(), bridge=2)
    with pytest.raises(
        NodeError, match=r"than plant.modbus.bridge = 2. The rest input \[0\] was written"
    ) as end:
        play(plant, line, 11)
    assert not isinstance(end.value, LinkLost)
    assert oven.heater == 0
    with pytest.raises(NodeError, match="given up"):
        plant.apply([50])


def test_writes_that_are_lost_count_though_every_reading_arrives():
    plant, line = start(oven := Oven(), bridge=2, rest_for=1)
    serve = oven._serve
    oven._serve = lambda request: b"\x86\6" if request[0] == 6 else serve(request)
    with pytest.raises(NodeError, match=r"writing inputs\[0\].*busy.*bridge = 2. THE REST INPUT WAS NOT"):
        play(plant, line, 3)


def test_a_lost_step_that_nobody_catches_still_ends_at_rest():
    plant, line = start(oven := Oven([Fault("request lost", after=1, seconds=9)]))
    play(plant, line, 1)
    with pytest.raises(LinkLost):
        plant.measure()
    assert oven.heater == 80
    plant.close()
    assert oven.heater == 0


@either_line
def test_random_link_faults_swap_no_reading_and_end_at_rest(rtu):
    given_up = 0
    for seed in range(150):
        rng = random.Random(seed)
        faults = [
            Fault(
                kind,
                rng.randrange(1, 12),
                seconds=rng.expovariate(1),
                delay=0.9 * rng.random() * (kind == "late"),
            )
            for kind in rng.choices(LINK_FAULTS, k=4)
        ]
        oven = Oven(faults, rtu=rtu, latency=0.001, sensor=lambda oven, reading: 77)
        plant, line = start(oven)
        try:
            assert all(each is None or each.tolist() == [77, ROOM] for each in play(plant, line, 15)), seed
        except NodeError:
            given_up += 1
        plant.close()
        assert oven.heater == 0, seed
    assert 0 < given_up < 75


@either_line
@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"\x84\2", "exception 2 (illegal data address"),
        (b"\4\4\0\1\0\2", "does not match the request"),
        (b"\3\2\0\1", "does not match the request"),
    ],
)
def test_a_wrong_reply_gives_no_value_and_leaves_the_rest_input(reply, message, rtu):
    plant, line = start(oven := Oven(rtu=rtu), bridge=0)
    play(plant, line, 1)
    serve = oven._serve
    oven._serve = lambda request: reply if request[0] == 4 else serve(request)
    with pytest.raises(NodeError, match=rf"reading outputs\[0\].*{re.escape(message)}.*was written"):
        plant.measure()
    assert [power for _, power in oven.writes] == [80, 0]


def test_a_slow_device_is_refused_and_the_advised_period_works():
    with pytest.raises(InputError, match=r"a step takes 1.2 s \(3 requests of 0.4 s\). Use a period of 4.8"):
        start(oven := Oven(latency=0.4))
    assert oven.writes == []
    for keys in ({"period": 4.8}, {"registers_per_request": 2}):
        assert play(*start(Oven(latency=0.4), bridge=0, **keys), 2)[1] is not None


@pytest.mark.parametrize(("rtu", "pause", "gap"), [(False, 0.05, 0.05), (True, 0, 3.5 * 11 / 19200)])
def test_the_pause_between_requests(rtu, pause, gap):
    play(*start(oven := Oven(rtu=rtu), pause=pause), 2)
    assert min(after[0] - before[0] for before, after in pairwise(oven.heard)) == pytest.approx(gap)


def test_a_device_that_knows_only_function_16():
    with pytest.raises(NodeError, match="try write_function = 16"):
        play(*start(Oven(functions=(4, 16))), 1)
    play(*start(oven := Oven(functions=(4, 16)), write_function=16, heartbeat=Place(address=9)), 2)
    assert (oven.heater, oven.holding[9]) == (80, 2)


def test_neighbours_share_a_request():
    oven = Oven(sensor=lambda oven, reading: -5)
    plant, line = start(
        oven, outputs=tenths(1, 0, table="input"), inputs=tenths(1, 0, 3), registers_per_request=9
    )
    oven.heard.clear()
    assert play(plant, line, 1, [1, 2, 3])[0].tolist() == [ROOM, -5]
    assert [each[1:] for each in oven.heard] == [(4, 0, 2), (3, 0, 2), (3, 3, 1), (16, 0, 2), (6, 3, 1)]
    assert oven.holding[:4] == [20, 10, 0, 30]


@given(st.sets(st.integers(0, 40), min_size=1), st.sampled_from([1, 4, 9, 125]), st.booleans())
def test_a_request_keeps_to_the_specifications_sizes(places, most, written):
    registers = [Register(address=4 * each, type="int64") for each in places | set(range(50, 90))]
    table = ModbusTable(outputs=registers, inputs=[], registers_per_request=most)
    found = blocks(table, table.measured, written)
    assert sorted(key for block in found for key in block.registers) == sorted(table.measured)
    counts = [int.from_bytes(block.reading().content[3:]) for block in found]
    assert sum(counts) == 4 * len(registers)
    assert max(counts) == max(4, min(most, 123 if written else 125) // 4 * 4)


def test_the_enable_coil_follows_the_first_input_and_does_not_undo_a_trip():
    oven = Oven(needs_enable=True, watchdog=2.5)
    oven.holding[0] = 1000  # left by someone else
    plant, line = start(oven, enable=Place(address=0), heartbeat=Place(address=9))
    assert not oven.enabled
    play(plant, line, 5, [30])
    assert [each[1:3] for each in oven.heard if each[1] not in (1, 3, 4)][:3] == [(6, 0), (6, 9), (5, 0)]
    assert oven.heater == 30
    line.sleep(3)
    play(plant, line, 2)
    assert oven.heater == 0


@either_line
@pytest.mark.parametrize("seconds", [0.3, 0.8])
def test_writes_that_are_slower_than_reads_are_awaited_and_sent_once(rtu, seconds):
    plant, line = start(oven := Oven(rtu=rtu, write_time=seconds), bridge=0, timeout=1)
    play(plant, line, 5)
    assert len(oven.writes) == 5


@either_line
def test_writes_that_turn_slow_cost_no_step(rtu):
    plant, line = start(oven := Oven(rtu=rtu), bridge=0)
    play(plant, line, 2)
    oven.write_time = 0.4
    assert all(each is not None for each in play(plant, line, 5))


def test_the_time_out_keeps_running_after_a_frame_from_another_unit():
    plant, line = start(oven := Oven(rtu=True, latency=0.02, sensor=lambda *_: 77), bridge=0, period=0.2)
    send = line.send
    line.send = lambda *request: (send(*request), line.overhear(with_crc(b"\2\4\2\0\1")))
    oven.heard.clear()
    assert [each.tolist() for each in play(plant, line, 3, period=0.2)] == [[77, ROOM]] * 3
    assert [function for _, function, *_ in oven.heard] == [4, 4, 3, 6] * 3


@pytest.mark.parametrize("kind", LINK_FAULTS)
@pytest.mark.parametrize("ignores_the_marker", [False, True])
def test_one_serial_fault_at_a_period_far_below_the_timeout(kind, ignores_the_marker):
    fault = Fault(kind, after=1, requests=1, delay=0.07 if kind == "late" else 0.0)
    oven = Oven([fault], rtu=True, latency=0.005, sensor=lambda *_: 77)
    answer = oven.answer
    if ignores_the_marker:
        oven.answer = lambda frame, now: (0.0, b"") if frame[1] == 2 else answer(frame, now)
    readings = play(*start(oven, period=0.2, timeout=1), 6, period=0.2)
    assert fault.hits == 1
    assert all(each is None or each.tolist() == [77, ROOM] for each in readings)
    assert sum(each is None for each in readings) <= ignores_the_marker


@pytest.mark.parametrize("noise", [b"", b"\0", b"\xff"])
def test_an_echo_is_passed_over_and_confirms_no_write(noise, monkeypatch):
    overhear = SimulatedLine.overhear
    monkeypatch.setattr(SimulatedLine, "overhear", lambda line, frame: overhear(line, noise + frame))
    oven = Oven(rtu=True, echo=True, latency=0.005, sensor=lambda *_: 77)
    plant, line = start(oven, bridge=1, enable=Place(address=0), rest_for=0)
    assert [each.tolist() for each in play(plant, line, 2)] == [[77, ROOM]] * 2
    oven.faults.append(Fault("request lost"))
    with pytest.raises(LinkLost, match="no reply"):
        plant.apply([50])
    with pytest.raises(NodeError, match="THE REST INPUT WAS NOT WRITTEN"):
        plant.close()


@pytest.mark.parametrize("noise", [b"\0", b"\1\4\2", with_crc(b"\2\4\2\0\1")])
def test_a_line_that_babbles_on_does_not_hold_a_step(noise):
    plant, line = start(Oven(rtu=True))
    endless, began = cycle(noise), line.now()
    line.receive = lambda most, wait: line.sleep(0.0005) or bytes([next(endless)])
    with pytest.raises(LinkLost):
        plant.measure()
    assert line.now() - began < 1


def test_an_input_is_read_back_from_its_own_register_and_its_rounding_is_left_to_the_noise():
    oven = Oven()
    oven.holding[0] = 425
    plant, _ = start(oven)
    plant.measure()
    assert plant.applied() == [42.5]
    plant.apply([33.333])
    assert plant.applied() == [33.333]
    plant.measure()
    assert plant.applied() == [33.333]
    oven.holding[0] = 200  # the device's own interlock
    plant.measure()
    assert plant.applied() == [20]


def test_an_input_is_read_back_from_another_register():
    oven = Oven()
    oven.holding[5] = 120
    plant, line = start(oven, read_back=tenths(5))
    play(plant, line, 2)
    assert plant.applied() == [12]
    with pytest.raises(NodeError, match=r"reading read_back\[0\].*illegal data address.*Nothing was written"):
        start(Oven(), read_back=tenths(50))


@pytest.mark.parametrize(
    ("oven", "keys"),
    [
        ({"functions": (4, 6)}, {}),
        ({}, {"read_back": False}),
        ({"needs_enable": True}, {"enable": Place(address=0)}),
    ],
    ids=["write-only", "turned off", "not enabled"],
)
def test_no_input_is_found_where_the_register_does_not_show_one(oven, keys):
    plant, line = start(oven := Oven(**oven), **keys)
    plant.measure()
    assert plant.applied() is None
    play(plant, line, 1)
    assert oven.heater == 80


def test_a_device_with_no_time_to_spare_is_read_back_only_at_the_start():
    plant, line = start(Oven(latency=0.3))
    plant.measure()
    assert plant.applied() == [0]
    assert all(each is not None for each in play(plant, line, 3))
    assert plant.applied() is None


@pytest.mark.parametrize("kind", [*LINK_FAULTS, "refused"])
def test_a_watched_device_is_never_written_whatever_fails(kind):
    oven, keys = Oven(), {"heartbeat": Place(address=9), "enable": Place(address=0), "timeout": 0.1}
    oven.holding[0], oven.enabled = 300, True
    table = ModbusTable(host="oven", outputs=tenths(0, table="input"), inputs=tenths(0), **keys)
    with simulated(oven):
        plant = plant_to_watch(PlantTable(modbus=table, rest=[0], bridge=0), 1)
    plant.reset(np.zeros(1), None)
    plant.measure()
    assert plant.applied() == [30]
    oven.faults.append(Fault(kind, delay=5.0 if kind == "late" else 0.0))
    with pytest.raises(NodeError):
        plant.measure()
    plant.close()
    assert {function for _, function, *_ in oven.heard} == {1, 3, 4}
