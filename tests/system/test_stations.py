"""Several stations under one controller: each keeps its limits, and no link troubles another."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stations import chain

import safetrack
from safetrack.preparing.station_designs import design_scenario
from safetrack.preparing.wiring import wire_up
from safetrack.results.run import run_from_records
from safetrack.running.in_process import Loop
from safetrack.scenarios.setup import write_scenario
from support.plants import attack
from support.processes import rows_of, said, script, summary_in

NAMES = ["room1", "room2", "room3"]
FORGED = [
    attack("bias", "measurement", 10, 25, value=[0.5], station="room2"),
    attack("push", "actuation", 40, 55, station="room2"),
]


def rooms(**overrides):
    """In the keys, two underscores stand for a dot."""
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return safetrack.load_scenario(chain(3, steps=70), keys)


def designed(scenario):
    return design_scenario(scenario, side_by_side=False)[0]


def play(sockets=False, **overrides):
    scenario = rooms(**overrides)
    return safetrack.run(scenario, designed(scenario), sockets=sockets)


def written(**overrides):
    designed(scenario := rooms(**overrides))
    write_scenario(Path("rooms.toml"), scenario)
    return "rooms.toml"


def troubled(run):
    return [name for name, own in run.stations.items() if own.trace.alarm.any() or own.trace.overruled.any()]


@settings(max_examples=25)
@given(
    st.integers(0, 2**16),
    st.sets(st.sampled_from(NAMES), min_size=1),
    st.sampled_from(["bias", "noise", "ramp", "covert", "push"]),
    st.sampled_from(["measurement", "actuation"]),
    st.floats(-3, 3),
    st.sampled_from(["regions", "setpoint"]),
)
def test_all_keep_their_limits_and_only_attacked_links_are_troubled(
    seed, links, kind, channel, size, fallback
):
    channel = None if kind in ("covert", "push") else channel
    attacks = [attack(kind, channel, 5, value=[size], station=name) for name in sorted(links)]
    scenario = rooms(seed=seed, attack=attacks, plant__noise="vertex", defence__fallback=fallback)
    run = safetrack.run(scenario, designed(rooms()))
    assert np.abs(run.trace.x).max() <= 1
    assert np.abs(run.trace.u).max() <= 1
    assert set(troubled(run)) <= links


def test_with_no_defence_the_same_attack_breaks_a_limit():
    forged = [attack("bias", "actuation", 5, value=[3], station="room2")]
    run = play(attack=forged, defence__mode="none")
    assert not run.safe
    assert run.summary["stations"]["room2"]["state_violations"] > 0
    assert run.summary["stations"]["room1"]["state_violations"] == 0


def test_the_others_go_on_tracking():
    run = play(attack=[attack("drop", "measurement", 20, station="room3")])
    assert troubled(run) == ["room3"]
    assert run.trace.x[-1, :2] == pytest.approx(0.5, abs=0.03)


def test_sockets_give_the_same_trace_and_the_folder_opens_whole():
    file = written(attack=FORGED, station__room2__network__auth=True, station__room3__network__loss=0.1)
    assert "measurement of room2" in said("run", file, "--out", "apart")
    said("run", file, "--in-process", "--out", "together")
    assert Path("apart/trace.csv").read_bytes() == Path("together/trace.csv").read_bytes()
    rows = rows_of("apart/trace.csv")
    assert {each["alarm.room1"] for each in rows} == {"0"}
    assert {each["alarm.room2"] for each in rows} == {"0", "1"}
    assert list(summary_in("apart")["stations"]) == NAMES
    safetrack.load_run("apart").save("again")
    assert Path("again/trace.csv").read_bytes() == Path("apart/trace.csv").read_bytes()


@pytest.mark.parametrize(
    "keys",
    [
        {"defence__filter": "barrier"},
        {"defence__filter": "predictive"},
        {"defence__detector": "cusum", "defence__false_alarm_rate": 0.05},
        {"defence__tracker": "mpc"},
        {"station__room2__defence__fallback": "setpoint"},
    ],
    ids=str,
)
def test_each_defence_works_on_a_link(keys):
    run = play(attack=FORGED, **keys)
    assert run.safe
    assert "room2" in troubled(run)


def test_a_script_sees_each_link_and_each_has_its_own_key():
    moves = script(
        "moves.py",
        "def actuation(message):\n"
        "    assert len(message.values) == 1\n"
        "    if message.station == 'room3' and message.step >= 20:\n"
        "        message.values = message.values + 0.1\n",
    )
    run = play(attack=[attack("script", file=moves)], network__auth=True)
    assert run.safe
    assert troubled(run) == ["room3"]
    scenario = rooms(network__auth=True)
    wiring = wire_up(scenario, designed(scenario), key=bytes(32))
    assert len({bytes(32), *(link.key for link in wiring.links.values())}) == 4


def test_a_message_that_is_moved_to_another_link_is_rejected():
    scenario = rooms(steps=3, network__auth=True)
    with Loop(wire_up(scenario, design := designed(scenario))) as loop:
        loop.start()
        for _ in range(3):
            loop.measure()
            loop.deliver()
            loop.arrived[1] = loop.arrived[0]
            loop.finish()
    stations = run_from_records(scenario, design, loop.records()).summary["stations"]
    assert [each["rejected_measurements"] for each in stations.values()] == [0, 3, 0]


TRACKER = """
import json

