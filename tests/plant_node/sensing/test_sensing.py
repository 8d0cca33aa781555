"""Failed sensors and lost steps, judged by the true plant. benchmarks/faults.py plays many more."""

import sys
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import safetrack
from plant_node.sensing.sensor_check import SensorCheck, SensorFailure
from safetrack.identification.problem import make_limits
from safetrack.results.run import play_in_process
from safetrack.results.wording import caveats, headline
from safetrack_common.errors import InputError
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.records import Reading
from support.nodes import Wired
from support.oven import LIMIT, PERIOD, FailingSensor, Fault, Oven
from support.oven_lines import simulated
from support.processes import PROJECT

sys.path.append(str(PROJECT / "benchmarks"))
import faults


@pytest.fixture
def oven_case(in_own_folder):
    return faults.oven_scenario(Path())


def played(oven, scenario, design, steps, **forging):
    """Yields the last rows of plant and controller at each step."""
    with simulated(oven) as line:
        nodes = Wired(scenario, design)
    for _ in range(steps):
        began = line.now()
        nodes.step(**forging)
        line.sleep(began + PERIOD - line.now())
        yield nodes.last_rows()


@pytest.mark.slow
def test_random_faults_end_at_rest_and_no_healthy_run_is_stopped(oven_case):
    runs = [faults.play_oven(*oven_case, seed, faulty=True) for seed in range(24)]
    assert {bool(each.sensor) for each in runs} == {True, False}
    for each in runs:
        assert each.failure if each.sensor else "sensor of" not in (each.failure or ""), each
        assert (each.at_rest and each.peak < LIMIT) or each.outage > 3, each
    assert [faults.play_oven(*oven_case, seed, faulty=False).failure for seed in range(12)] == [None] * 12


@pytest.mark.parametrize("noisy", [True, False])
def test_a_freeze_at_rest_beside_the_limit_never_walks_the_oven_over_it(oven_case, noisy):
    """Without noise only the reading's failure to follow can show it, as the tracker removes the seeming offset."""
    scenario, design = oven_case
    scenario = replace(scenario, reference=[replace(scenario.reference[0], value=[134.5])])
    frozen = FailingSensor(134.0, after=250)
    oven = Oven(sensor=lambda oven, reading: frozen(oven, reading if noisy else oven.temperature))
    with pytest.raises(SensorFailure, match="it has read 134 for"):
        list(played(oven, scenario, design if noisy else replace(design, sensor_profiles=None), 1000))
    assert 134.5 < oven.peak < LIMIT
    assert oven.heater == 0


@pytest.mark.parametrize("load", [-60, 0, 60])
def test_a_coarse_sensor_at_rest_under_a_large_load_has_not_failed(oven_case, load):
    oven, readings = Oven(sensor=lambda oven, _: 2 * round(oven.temperature / 2)), []
    for plant, _ in played(oven, *oven_case, 600):
        oven.load = load * (plant["k"] > 200)
        readings.append(plant["x"][0])
    assert (np.diff(readings) == 0).mean() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["room", "heater"])
def test_a_coarse_sensor_that_freezes_at_rest_is_found_by_the_flicker_that_ceased(name):
    faults.write_operators_log(faults.scenario_of(name), log := Path("log.csv").absolute(), seed=0)
    scenario = faults.scenario_of(name, **{"data.file": str(log), "steps": 700})
    scenario = replace(scenario, reference=scenario.reference[:1])
    design = safetrack.design(scenario)
    assert [(each.noisy, each.flickers) for each in design.sensor_profiles] == [(False, True)]
    assert play_in_process(scenario, design).summary["sensor_test_steps"] == 0
    for step in (350, 440):
        failing = replace(scenario, plant=replace(scenario.plant, options={"fails": [step, "frozen"]}))
        summary = play_in_process(failing, design).summary
        assert summary["sensor_failed"]
        assert not summary["ended_in_sensor_test"]
    cut_short = play_in_process(replace(failing, steps=summary["steps"] - 2), design).summary
    assert "A SENSOR IS IN DOUBT" in headline(cut_short)
    assert any("before the test of its sensor" in line for line in caveats(cut_short))


def test_a_dead_sensor_that_is_still_noisy_fails_by_its_leap(oven_case):
    with pytest.raises(SensorFailure, match=r"at step 103, .* cannot have reached from 1"):
        list(played(Oven(sensor=FailingSensor(5.0, after=100, noisy=True)), *oven_case, 200))


@pytest.mark.parametrize("kind", ["request lost", "reply lost"])
def test_bridged_steps_raise_no_lasting_alarm(oven_case, kind):
    rows = list(played(Oven([Fault(kind, after=20, seconds=0.5)]), *oven_case, 80))
    lost = [int(plant["k"]) for plant, _ in rows if plant["reading"] == Reading.LOST or plant["input_lost"]]
    upset = [int(plant["k"]) for plant, controller in rows if plant["mode"] or controller["alarm"]]
    assert len(lost) >= 2
    assert max(upset) <= max(lost) + oven_case[0].defence.tau + 3
    assert not any(plant["left_model"] for plant, _ in rows)


