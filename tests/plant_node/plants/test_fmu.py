"""Each version of FMI and each interface, against a room whose exact temperature is known."""

import math
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import safetrack
from plant_node.plants.fmu.keys import FmuTable
from plant_node.plants.fmu.model import FmuPlant
from safetrack_common.errors import InputError, NodeError
from support.processes import said
from support.room_fmu import build

KINDS = [(version, exchange) for version in (1, 2, 3) for exchange in (False, True)]


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: f"fmi{kind[0]}-{'me' if kind[1] else 'cs'}")
def room(request, tmp_path_factory):
    return build(tmp_path_factory.mktemp("room"), *request.param), *request.param


def play(file, applied, outputs=("T",), inputs=("power",), start=(), **keys):
    """The outputs at the start and after each input."""
    table = FmuTable(**{"step": 300.0} | keys, file=file, outputs=list(outputs), inputs=list(inputs))
    with closing(FmuPlant(table, None)) as plant:
        plant.reset(np.array(start), None)
        rows = [plant.measure()]
        for each in applied:
            plant.apply(each)
            rows.append(plant.measure())
    return np.array(rows).squeeze()


def exact(start, goal, seconds):
    return goal + (start - goal) * math.exp(-seconds / 100)


def test_a_long_step_is_taken_in_the_fmus_own_sub_steps(room):
    file, _, exchange = room
    warm = exact(20, 50, 300)
    expected = pytest.approx([20, warm, exact(warm, 30, 300)], abs=1e-4 if exchange else 0.02)
    assert play(file, [[30], [10]]) == expected
    whole = play(file, [[30]], substep=300.0)[-1]
    assert whole == pytest.approx(warm if exchange else 110)


def test_the_start_time_and_tolerance_are_the_fmus_unless_given(room):
    file, version, exchange = room
    takes_a_tolerance = version > 1 or exchange
    for keys, start, tolerance in [({}, 1000, 1e-8), ({"start_time": 0.0, "tolerance": 1e-4}, 0, 1e-4)]:
        rows = play(file, [[0]], ["clock", "tolerance"], **keys)
        assert rows[:, 0] == pytest.approx([start, start + 300])
        assert rows[0, 1] == tolerance * takes_a_tolerance


def test_whole_numbers_and_booleans(room):
    rows = play(room[0], [[10, 2.8, 0.6], [10, 3, 0.4]], ["T", "stage", "on"], ["power", "stage", "on"])
    warm = exact(20, 50, 300)
    assert rows[1:] == pytest.approx(np.array([[warm, 3, 1], [exact(warm, 20, 300), 3, 0]]), abs=0.02)
    with pytest.raises(NodeError, match="does not fit stage"):
        play(room[0], [[2.0**32]], inputs=["stage"])


def test_events_in_the_middle_of_a_step(room):
    file, _, exchange = room
    keys = {"parameters": {"trip": 40, "opens": 1200}, "substep": 300.0 if exchange else None}
    rows = play(file, [[40]], ["T", "tripped"], start=[25], initial=["T"], **keys)
    trips = 100 * math.log(35 / 20)
    end = exact(exact(40, 20, 200 - trips), 10, 100)
    assert rows == pytest.approx(np.array([[25, 0], [end, 1]]), abs=1e-4 if exchange else 0.05)


def test_a_model_that_ends_or_fails_says_so_and_can_start_again(room):
    file, version, exchange = room
    # Co-simulation in FMI 1 has no way to say that a model has ended.
    ended = "ended the simulation at time 1400" if version > 1 or exchange else "could not complete 0.5 s"
    with pytest.raises(NodeError, match=ended):
        play(file, [[1]] * 2, parameters={"ends": 1400})
    with pytest.raises(NodeError, match=r"failed in the step from time 1300: fmi.* failed with status 3"):
        play(file, [[1]] * 2, parameters={"breaks": 1400})
    assert play(file, [[0]] * 2, parameters={"breaks": 1e9}) == pytest.approx([20] * 3)


def test_one_instance_serves_many_runs(room):
    file, version, exchange = room
    if version == 1 and exchange:
        pytest.skip("Model Exchange has no reset in FMI 1")
    first, *others = (play(file, [[9]], ["T", "made"], step=5.0) for _ in range(30))
    assert all(np.array_equal(first, each) for each in others)
    assert play(file, [], ["made"], reuse=False) >= 1


