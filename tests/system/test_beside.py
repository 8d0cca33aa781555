"""Beside a running process: watching it, taking it over with no bump, and leaving it."""

import re
from pathlib import Path

import numpy as np
import pytest

import safetrack
from support import oven, plants, running_process
from support.oven_lines import OvenProcess
from support.processes import rows_of, said, script, summary_in

pytestmark = pytest.mark.slow
LOOP = "setpoint=[30,65,45],warm_up=4"  # so it is found in the middle of a move


@pytest.fixture
def column(in_own_folder):
    return running_process.write_scenario()


def watch(options, *more, status=0):
    output = said(
        "watch", "column.toml", f"--set=plant.options={{{options}}}", "--out=out", *more, status=status
    )
    assert not Path("written").exists()
    return output


def run(options=None, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return safetrack.run(safetrack.load_scenario("column.toml", {"plant.options": options or {}} | keys))


def test_a_healthy_loop_gets_no_alarm_though_it_is_not_at_rest_or_loses_readings(column):
    output = watch(f"{LOOP},lost=[0,61,62]", "--report")
    seen = safetrack.load_run("out")
    assert "The design still fits" in output
    assert "The design still fits" in Path("out/report.html").read_text("utf-8")
    assert [seen.summary[key] for key in ("alarm_steps", "left_model_steps", "bridged_steps")] == [0, 0, 2]
    assert seen.summary["watch"]["judged_steps"] > 280
    assert len({row["trajectory"] for row in rows_of("out/log.csv")}) == 2


def test_a_changed_plant_shows_each_break_and_needs_a_new_design(column):
    output = watch(f"{LOOP},change=[150,0.5]")
    broken = np.flatnonzero(safetrack.load_run("out").trace.left_model == 1).tolist()
    assert "A NEW DESIGN IS DUE" in output
    assert [int(step) for step in re.findall(r"Step (\d+): a break", output)] == broken
    assert 150 <= broken[0] < 160


def test_no_start_of_the_hidden_states_excuses_a_plant_that_changed_before_the_watch(column):
    watch("setpoint=[35,40],change=[-9,0.5]", "--set=steps=60")
    assert summary_in("out")["watch"]["breaks"] > 50


def test_each_input_that_the_verifier_would_refuse_is_shown_before_the_limit_is_crossed(column):
    output = watch("setpoint=[50,99],change=[0,1.15]", status=1)
    trace = safetrack.load_run("out").trace
    refused = np.flatnonzero(trace.actuation_delivery == "rejected").tolist()
    assert [int(step) for step in re.findall(r"Step (\d+): the verifier", output)] == refused
    assert 60 <= refused[0] < np.flatnonzero(trace.x[:, 0] > 100)[0]


def test_a_watched_input_that_is_too_fast_is_refused_but_violates_no_limit(column):
    assert "would have refused" in watch(LOOP, "--set=limits.du=[[-8,8]]")
    assert summary_in("out")["input_violations"] == 0


@pytest.mark.parametrize("data", ["data={}", "data.file=out/log.csv"])
def test_with_no_design_it_only_logs_and_the_log_gives_one(column, data):
    assert "only logs" in watch(f"{LOOP}", f"--set={data}", "--set=steps=1500", "--report")
    assert (summary_in("out")["state_violations"], summary_in("out")["watch"]["fits"]) == (0, None)
    assert (
        safetrack.design(safetrack.load_scenario(column, {"data.file": "out/log.csv"})).facts.samples > 1400
    )
    assert "would be replaced" in watch(LOOP, "--set=data.file=out/log.csv", status=2)
    watch("setpoint=[99],change=[0,1.3]", "--set=data={}", status=1)
    assert len(rows_of("out/log-1.csv")) == 1500


def test_what_cannot_be_watched_is_refused(column):
    assert "no process to watch" in said("watch", "cstr", status=2)
    blind = f"--set=plant.class='{running_process.__file__}:Blind'"
    assert "has no method applied()" in watch(LOOP, blind, status=2)


@pytest.mark.parametrize(
    "faults", [[], [{"kind": "hang up", "after": 0, "requests": 99}]], ids=["healthy", "down"]
)
def test_a_watch_writes_nothing_to_a_modbus_server(processes, faults):
    server = OvenProcess(processes, faults=faults)
    settings = [*server.settings, "--set=plant.modbus.heartbeat.address=9", "--set=steps=4"]
    said("watch", oven.write_scenario(), *settings, "--out=out", status=3 if faults else 0)
    assert {function for _, function, *_ in server.outcome()["heard"]} == (set() if faults else {3, 4})


@pytest.mark.parametrize("mode", ["full", "none"])
def test_a_run_takes_a_settled_process_over_with_no_bump_though_its_gain_is_off(column, mode):
    options, level = {"change": [-5, 0.9]}, 0.9 * 67.2
    keys = {"defence__mode": mode, "reference": [{"start": 0, "value": [level]}]}
    taken_over = run(options, **keys).trace
    blind = run(options, **keys, plant__class=f"{running_process.__file__}:Blind").trace
    assert taken_over.u[0] == pytest.approx(70)
    assert np.abs(taken_over.x - level).max() < 0.2 < 1 < np.abs(blind.x - level).max()
    assert not taken_over.alarm.any()


def test_the_first_input_is_the_found_one_whatever_the_reference_or_the_network(column):
    assert run({"found": 40.0}, steps=3).trace.u[0] == pytest.approx(40)
    assert run(steps=3, attack=[plants.attack("drop", "actuation", 0, 0)]).trace.u[0] == pytest.approx(70)


@pytest.mark.parametrize("mode", ["full", "none"])
def test_a_slow_valve_keeps_to_its_rate_from_where_it_is_found(mode):
    class Lag:
        def reset(self, state, rng):
            self.x, self.u = state, np.array([-0.4])

        def measure(self):
            return self.x

        def applied(self):
            return self.u

        def apply(self, u):
            self.x, self.u = 0.9 * self.x + 0.3 * u, u

    limits = {"x": [[-4, 4]], "u": [[-1, 1]], "w": [[-0.01, 0.01]], "du": [[-0.1, 0.1]]}
    keys = {"attack": [plants.attack("bias", "actuation", value=[1])], "defence": {"mode": mode}, "steps": 20}
    plant = {"class": Lag, "x0": [-1.2], "rest": [0]}
    trace = safetrack.run(safetrack.make_scenario(plant=plant, limits=limits, reference=[2], **keys)).trace
    assert np.abs(np.diff(trace.u[:, 0], prepend=-0.4)).max() <= 0.1


@pytest.mark.parametrize("clock", ["lockstep", "realtime"])
def test_the_estimator_uses_the_input_that_acted(column, clock):
    keys = {"steps": 40, "network": {"clock": clock, "period": 0.001, "auth": True}}
    options = {"override": [20, 26, 20.0]}
    summary = run(options, **keys).summary
    assert (summary["left_model_steps"], summary["alarm_steps"]) == (0, 0)
    assert run(options, **keys, plant__class=f"{running_process.__file__}:Blind").summary["left_model_steps"]


@pytest.mark.parametrize(
    ("pole", "rest", "warning"),
    [
        (1.05, 0, "unstable or integrating"),
        (1, 0, "unstable or integrating"),
        (0.98, 1, "far outside"),
        (0.9, 0, None),
    ],
)
def test_a_plant_that_its_rest_input_will_not_hold_is_warned_of_before_and_after(pole, rest, warning):
    source = f"""class Plant:
    def reset(self, state, rng): self.x = state
    def measure(self): return self.x
    def apply(self, u): self.x = {pole} * self.x + 0.5 * u
"""
    Path("s.toml").write_text(
        f"steps = 9\nplant = {{ class = '{script('p.py', source)}:Plant', x0 = [0], rest = [{rest}] }}\n"
        "limits = { x = [[-4, 4]], u = [[-1, 1]], w = [[-1e-4, 1e-4]] }\nreference = [{ start = 0, value = [1] }]"
    )
    before, after = said("run", "s.toml", "--in-process", "--out=out").split("no limit was violated")
    for text in (before, after, summary_in("out")["rest_warning"] or ""):
        assert warning in text if warning else "rest input" not in text
