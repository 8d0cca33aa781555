"""Hostile runs of both forms and both fallbacks, as a worker plays them."""

import shlex
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from msgspec.json import encode
from msgspec.structs import replace

import safetrack
from safetrack.campaigns import work
from safetrack.campaigns.plan import Plan, grid_variants
from safetrack.campaigns.search import Search
from safetrack.campaigns.starts import draw_start
from safetrack.campaigns.tables import repeat_command
from safetrack.commands.shared.options import scenario_from
from safetrack.preparing.detectors import calibration
from safetrack.scenarios.draws import Family
from support import plants
from support.processes import script

TWO_SENSORS = "tanks_two_sensors"
LAG = """
class Lag:
    def reset(self, state, rng):
        self.hidden, self.level, self.rng = 0.0, 0.0, rng
    def measure(self):
        return [self.level + self.rng.uniform(-0.02, 0.02)]
    def apply(self, applied):
        self.hidden, self.level = 0.5 * self.hidden + applied[0], 0.8 * self.level + 0.3 * self.hidden
"""
REST = "[limits]\ny = [[-2, 2]]\nu = [[-1, 1]]\n[[reference]]\nstart = 0\nvalue = [1]\n"


def hostile(source, draws, **settings):
    """The plan, its design, and the result of each run."""
    plan = Plan(grid_variants([source], {"steps": 60} | settings, []), 1, Family(), draws, hostile=True)
    jobs = [plan.job(row) for row in range(draws)]
    design = safetrack.design(safetrack.load_scenario(source, settings | jobs[0].settings | {"attack": []}))
    batch = work.Batch(
        encode(replace(jobs[0].scenario, attack=[])),
        [(job.draw, encode(job.scenario.attack)) for job in jobs],
    )
    return plan, design, work.play(plan.player, batch, plan.variants[0].files, work.packed(design))


def repeated(plan, row, result, design):
    words = shlex.split(repeat_command(plan, plan.job(row), result))
    return safetrack.run(scenario_from(words[2], int(words[4]), words[6:-2:2]), design)


def assert_sound(results):
    assert [each.get("failure") for each in results] == [None] * len(results)
    assert {each["status"] for each in results} == {"safe"}
    assert not any(each[name] for each in results for name in work.BREACHES)


@pytest.mark.slow
def test_a_plant_with_hidden_states_starts_at_rest_at_the_edge_of_its_band():
    scenario = plants.scenario(TWO_SENSORS, plant__noise="vertex")
    design, (A, B, C) = safetrack.design(scenario), (np.array(getattr(scenario.plant, k)) for k in "ABC")
    starts = np.array([draw_start(scenario, design, np.random.default_rng(seed)) for seed in range(30)])
    holding = np.linalg.lstsq(B, starts.T - A @ starts.T)[0]
    assert A @ starts.T + B @ holding == pytest.approx(starts.T)
    assert np.abs(holding).max() <= 2
    reached = np.column_stack([(starts @ C.T).min(axis=0), (starts @ C.T).max(axis=0)])
    assert reached == pytest.approx(design.facts.band, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["cstr", TWO_SENSORS])
@pytest.mark.parametrize("auth", [False, True])
def test_set_points_are_forged_and_only_a_key_keeps_them_out(source, auth):
    plan, design, results = hostile(source, 12, **{"defence.fallback": "setpoint", "network.auth": auth})
    assert_sound(results)
    forged = [row for row in range(12) if plan.job(row).scenario.attack[-1].kind == "script"]
    assert 0 < len(forged) < 12
    runs = [repeated(plan, row, results[row], design) for row in forged]
    for name in ("tracking_error", "local_steps"):
        assert [run.summary[name] for run in runs] == [results[row][name] for row in forged]
    steered = [(run.trace.setpoint != run.trace.r)[run.trace.words("plant_mode") == "local"] for run in runs]
    assert sum(map(len, steered)) > 0
    assert any(each.any() for each in steered) != auth


@pytest.mark.slow
def test_a_plug_in_keeps_its_start_and_a_plant_from_its_log_is_moved():
    plugin = f'steps = 60\n[plant]\nclass = "{script("lag.py", LAG)}:Lag"\n[data]\nsamples = 400\norder = 2\n'
    folders = list(sys.path)
    _, _, results = hostile(script("plugin.toml", plugin + REST), 4)
    assert_sound(results)
    assert not any("x0" in each for each in results)
    assert len(sys.path) <= len(folders) + 1

    exec(LAG, names := {})
    plant, rng, lines = names["Lag"](), np.random.default_rng(0), ["y1,u1"]
    plant.reset(None, rng)
    for applied in np.repeat(rng.uniform(-1, 1, 80), 5):
        lines.append(f"{plant.measure()[0]},{applied}")
        plant.apply([applied])
    logged = f'steps = 60\n[data]\nfile = "{script("log.csv", chr(10).join(lines))}"\norder = 2\n'
    _, design, results = hostile(script("log.toml", logged + REST), 6, **{"defence.fallback": "setpoint"})
    assert_sound(results)
    room = design.sensors.bound[0]  # for the first reading's error
    assert all(np.abs(each["x0"][0] - design.facts.band).min() < room for each in results)


def test_runs_from_any_start_share_one_threshold_and_still_repeat(monkeypatch):
    monkeypatch.setattr(calibration, "threshold_for", found := Mock(wraps=calibration.threshold_for))
    plan, design, results = hostile(
        "cstr", 3, **{"defence.detector": "chi2", "defence.false_alarm_rate": 0.2}
    )
    assert found.call_count == 1
    assert repeated(plan, 2, results[2], design).summary["tracking_error"] == results[2]["tracking_error"]


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "safe"), [("full", True), ("none", False)])
def test_the_search_plays_the_output_form(mode, safe):
    scenario = plants.scenario(TWO_SENSORS, steps=60, defence__mode=mode, defence__fallback="setpoint")
    search = Search(scenario, plants.design(TWO_SENSORS), harm_tracking=False)
    search.run(30, lambda _: None)
    assert search.worst.safe == safe
