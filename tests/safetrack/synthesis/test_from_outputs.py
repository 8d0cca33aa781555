"""Plants with noisy sensors and hidden states, against their true outputs."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

import safetrack
from safetrack.results import audit
from safetrack.results.wording import caveats
from safetrack.scenarios.draws import Family, draw_attacks
from safetrack_common.scenario.schema import Attack, Reference
from support import hidden, plants
from support.plants import attack
from support.processes import said

every_kind = pytest.mark.parametrize("kind", hidden.KINDS)


@cache
def designed(kind):
    scenario = hidden.scenario(kind, hidden.KINDS.index(kind))
    return scenario, safetrack.design(scenario)


def hostile_run(kind, seed, family=None, auth=False, **defence):
    """With noise at its corners, after references in and beyond the limits."""
    (scenario, design), rng = designed(kind), np.random.default_rng(seed)
    setpoints = design.measured.unscale(rng.normal(0, 1.5, (3, scenario.n))).tolist()
    scenario = replace(
        scenario,
        seed=seed,
        plant=replace(scenario.plant, noise="vertex"),
        defence=replace(scenario.defence, **defence),
        network=replace(scenario.network, auth=auth),
        reference=[Reference(start=70 * i, value=setpoint) for i, setpoint in enumerate(setpoints)],
        attack=draw_attacks(family, scenario.steps, design.measured, design.inputs, rng) if family else [],
    )
    return safetrack.run(scenario, design)


@pytest.mark.slow
@every_kind
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32), auth=st.booleans(), fallback=st.sampled_from(["regions", "setpoint"]))
def test_safety_and_recovery_under_any_attack(kind, seed, auth, fallback):
    run = hostile_run(kind, seed, Family(sizes=(1e-3, 1e6)), auth, fallback=fallback)
    low, high = np.transpose(run.scenario.limits.y)
    assert ((low <= run.trace.x) & (run.trace.x <= high)).all()
    assert (np.abs(run.trace.u) <= 1).all()
    assert audit.late_recoveries(run) == audit.false_alarms(run) == audit.lost_set_points(run) == 0
    assert run.summary["left_model_steps"] == 0


@every_kind
@pytest.mark.parametrize("tracker", ["lqr", "mpc"])
def test_no_false_alarm_and_no_offset(kind, tracker):
    assert not hostile_run(kind, 0, tracker=tracker).trace.alarm.any()
    scenario, design = designed(kind)
    run = safetrack.run(replace(scenario, defence=replace(scenario.defence, tracker=tracker)), design)
    assert run.summary["tracker_failures"] == 0
    assert np.abs((run.trace.x - run.trace.r)[-50:].mean(axis=0) / design.measured.radius).max() < 0.01


@every_kind
def test_the_supervisors_set_holds_the_true_outputs(kind):
    checked = 0
    for seed in range(6):
        run = hostile_run(kind, seed, Family(channels=("measurement",), sizes=(0.1, 10)))
        assert audit.escapes(run) == 0
        checked += np.isfinite(run.trace.set_low[: audit.contained_until(run), 0]).sum()
    assert checked > 10


def test_the_order_and_the_dead_time_come_from_the_data():
    facts = designed("delayed")[1].facts
    assert facts.order <= 3
    assert facts.dead_times[0] in (3, 4)  # the lag before the output is nearly a step of its own
    assert safetrack.design(hidden.scenario("stable", 0, data={"order": 1, "samples": 600})).facts.order == 1


def test_the_two_sensors_track_as_well_under_attack_and_alike_over_sockets():
    run = plants.run("tanks_two_sensors")
    assert (
        run.summary["tracking_error"]
        < 1.1 * plants.run("tanks_two_sensors", attack=[]).summary["tracking_error"]
    )
    run.save("direct")
    plants.run("tanks_two_sensors", sockets=True).save("sockets")
    assert Path("direct/trace.csv").read_bytes() == Path("sockets/trace.csv").read_bytes()


@pytest.mark.parametrize("kind", ["integrating", "two_outputs"])
def test_the_informed_attacks_know_the_estimator(kind):
    scenario, design = designed(kind)

    def under(name, value):
        table = Attack(kind=name, start=60, value=value)
        run = safetrack.run(replace(scenario, attack=[table]), design)
        assert run.safe
        refusals = np.flatnonzero(run.trace.words("plant_mode") != "network")
        return run, run.trace.alarm[: refusals[0] + 1 if len(refusals) else None].any()

    for name, value in (("stealthy", [1.0] * scenario.n), ("covert", [0.2] * scenario.m)):
        run, noticed = under(name, value)
        assert not noticed
        assert (np.abs(run.trace.y - run.trace.x) > design.sensors.bound).any()
    assert under("push", [1.0] * scenario.n)[0].summary["closest_to_limit"] < 0.1


def test_a_broken_bound_is_marked_and_the_plants_side_does_its_best():
    """An unlogged load pushes the levels up by 2, while the attacker pushes them to their limit."""
    design = plants.design("tanks_two_sensors")
    keys = {
        "plant__w": [[0.15, 0.15], [0.1, 0.1], [0, 0], [0, 0]],
        "attack": [attack("bias", "actuation", value=[1.5, 1.5])],
    }
    run = safetrack.run(
        plants.scenario("tanks_two_sensors", reference=[{"start": 0, "value": [6, 6]}], **keys), design
    )
    assert run.summary["left_model_steps"] == (run.trace.left_model == 1).sum() > 100
    assert "broke the noise bound" in " ".join(caveats(run.summary))
    assert run.trace.x.max() < 7.2


def test_a_start_that_is_not_at_rest_is_named_as_a_cause_of_breaks():
    def play(x0):
        return safetrack.run(plants.scenario("tanks_two_sensors", plant__x0=x0, attack=[]))

    moving, settled = play([0, 0, 4, -4]), play([0, 0, 0, 0])
    assert 0 < np.flatnonzero(moving.trace.left_model)[0] < 20
    assert "not at rest" in " ".join(caveats(moving.summary))
    assert not caveats(settled.summary)


def write_log(name, gain=1.0, glitch=None, seed=0, rows=700):
    """A lag that does not begin at rest."""
    rng = np.random.default_rng(seed)
    u, y, x = np.repeat(rng.uniform(-1, 1, rows // 10), 10), [], np.array([0.5, -0.8])
    for each in u:
        y.append(x[0] + rng.uniform(-0.01, 0.01))
        x = np.array([0.9 * x[0] + 0.1 * x[1], 0.6 * x[1] + 0.4 * gain * each])
    if glitch:
        y[glitch - 2] += 0.5
    np.savetxt(name, np.column_stack([y, u]), delimiter=",", header="y1,u1", comments="")


SCENARIO = """steps = 50
reference = [{start = 0, value = [0.3]}]
limits = {y = [[-1.2, 1.2]], u = [[-1, 1]]}
data.file = "log.csv"
"""


@pytest.mark.slow
def test_validate_says_how_often_and_where_another_log_breaks_the_bound():
    Path("s.toml").write_text(SCENARIO)
    write_log("log.csv")
    write_log("same.csv", seed=1)
    write_log("glitch.csv", seed=1, glitch=333)
    write_log("other.csv", gain=1.3)
    output = said("validate", "s.toml", "--log=same.csv")
    assert "None of the 699 steps" in output
    assert "It can hold the predicted outputs within" in output
    assert "glitch.csv, line 333" in said(
        "validate", "s.toml", "--log=glitch.csv", "--plot=fit.png", status=1
    ).replace("lines", "line")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert "break the noise bound" in said("validate", "s.toml", "--log=other.csv", status=1)
    assert safetrack.run("s.toml").summary["left_model_steps"] == 0  # on the estimator's own model


def test_validate_takes_a_full_state_too():
    def log(name, noise):
        trace = plants.run(attack=[], plant__w=[[-noise, noise]] * 2, defence__mode="none").trace
        np.savetxt(name, np.hstack([trace.x, trace.u]), delimiter=",", header="x1,x2,u1,u2", comments="")

    log("calm.csv", 0.001)
    log("rough.csv", 0.1)
    assert "None of the 599 steps" in said("validate", "cstr", "--log=calm.csv")
    assert "rough.csv, line" in said("validate", "cstr", "--log=rough.csv", status=1)


def test_a_bound_that_fails_on_held_out_time_is_not_to_be_trusted():
    write_log("log.csv")
    table = np.loadtxt("log.csv", delimiter=",", skiprows=1)
    table[600:, 0] += np.random.default_rng(0).uniform(-0.08, 0.08, 100)
    np.savetxt("log.csv", table, delimiter=",", header="y1,u1", comments="")
    Path("s.toml").write_text(SCENARIO)
    output = said("run", "s.toml", "--in-process", "--out=out")
    assert "not to be trusted" in output
    assert "Designed and verified" not in output
    first, last = map(int, re.search(r"log.csv, lines (\d+) to (\d+)", output).groups())
    assert 562 <= first < last <= 701
    assert not safetrack.load_run("out").summary["design"]["trusted"]
