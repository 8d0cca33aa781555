"""A design from a log against plants that are not linear, and its verdict."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import trial
from msgspec.structs import replace

import safetrack
from safetrack.results import audit
from safetrack_common.sets.design import Design
from support import plants
from support.plants import attack
from support.processes import said


@cache
def designed(name):
    return safetrack.design(name)


def played(name, steps=300, reference=None, attacks=(), **options):
    keys = {"steps": steps, "plant.options": options, "attack": list(attacks)}
    keys |= {} if reference is None else {"reference": [{"start": 0, "value": reference}]}
    return safetrack.run(safetrack.load_scenario(name, keys), designed(name))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reactor", "arm", "surge_drum"])
def test_a_part_of_the_trial(name, tmp_path):
    outcome = trial.from_an_operators_log(name, 0, tmp_path, steps=200)
    assert outcome.trusted
    assert not outcome.crossed
    assert outcome.reach > 0.3
    assert outcome.false_alarms <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reactor", "heater"])
def test_the_bundled_plants_need_their_defence(name):
    run = safetrack.run(name, designed(name))
    assert run.safe
    assert run.summary["design"]["trusted"]
    assert run.summary["design"]["doubts"] == []
    assert audit.false_alarms(run) == audit.late_recoveries(run) == 0
    assert not safetrack.run(plants.scenario(name, defence__mode="none"), designed(name)).safe
    assert all(check.passed for check in safetrack.verify(designed(name), name))


def test_the_design_keeps_to_its_data_and_says_what_that_costs(caplog):
    design, log = (
        designed("reactor"),
        np.loadtxt(plants.scenario("reactor").data.files[0], delimiter=",", skiprows=1),
    )
    assert log[:, 0].min() <= design.facts.band[0, 0] < design.facts.band[0, 1] <= log[:, 0].max() + 1e-6
    assert "keeps to what its data covers" in " ".join(design.facts.notices)
    run = played("reactor", reference=[344], attacks=[attack("push", start=100, value=[1])])
    assert "reference[0].value = [344] is outside what the design can hold" in caplog.text
    assert run.trace.x[~run.trace.left_model].max() <= log[:, 0].max() + design.sensors.bound[0]
    assert run.safe  # it begins to ignite on the way up, and the break of the bound brings it back


@pytest.mark.slow
def test_a_plant_that_outruns_its_estimator_is_not_held_at_the_logs_farthest_reading(tmp_path):
    """This log only touches its hottest reading. With the prediction held there, the reactor ignites."""
    outcome = trial.from_a_recording("reactor", 0, tmp_path, steps=100)
    assert outcome.trusted
    assert outcome.nearest["load"] > 0.12
    assert outcome.broken["sabotage"] == 0


def test_inputs_that_the_log_never_tried_are_refused():
    run = played("heater", attacks=[attack("bias", "actuation", start=150, value=[45])])
    assert run.trace.u_received[150] > 60
    assert run.trace.u[20:].max() <= designed("heater").evidence.inputs[0, 1] < 51


def test_a_load_that_the_log_never_had_is_neither_an_alarm_nor_a_break():
    run = played("heater", 700, [45], load=-0.05, load_from=200)
    assert run.summary["alarm_steps"] == run.summary["left_model_steps"] == 0
    assert run.trace.x[-100:].mean() == pytest.approx(45, abs=0.5)


def test_a_break_ends_the_networks_authority_until_plant_and_design_agree():
    Path("bumped.py").write_text(
        "from safetrack.scenarios.nonlinear import Reactor\n"
        "class Bumped(Reactor):\n"
        "    def drift(self):\n"
        "        self.x[1] += 4 * (100 <= self.k < 103)\n"
    )
    keys = {
        "plant.class": "bumped.py:Bumped",
        "steps": 300,
        "attack": [],
        "defence.agreement": 17,
        "network.auth": True,
    }
    run = safetrack.run(safetrack.load_scenario("reactor", keys), designed("reactor"))
    breaks = np.flatnonzero(run.trace.left_model)
    assert len(breaks) > 1
    assert np.flatnonzero(run.trace.plant_mode != "network").tolist() == list(
        range(breaks[0], breaks[-1] + 18)
    )
    assert run.safe
    assert run.trace.x[-1] == pytest.approx(324, abs=0.5)


@pytest.mark.parametrize("size", [-14, 14])
def test_one_wild_reading_does_not_throw_the_estimator(size):
    calm, wild = played("heater", reference=[60]), played("heater", reference=[60], spike=[200, size])
    assert np.flatnonzero(wild.trace.left_model).tolist() == [200]
    assert np.abs(np.delete(wild.trace.x - calm.trace.x, 200)).max() < 1
    assert wild.trace.plant_mode[-1] == "network"


def test_a_plant_that_is_moving_at_the_start_is_found_out_and_kept_safe():
    run = played("heater", reference=[80], moving=40, load=0.3, load_from=0)
    assert 0 < np.flatnonzero(run.trace.left_model)[0] < 40
    assert run.safe


def lag(rows, seed=0, offset=0.0):
    """y and u of a lag of second order, with noise that grows by `offset` in the last tenth."""
    rng, x, y = np.random.default_rng(seed), np.zeros(2), []
    u = np.repeat(rng.uniform(-0.6, 0.6, -(-rows // 8)), 8)[:rows]
    for k, each in enumerate(u):
        y.append(x[0] + rng.uniform(-1, 1) * (0.01 + offset * (k > 0.9 * rows)))
        x = np.array([0.8 * x[0] + 0.2 * x[1], 0.5 * x[1] + 0.5 * each])
    return np.array(y), u


def from_log(log, limit=1.0, **keys):
    tables = {
        "limits": {"y": [[-limit, limit]], "u": [[-1, 1]]},
        "reference": [0.1],
        "steps": 120,
        "data": {"order": 2},
    }
    return safetrack.make_scenario(log=log, **tables | keys)


def test_a_start_outside_the_evidence_gets_a_notice_and_no_alarm(caplog):
    run = safetrack.run(from_log(lag(600), plant={"x0": [0.85]}))
    assert "plant.x0 = [0.85] is outside what the design can hold" in caplog.text
    assert run.trace.plant_mode[0] == "emergency"
    assert run.trace.plant_mode[-1] == "network"
    assert run.summary["alarm_steps"] == audit.false_alarms(run) == audit.late_recoveries(run) == 0


def test_extrapolating_uses_the_whole_limits_and_costs_the_trust():
    within, beyond = (
        safetrack.design(from_log(lag(600), data={"order": 2, "extrapolate": each})) for each in (False, True)
    )
    assert within.trusted
    assert np.ptp(beyond.facts.band) > 1.3 * np.ptp(within.facts.band)
    assert "data.extrapolate" in beyond.doubts[0]
    assert "data.extrapolate is set" in " ".join(beyond.facts.notices)


def test_a_full_state_keeps_to_its_data_too():
    x, u = [0.0], np.random.default_rng(0).uniform(-0.4, 0.4, 400)
    for k, each in enumerate(u):
        x.append(0.9 * x[-1] + 0.5 * each + 0.01 * np.sin(k * k))
    limits = {"x": [[-4, 4]], "u": [[-1, 1]], "w": "estimate"}
    run = safetrack.run(safetrack.make_scenario(log=(x, u), limits=limits, reference=[3.5], steps=80))
    assert run.summary["design"]["trusted"]
    assert 0.8 * max(x) < run.trace.x.max() <= max(x)
    assert np.abs(run.trace.u).max() <= 0.4
    assert run.summary["alarm_steps"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "doubt"), [(lag(200), "too few to test"), (lag(800, offset=0.12), "held-out samples break")]
)
def test_no_margin_buys_trust(log, doubt):
    design = safetrack.design(from_log(log, data={"order": 2, "margin": 3}))
    assert doubt in " ".join(design.doubts)
    assert "data.margin" not in " ".join(design.doubts + design.facts.notices)


def test_a_log_with_many_gaps_is_doubted():
    y, u = lag(1400)
    ends = np.cumsum([30, 9, 8, 9, 7, 9, 8] * 17)
    design = safetrack.design(from_log(list(zip(np.split(y, ends), np.split(u, ends), strict=True))))
    assert "too many gaps" in " ".join(design.doubts)


@pytest.mark.parametrize("seed", range(3))
def test_an_unstable_plant_in_closed_loop_is_held_or_doubted(seed):
    A, B = np.array([[1.011, 0.15], [0.15, 1.011]]), np.array([0.011, 0.15])
    rng, x, rows, total, last, load = np.random.default_rng(seed), np.zeros(2), [], 0.0, 0.0, 0.0
    for aim in np.repeat(rng.uniform(-0.3, 0.3, 4), 400):
        y, load = x[0] + rng.uniform(-0.03, 0.03), 0.95 * load + 0.03 * rng.normal()
        total += aim - y
        rows.append([y, 4 * (aim - y) + 0.1 * total - 14 * (y - last)])
        x, last = A @ x + B * (rows[-1][1] + load), y
    plant = {"A": A, "B": B[:, None], "C": [[1, 0]], "v": [[-0.03, 0.03]], "x0": [0, 0]}
    limits = {"y": [[-1.5, 1.5]], "u": [[-6, 6]]}
    scenario = safetrack.make_scenario(
        log=tuple(np.transpose(rows)), plant=plant, limits=limits, reference=[0.3], steps=200
    )
    run = safetrack.run(scenario)
    assert "set-point more" in " ".join(run.summary["design"]["doubts"])
    run.save("out")
    assert "not to be trusted" in said(
        "run", "out", "--in-process", "--report", "--out=again", status=int(not run.safe)
    )
    assert "set-point more" in Path("again/report.html").read_text("utf-8")


def test_a_plant_whose_rest_says_little_still_gets_a_narrow_bound():
    """A slow mode that nearly cancels the fast one: a reading's noise would stand for a rest that is far away."""
    plant = {
        "A": [[0.97, 0], [0, 0.6]],
        "B": [[0.03], [0.4]],
        "C": [[-0.99, 1]],
        "v": [[-0.01, 0.01]],
        "x0": [0, 0],
    }
    scenario = safetrack.make_scenario(
        plant=plant, limits={"y": [[-3, 3]], "u": [[-1, 1]]}, reference=[0], steps=100
    )
    run = safetrack.run(scenario)
    assert run.design.sensors.bound[0] < 0.05
    assert run.safe


