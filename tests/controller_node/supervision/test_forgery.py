"""A forged input costs little more than it would with no defence, and what its imitation gains is bounded."""

import numpy as np
import pytest
from mild_attacks import mild_attacks

from safetrack.results import audit
from support import plants
from support.plants import attack


def play(name, *attacks, **keys):
    run = plants.run(name, steps=200, attack=list(attacks), **keys)
    assert run.safe
    return run


def error(run, steps=slice(None)):
    return np.linalg.norm(run.trace.x - run.trace.r, axis=1)[steps].mean()


def forged(value, start=20, end=190, **keys):
    return attack("bias", "actuation", start, end, value=value, **keys)


@pytest.mark.parametrize("name", ["cstr", "batch_reactor", "tanks_two_sensors", "half_spaces"])
def test_a_mild_forgery_keeps_the_feedback_and_the_alarm(name):
    for each in mild_attacks(plants.design(name), "actuation"):
        run = play(name, each)
        assert error(run) <= 1.25 * error(play(name, each, defence__mode="none"))
        assert np.flatnonzero(run.trace.alarm).tolist() == list(range(21, 192))
        assert set(run.trace.words("plant_mode")) == {"network"}


@pytest.mark.parametrize(("kind", "value"), [("bias", [1, -0.5]), ("scale", [0.6, -1.2])])
def test_a_steady_forgery_is_undone(kind, value):
    run = play("batch_reactor", attack(kind, "actuation", 20, value=value))
    assert run.trace.x[100:119] == pytest.approx(np.array(play("batch_reactor").trace.x[100:119]), abs=1e-4)


def test_an_input_that_was_forged_out_of_its_limits_parks_the_plant_only_once():
    run = play("cstr", attack("scale", "actuation", 0, value=[1.05, 1.05]))
    parked = np.flatnonzero(run.trace.plant_mode == "emergency")
    assert parked.tolist() == list(range(len(parked))) != []
    assert error(run, slice(50, None)) < 1.25 * error(play("cstr"), slice(50, None))


def test_a_forgery_that_comes_and_goes_finds_room_kept():
    run = play("cstr", forged([0.3, 1.5], period=8, duty=0.25))
    assert (abs(play("cstr").trace.u[30:]) > [1.7, 8.5]).any()
    assert set(run.trace.words("plant_mode")) == {"network"}


@pytest.mark.parametrize(
    "wild",
    [
        attack("ramp", "actuation", 39, 100, value=[1, 0.5]),
        attack("push", None, 75, 100, value=[3, 19, 7, -17]),
    ],
)
def test_tracking_resumes_after_a_forgery_that_could_not_be_undone(wild):
    run = play("batch_reactor", wild)
    assert "emergency" in run.trace.words("plant_mode")
    assert set(run.trace.words("plant_mode")[130:]) == {"network"}
    assert not run.trace.alarm[130:].any()


def test_a_scoring_detector_raises_the_alarm_and_the_report_then_explains_it():
    keys = {"defence__detector": "chi2", "defence__threshold": 100}
    run = play("cstr", forged([0.04, 0.2]), **keys)
    assert run.trace.alarm[21:192].all()
    assert error(run) < 1.25 * error(play("cstr", forged([0.04, 0.2]), defence__mode="none"))
    both = play("cstr", forged([0.04, 0.2]), attack("bias", "measurement", 21, 190, value=[1, 0]), **keys)
    assert "tracking" not in both.trace.words("controller_mode")[21:190]


def test_a_replay_of_the_measurements_is_not_taken_for_a_forged_input():
    replay = attack("replay", "measurement", 100, 150, steps=5)
    run = play("tanks_two_sensors", replay)
    assert run.trace.alarm[100:151].all()
    assert "tracking" not in run.trace.words("controller_mode")[100:151]


@pytest.mark.parametrize(("name", "value"), [("cstr", [0.3, 1.5]), ("tanks_two_sensors", [0.6, 0.6])])
def test_an_attacker_on_the_measurements_can_imitate_it_unless_the_key_hands_over(name, value):
    model = {} if name != "cstr" else {key: getattr(plants.scenario().plant, key) for key in "AB"}
    phantom = attack("phantom-input", None, 30, 90, value=value, **model)
    run, during = play(name, phantom), slice(32, 91)
    assert {entry.channel for entry in run.tampering} == {"measurement"}
    assert run.trace.alarm[during].all()
    assert set(run.trace.words("controller_mode")[during]) == {"tracking"}
    assert error(run, slice(45, 60)) > 3 * error(play(name), slice(45, 60))
    assert audit.escapes(run) == 0
    assert not run.trace.alarm[110:].any()

    wary = play(name, phantom, defence__forged_input="handover")
    assert set(wary.trace.words("controller_mode")[wary.trace.alarm == 1]) == {"handover"}
    assert np.mean(wary.trace.plant_mode[during] == "emergency") > 0.5
    assert not wary.trace.alarm[160:].any()
    for keys in ({"defence__fallback": "setpoint"}, {"network__auth": True}):
        assert error(play(name, phantom, **keys)) < 1.1 * error(play(name))