def test_an_fmu_whose_reset_keeps_its_state_gets_new_instances():
    file = build(".", 2, False, "-DFORGETFUL")
    assert [play(file, [[30]])[0] for _ in range(3)] == [20] * 3


def test_a_structural_parameter_sizes_an_array():
    file = build(".", 3, False)
    rows = play(file, [[5]], ["T", "gains[3]"], parameters={"gains": [1, 2, 3], "zones": 3})
    assert rows[1] == pytest.approx([exact(20, 50, 300), 3], abs=0.02)
    for parameters, message in [
        ({"zones": -1}, "size of an array"),
        ({"zones": 2, "gains": 1}, "a list of 2"),
    ]:
        with pytest.raises(InputError, match=message):
            play(file, [], parameters=parameters)
    with pytest.raises(InputError, match="for co-simulation alone"):
        play(file, [], interface="model-exchange")


def test_a_resized_array_is_not_filled_from_its_old_start_values():
    file, outputs = build(".", 3, False), ["gains[1]", "gains[2]"]
    for keys in (
        {"parameters": {"zones": 2, "gains[2]": 5}},
        {"parameters": {"zones": 2}, "initial": ["gains[2]"], "start": [5]},
    ):
        with pytest.raises(InputError, match=r"Give all 2 in plant.fmu.parameters.gains, as a list"):
            play(file, [], outputs, **keys)
    for rest in ({"gains": [4, 0]}, {"gains[1]": 4}):
        assert play(file, [], outputs, parameters={"zones": 2, "gains[2]": 5} | rest).tolist() == [4, 5]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_step_event_is_seen_at_the_solvers_next_step(version):
    file = build(".", version, True, "-DSTEP_EVENT")
    end = play(file, [[40]], ["T", "tripped"], parameters={"trip": 40}, substep=300.0)[-1]
    assert end == pytest.approx(
        [exact(40, 20, 300 - 100 * math.log(2)), 1], abs=0.3
    )  # unseen, it would be 58


def test_a_negated_alias_of_fmi_1():
    assert play(build(".", 1, True), [], ["T", "cold"]).tolist() == [20, -20]


SCENARIO = """steps = 30
plant.x0 = [20]
plant.fmu = { file = "room.fmu", step = 30, outputs = ["T"], inputs = ["power"], initial = ["T"] }
limits = { x = [[10, 45]], u = [[-20, 40]], w = [[-0.05, 0.05]] }
data = { offset = true, trajectories = 10 }
reference = [{ start = 0, value = [35] }]
"""


def test_a_defended_run_on_model_exchange_across_processes():
    build(".", 2, True)
    Path("room.toml").write_text(SCENARIO)
    assert "FMI 2, Model Exchange, from time 1000" in said("probe", "room.toml")
    said("run", "room.toml", "--out=out")
    run = safetrack.load_run("out")
    assert run.trace.x[-1] == pytest.approx([35], abs=0.2)
    assert np.array_equal(safetrack.run("out").trace.x, run.trace.x)


def test_probe_finds_a_step_that_is_too_long_for_an_fmu_that_states_none():
    build(".", 2, False, experiment="")
    Path("room.toml").write_text(SCENARIO)
    assert "T depends on the sub-step" in said("probe", "room.toml", status=1)
    said("probe", "room.toml", "--set=plant.fmu.substep=0.5")


def test_a_watch_lets_time_pass_and_sets_no_input(room):
    fmu = f"file = '{room[0]}', step = 100, outputs = ['clock'], inputs = ['power']"
    Path("s.toml").write_text(
        f"steps = 3\nplant.rest = [5]\nplant.fmu = {{ {fmu} }}\nlimits = {{ y = [[0, 2000]], u = [[0, 9]] }}\n"
        "reference = [{ start = 0, value = [20] }]"
    )
    assert "plant.fmu.read_back" in said("watch", "s.toml", status=2)
    said("watch", "s.toml", "--set=plant.fmu.read_back=['power']", "--out=out")
    assert np.loadtxt("out/log.csv", delimiter=",", skiprows=1)[:, 2:].tolist() == [
        [1000, 0],
        [1100, 0],
        [1200, 0],
    ]
