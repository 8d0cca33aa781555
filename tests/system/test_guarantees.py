"""The guarantees, against the true plant, under random attacks, noise and starts."""

from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import safetrack
from safetrack.campaigns.starts import draw_corner
from safetrack.results import audit
from safetrack.scenarios.draws import Family, draw_attacks
from safetrack_common.scenario.schema import Reference
from support import plants
from support.plants import attack

STEPS = 120
seeds = st.integers(0, 2**32)
every_plant = pytest.mark.parametrize("name", plants.ALL)
both_models = pytest.mark.parametrize("model", ["exact", "zonotope"])


@cache
def designed(name, model):
    scenario = plants.scenario(name, defence__model=model)
    return scenario, safetrack.design(scenario)


def hostile_run(name, model, seed, family=None, sockets=False, auth=False, **defence):
    """From a corner of the safe set, with noise at the corners of W, after references in and beyond X."""
    (scenario, design), rng, change = (
        designed(name, model),
        np.random.default_rng(seed),
        msgspec.structs.replace,
    )
    setpoints = [
        rng.uniform(-1, 1, scenario.n),
        rng.choice([-1.0, 1.0], scenario.n),
        rng.normal(0, 5, scenario.n),
    ]
    rng.shuffle(setpoints)
    attacks = [
        each for one in family or () for each in draw_attacks(one, STEPS, design.states, design.inputs, rng)
    ]
    scenario = change(
        scenario,
        steps=STEPS,
        seed=seed,
        plant=change(scenario.plant, noise="vertex", x0=draw_corner(design, rng)),
        defence=change(scenario.defence, **defence),
        network=change(scenario.network, auth=auth),
        reference=[
            Reference(start=40 * i, value=design.states.unscale(w).tolist()) for i, w in enumerate(setpoints)
        ],
        attack=attacks,
    )
    return safetrack.run(scenario, design, sockets=sockets)


BOTH_CHANNELS = [Family(channels=(each,), sizes=(1e-6, 1e6), most=3) for each in ("measurement", "actuation")]


def assert_within_limits(run):
    for values, limits in ((run.trace.x, run.scenario.limits.x), (run.trace.u, run.scenario.limits.u)):
        if isinstance(limits, list):
            assert (values >= np.array(limits)[:, 0]).all()
            assert (values <= np.array(limits)[:, 1]).all()
        else:
            assert (values @ np.transpose(limits.H) <= limits.h).all()


@pytest.mark.slow
@every_plant
@both_models
@settings(max_examples=12)
@given(
    seed=seeds,
    tau=st.integers(0, 7),
    grace=st.integers(0, 4),
    mode=st.sampled_from(["full", "emergency-only"]),
)
def test_safety_and_recovery_under_any_attack(name, model, seed, tau, grace, mode):
    run = hostile_run(name, model, seed, BOTH_CHANNELS, tau=tau, grace=grace, mode=mode)
    assert_within_limits(run)
    assert audit.late_recoveries(run) == audit.false_alarms(run) == run.summary["left_model_steps"] == 0


@pytest.mark.slow
@every_plant
@settings(max_examples=8)
@given(seed=seeds, auth=st.booleans(), preview=st.sampled_from([0, 15, STEPS]))
def test_safety_recovery_and_the_set_point_under_any_attack(name, seed, auth, preview):
    run = hostile_run(name, "exact", seed, BOTH_CHANNELS, auth=auth, fallback="setpoint", preview=preview)
    assert_within_limits(run)
    assert audit.late_recoveries(run) == audit.false_alarms(run) == audit.lost_set_points(run) == 0


@pytest.mark.slow
@every_plant
@both_models
@settings(max_examples=6)
@given(seed=seeds)
def test_no_false_alarm_whatever_the_reference(name, model, seed):
    run = hostile_run(name, model, seed)
    assert_within_limits(run)
    assert not run.trace.alarm.any()
    assert set(run.trace.words("plant_mode")) == {"network"}