class Whole:
    def __init__(self, context, log):
        self.context, self.log = context, open(log, "w", buffering=1)
    def input(self, state, reference):
        print(json.dumps([len(state), self.context.believed]), file=self.log)
        x, u = self.context.equilibrium(reference)
        return u - (state - x)
"""


def test_a_plug_in_tracker_sees_the_whole_state_and_who_is_believed():
    tracker = script("whole.py", TRACKER) + ":Whole"
    run = play(attack=FORGED[:1], defence__tracker=tracker, defence__options={"log": "seen.jsonl"})
    seen = [json.loads(line) for line in Path("seen.jsonl").read_text().splitlines()]
    assert seen[5] == [3, dict.fromkeys(NAMES, True)]
    assert seen[15] == [3, {"room1": True, "room2": False, "room3": True}]
    assert troubled(run) == ["room2"]
    assert run.trace.x[-1] == pytest.approx(0.5, abs=0.03)


def test_in_real_time_the_others_go_on_when_a_station_dies(safetrack_nodes):
    designed(scenario := rooms(steps=20_000, network__clock="realtime", network__period=0.05))
    nodes = safetrack_nodes(scenario)
    nodes.wait_for(10)
    nodes.kill("station room3")
    later = nodes.step + 20
    run = nodes.wait_for(
        lambda run: (
            len(run.trace) > later and run.stations["room1"].trace.words("plant_mode")[-1] == "network"
        )
    )
    assert len(run.stations["room3"].trace) < later
    assert run.summary["stations"]["room1"]["state_violations"] in (0, None)
    assert run.trace.x[later, 0] == pytest.approx(0.5, abs=0.3)


def test_each_station_is_cached_alone():
    designed(rooms())
    changed = rooms(station__room3__defence__equilibria=2)
    before, after = designed(rooms()).stations, designed(changed).stations
    assert [before[name].digest == after[name].digest for name in NAMES] == [True, True, False]


def test_verify_finds_an_assumption_that_the_neighbour_does_not_hold():
    said("design", written(), "--out", "design.json")
    assert "room2: the others hold what it reads" in said("verify", "design.json")
    whole = designed(rooms())
    wider = rooms(limits__x=[[-2, 2], [-1, 1], [-1, 1]])
    mixed = type(whole)(whole.places, whole.stations | {"room1": designed(wider).stations["room1"]})
    Path("mixed.json").write_bytes(mixed.to_bytes())
    assert "room2: the others hold what it reads" in said("verify", "mixed.json", status=1)


def test_stations_keep_to_slow_actuators_and_verify_agrees():
    noise = [attack("noise", "actuation", 10, value=[2], station="room2")]
    scenario = safetrack.load_scenario(chain(2, steps=60, attack=noise), {"limits.du": [[-0.2, 0.2]] * 2})
    run = safetrack.run(scenario, designed(scenario))
    assert run.safe
    assert np.abs(np.diff(run.trace.u, axis=0)).max() <= 0.2
    run.design.save("design.json")
    assert all(check.passed for check in safetrack.verify("design.json"))


def test_with_no_design_the_advice_names_the_coupling_and_works():
    tight = safetrack.load_scenario(
        chain(2, pull=0.25, reference=[0, 0]), {"limits.x": [[-1, 1], [-0.2, 0.2]]}
    )
    advice = r'station room2: .*"x1" of station room1.*limits.x\[0\] = \[-0.5, 0.5\]'
    with pytest.raises(safetrack.InputError, match=advice):
        designed(tight)
    assert designed(safetrack.load_scenario(tight, {"limits.x": [[-0.5, 0.5], [-0.2, 0.2]]})).trusted


def test_a_neighbour_that_is_left_out_is_an_error():
    with pytest.raises(safetrack.InputError, match=r"station room1: .*room2.*not among its neighbours"):
        designed(rooms(station__room1__neighbours=[]))


def test_validate_replays_each_station():
    assert said("validate", written()).count("breaks the noise bound") == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"station__room1__states": [1, 2]}, 'belongs to both "room1" and "room2"'),
        ({"station__room1__name": "../up"}, "letters, digits"),
        ({"station__room1__reads": [1]}, "the station's own"),
        ({"station__room1__neighbours": ["attic"]}, "which is no station"),
        ({"station__room1__network__period": 1}, "cannot differ between stations"),
        ({"station__room1__defence__tua": 1}, "tau"),
        ({"attack": [attack("drop", "measurement", station="attic")]}, "must be one of: room1"),
        ({"attack": [attack("bias", "measurement", value=[1, 1, 1], station="room1")]}, 'at station "room1"'),
    ],
)
def test_a_bad_table_is_named(keys, message):
    with pytest.raises(safetrack.InputError, match=message):
        rooms(**keys)