def test_the_network_has_no_say_in_a_bridged_step(oven_case):
    oven = Oven([Fault("reply lost", after, requests=3) for after in range(60, 300, 7)])
    rows = [plant for plant, _ in played(oven, *oven_case, 300, to_plant=faults.full_power)]
    blind = [k for k, plant in enumerate(rows[:-1]) if plant["reading"] == Reading.LOST]
    assert len(blind) > 10
    assert {int(rows[k + later]["mode"]) for k in blind for later in (0, 1)} == {PlantMode.EMERGENCY}
    assert 120 < oven.peak < LIMIT


PLUGIN = """
import numpy as np

class Tanks:
    def __init__(self, fails=None):
        self.fails = fails
    def reset(self, state, rng):
        self.x, self.rng, self.k, self.shown = state, rng, 0, 0.0
    def measure(self):
        if self.fails is None or self.k < 60:
            self.shown = self.x[1]
        elif self.fails != "frozen":
            self.shown = self.fails
        return [self.x[0], self.shown]
    def apply(self, u):
        self.x = np.array([[0.9, 0], [0.1, 0.85]]) @ self.x + 0.2 * u + self.rng.uniform(-0.002, 0.002, 2)
        self.k += 1
        if self.fails is not None:
            with open("truth.txt", "a") as file:
                print(*self.x, *u, file=file)
"""


@pytest.mark.parametrize("fails", ["frozen", 0.0, -32768.0])
def test_one_of_two_sensors_fails_where_the_whole_state_is_measured(in_own_folder, fails):
    Path("tanks.py").write_text(PLUGIN)
    scenario = safetrack.make_scenario(
        steps=300,
        plant={"class": "tanks.py:Tanks", "x0": [0, 0]},
        limits={"x": [[-1, 1]] * 2, "u": [[-1, 1]] * 2, "w": [[-0.002, 0.002]] * 2},
        reference=[{"start": 0, "value": [0.5, 0.95]}],
    )
    design = safetrack.design(scenario)
    run = play_in_process(replace(scenario, plant=replace(scenario.plant, options={"fails": fails})), design)
    assert 'the sensor of "x2" has failed' in run.summary["failure"]
    assert "A SENSOR FAILED" in headline(run.summary)
    truth = np.loadtxt("truth.txt")
    assert 0.9 < np.abs(truth[:, :2]).max() < 1
    assert truth[-1, 2:].tolist() == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cstr", "gauntlet", "tanks_two_sensors"])
@pytest.mark.parametrize("mode", ["full", "none"])
def test_watching_the_sensors_changes_no_run_of_a_linear_plant(name, mode):
    scenario = safetrack.load_scenario(name, {"defence.mode": mode})
    design = safetrack.design(scenario)
    wide = (design.measured.box + np.outer(design.measured.radius, [-1, 1])).tolist()
    watched = safetrack.run(replace(scenario, plant=replace(scenario.plant, sensor_range=wide)), design)
    assert np.array_equal(watched.trace.u, safetrack.run(scenario, design).trace.u)


@pytest.mark.parametrize("stated", [[[0, 1]], [[1, 0], [0, 1]]])
def test_a_bad_range_is_refused(stated):
    with pytest.raises(InputError, match=r"plant\.sensor_range"):
        safetrack.load_scenario("cstr", {"plant.sensor_range": stated})


def record(sensor, rows=600):
    """Random holds on the oven, checked with no design."""
    oven, applied = Oven(sensor=sensor), None
    check = SensorCheck(make_limits("y", [[0, LIMIT]]), make_limits("u", [[0, 100]]), ["oven"], patience=40)
    for row in range(rows):
        check.read([(oven._readings()[0] + 32768) % 65536 / 10 - 3276.8], applied)
        applied = [oven.rng.uniform(0, 50)] if row % 20 == 0 else applied
        oven._write(0, [round(10 * applied[0])])
        oven.advance((row + 1) * PERIOD)
    return oven


@pytest.mark.parametrize("after", [0, 100])
@pytest.mark.parametrize("reads", ["frozen", 0.0, -3276.8])
def test_with_no_design_a_failed_sensor_is_still_named(reads, after):
    with pytest.raises(SensorFailure, match='"oven"'):
        record(FailingSensor(reads, after), rows=after + 100)


def test_with_no_design_a_coarse_sensor_or_a_wild_reading_has_not_failed():
    assert len(record(lambda oven, _: 4 * round(oven.temperature / 4)).writes) == 600
    assert len(record(FailingSensor(-3276.8, after=50, writes=1)).writes) == 600


def test_a_loose_contact_fails_though_no_two_bad_readings_are_in_a_row():
    with pytest.raises(SensorFailure):
        record(lambda oven, reading: -3276.8 if len(oven.writes) % 2 else reading, rows=12)