@pytest.mark.slow
@every_plant
@both_models
def test_the_supervisors_set_holds_the_true_state(name, model):
    checked = 0
    for seed in range(12):
        run = hostile_run(name, model, seed, [Family(channels=("measurement",), sizes=(1e-4, 10))])
        assert audit.escapes(run) == 0
        checked += np.isfinite(run.trace.set_low[: audit.contained_until(run), 0]).sum()
    assert checked > 10


@pytest.mark.parametrize("name", plants.BUNDLED)
@both_models
def test_the_guarantees_across_real_processes(name, model):
    run = hostile_run(name, model, 1, BOTH_CHANNELS, sockets=True)
    assert_within_limits(run)
    assert run.trace.measurement_attacked.any()
    assert audit.late_recoveries(run) == audit.false_alarms(run) == audit.escapes(run) == 0


def test_safety_holds_where_detection_comes_later_than_tau():
    edge = [{"start": 0, "value": [10, 20]}]
    drift = [attack("stealthy", start=100, value=[-1, 0]), attack("bias", "measurement", 250, value=[1, 1])]
    run = plants.run("stealthy", reference=edge, attack=drift, defence__tau=1, sockets=True)
    assert run.summary["attacks"][0]["detection_delay"] > 1
    assert_within_limits(run)


def test_a_second_attack_does_not_roll_back_onto_the_first():
    for gap in range(1, 9):
        first, second = (
            attack("bias", "measurement", 62, 70, value=[2, 2]),
            attack("bias", "measurement", 71 + gap, 95, value=[-3, 1]),
        )
        run = plants.run(attack=[first, second], steps=100)
        assert audit.contained_until(run) == 100
        assert audit.escapes(run) == 0
        assert set(run.trace.words("controller_mode")[71 + gap : 96]) == {"supervising"}


@pytest.mark.parametrize(("reason", "equilibria"), [("index", 5), ("unsafe", 1)])
def test_both_reasons_for_a_hand_over(reason, equilibria):
    run = plants.run("batch_reactor", defence__equilibria=equilibria, defence__strict_index=True)
    trace = run.trace
    step = list(trace.words("handover_reason")).index(reason)
    assert trace.words("controller_mode")[step - 1 : step + 1].tolist() == ["supervising", "handover"]
    assert (np.abs(trace.u_sent[step]) > 15).any()
    assert trace.words("plant_mode")[step] == "emergency"
    assert trace.words("plant_mode")[195] == "network"
    assert run.safe


def test_the_strict_index_hands_over_on_the_way_to_the_reference():
    assert "index" in plants.run(defence__strict_index=True).trace.words("handover_reason")
    assert "index" not in plants.run().trace.words("handover_reason")


@pytest.mark.parametrize(("alpha", "beta", "rises"), [(1, 0, True), (0, 1, True), (0, 0, False)])
def test_either_index_alone_can_cause_a_hand_over(alpha, beta, rises):
    run = plants.run("lane", defence__alpha=alpha, defence__beta=beta)
    assert ("index" in run.trace.words("handover_reason")) == rises


def test_the_audit_notices_each_breach():
    run = plants.run("batch_reactor")
    trace = run.trace

    def doctored(**columns):
        return replace(run, trace=replace(trace, **columns))

    assert audit.false_alarms(run) == audit.late_recoveries(run) == audit.escapes(run) == 0
    assert audit.false_alarms(doctored(alarm=np.ones(len(trace)))) == 115
    assert audit.late_recoveries(doctored(emergency_level=0 * trace.emergency_level)) > 0
    assert audit.escapes(doctored(x=trace.x + 0.1)) > 0


def test_the_audit_notices_a_late_or_lost_set_point():
    run = plants.run("blackout")
    trace = run.trace
    assert audit.late_recoveries(run) == audit.lost_set_points(run) == 0
    assert (
        audit.late_recoveries(replace(run, trace=replace(trace, emergency_level=0 * trace.emergency_level)))
        > 0
    )
    stale = np.broadcast_to(trace.r[0], trace.r.shape)
    assert audit.lost_set_points(replace(run, trace=replace(trace, setpoint=stale))) == len(trace) - 60