def test_verify_checks_where_the_estimator_starts():
    design = designed("heater")
    plain = Design(**{name: getattr(design, name) for name in Design.__struct_fields__})
    for row in (0, 1):
        rest = design.sensors.rest.copy()
        rest[row, -1] += 2
        checks = safetrack.verify(replace(plain, sensors=replace(design.sensors, rest=rest)))
        assert [check.name for check in checks if not check.passed] == [
            "estimator: a start at rest keeps within the bound"
        ]


def test_validate_names_another_step_and_how_it_matched_the_columns():
    for name, step, header in (
        ("log.csv", 1, "t,level,pump"),
        ("slow.csv", 2, "t,level,pump"),
        ("other.csv", 1, "t,h,pump"),
    ):
        np.savetxt(
            name,
            np.column_stack([step * np.arange(600), *lag(600)]),
            delimiter=",",
            header=header,
            comments="",
        )
    Path("s.toml").write_text(
        "steps = 9\nreference = [{start = 0, value = [0]}]\nlimits = {y = [[-1, 1]], u = [[-1, 1]]}\n"
        "data = {file = 'log.csv', outputs = [2], inputs = ['pump'], order = 2}"
    )
    assert "slow.csv has a row every 2, but the design is from log.csv" in said(
        "validate", "s.toml", "--log=slow.csv", status=2
    )
    assert 'by position 2 ("h", which is "level" in log.csv), by name "pump"' in said(
        "validate", "s.toml", "--log=other.csv"
    )


@pytest.mark.slow
def test_the_measured_heaters_are_trusted_and_the_rest_of_their_log_bears_that_out():
    header, *rows = plants.outside_data("logs/tclab_prbs.csv").read_text().splitlines()
    for name, part in (("first.csv", rows[: len(rows) * 6 // 10]), ("rest.csv", rows[len(rows) * 6 // 10 :])):
        Path(name).write_text("\n".join([header, *part]))
    Path("s.toml").write_text(
        "steps = 9\nreference = [{start = 0, value = [45, 38]}]\n"
        "limits = {y = [[30, 55], [28, 50]], u = [[20, 40], [20, 40]]}\n"
        "data = {file = 'first.csv', outputs = ['T1', 'T2'], inputs = ['Q1', 'Q2']}"
    )
    output = said("validate", "s.toml", "--log=rest.csv")
    assert "Designed and verified" in output
    assert "first.csv, line 1791" in output
    assert "None of the 2,039 steps" in output
