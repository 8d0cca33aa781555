"""A lie that was caught does no more harm than silence, and the truth is believed again."""

import re
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

import safetrack
from controller_node.supervision.trust import RULINGS, Case, Ruling, Trust
from safetrack_common.scenario.schema import Attack
from support import hidden, plants
from support.manual import page
from support.plants import attack

both_fallbacks = pytest.mark.parametrize("fallback", ["regions", "setpoint"])


@cache
def integrating(seed):
    """Seed 0 is the double integrator. In the others the first state is a position among stable modes."""
    if seed == "outputs":
        scenario = hidden.scenario("integrating", 0)
        return scenario, safetrack.design(scenario)
    rng, A, B, x = np.random.default_rng(seed), [[1, 0.1], [0, 1]], [[0.005], [0.1]], [[-10, 10], [-3, 3]]
    if seed:
        n = 1 + seed % 3
        A = np.triu(rng.uniform(0.05, 0.15, (n, n)), 1) + np.diag([1, *rng.uniform(0.7, 0.98, n - 1)])
        B, x = rng.uniform(0.05, 0.15, (n, 1)), [[-10, 10]] + [[-3, 3]] * (n - 1)
    scenario = safetrack.make_scenario(
        system=(A, B),
        plant={"x0": [0] * len(x)},
        limits={"x": x, "u": [[-2, 2]], "w": [[-1e-4, 1e-4]] * len(x)},
        data={"trajectories": 20},
        reference=np.eye(len(x))[0],
        steps=300,
    )
    return scenario, safetrack.design(scenario)


def play(seed, fallback, *attacks, steps=300):
    scenario, design = integrating(seed)
    defence, tables = replace(scenario.defence, fallback=fallback), [Attack(**each) for each in attacks]
    return safetrack.run(replace(scenario, defence=defence, attack=tables, steps=steps), design)


def on_position(seed, share):
    design = integrating(seed)[1]
    return (share * design.measured.radius * np.eye(len(design.measured))[0]).tolist()


def changes(words):
    return int((words[1:] != words[:-1]).sum())


@pytest.mark.slow
@both_fallbacks
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, "outputs"])
def test_a_bias_on_a_position_does_what_silence_does(seed, fallback):
    silence = play(seed, fallback, attack("drop", "measurement", 100))
    for share, gap in (
        (0.5, []),
        (-0.2, []),
        (0.5, [attack("drop", "measurement", 100, 100)]),
        (0.3, [attack("drop", "measurement", 120, probability=0.2)]),
    ):
        lie = play(seed, fallback, attack("bias", "measurement", 100, value=on_position(seed, share)), *gap)
        assert lie.trace.alarm[100:].all()
        assert lie.summary["tracking_error"] <= 1.001 * silence.summary["tracking_error"]


def test_a_set_that_grows_over_a_lie_does_not_make_it_true():
    run = play(0, "regions", attack("bias", "measurement", 40, value=[0.3, 0]), steps=500)
    assert run.trace.set_high[-1, 0] > run.trace.y[-1, 0]
    assert run.trace.alarm[40:].all()


def at_another_parking_place():
    scenario, design = integrating(0)
    places = design.equilibria()
    parked, other = places[np.abs(places[:, 0] - 1).argsort()[:2]]
    lie = Attack(kind="bias", channel="measurement", start=100, value=(other - parked).tolist())
    run = safetrack.run(
        replace(scenario, defence=replace(scenario.defence, mode="emergency-only"), attack=[lie], steps=600),
        design,
    )
    return run, other


def test_a_lie_that_shows_another_parking_place_is_not_believed():
    run, other = at_another_parking_place()
    assert run.trace.y[-1] == pytest.approx(other, abs=0.01)
    assert run.trace.alarm[100:].all()


@both_fallbacks
@pytest.mark.parametrize("seed", [0, 2, "outputs"])
def test_the_truth_is_believed_as_soon_as_a_lie_ends(seed, fallback):
    run = play(seed, fallback, attack("bias", "measurement", 100, 150, value=on_position(seed, 0.5)))
    assert run.trace.alarm[100:151].all()
    assert not run.trace.alarm[154:].any()


@both_fallbacks
@pytest.mark.parametrize("seed", [0, 1, 3, "outputs"])
def test_trust_returns_after_a_slow_drift_ends(seed, fallback):
    drift = attack("stealthy", None, 60, 159, value=np.sign(on_position(seed, 1)).tolist())
    run = play(seed, fallback, drift, steps=500)
    assert not run.trace.alarm[:160].any()
    # A slow estimator hardly follows the drift, so the jump is near the bound, and noise can hide it a while.
    assert run.trace.alarm[160 : 170 if seed == "outputs" else 161].any()
    assert not run.trace.alarm[160 + 2 * 160 :].any()
    assert np.abs(run.trace.x - run.trace.r)[-1, 0] < on_position(seed, 0.01)[0]


@both_fallbacks
@pytest.mark.parametrize(
    "attacks",
    [
        [attack("drop", "measurement", 100, 150), attack("drop", "actuation", 100, 140)],
        [attack("bias", "actuation", 100, 150, value=[0.1]), attack("drop", "measurement", 120, 121)],
        [attack("bias", "actuation", 100, 150, value=[0.3])],
    ],
    ids=["cut", "changed and unheard", "changed"],
)
def test_trust_returns_where_other_inputs_moved_the_plant(fallback, attacks):
    run = play(0, fallback, *attacks, steps=500)
    assert not run.trace.alarm[200:].any()
    assert run.trace.x[-1] == pytest.approx([1, 0], abs=0.01)


@both_fallbacks
def test_trust_returns_after_a_covert_attack(fallback):
    assert not plants.run("covert", defence__fallback=fallback).trace.alarm[520:].any()


@both_fallbacks
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("batch_reactor", [3, 3]),
        ("batch_reactor", [0.3, -0.5]),
        ("aircraft", [0.2]),
        ("tanks_two_sensors", [2, 2]),
    ],
)
def test_a_steady_input_bias_is_one_episode(name, value, fallback):
    run = plants.run(
        name, attack=[attack("bias", "actuation", 50, 350, value=value)], defence__fallback=fallback
    )
    assert changes(run.trace.words("plant_mode")) <= 2
    assert changes(np.asarray(run.trace.alarm)) == 2
    assert run.trace.words("plant_mode")[-1] == "network"


def test_a_small_set_goes_on_blind_rather_than_park_far_away():
    strict, run = plants.run("aircraft", defence__strict_index=True), plants.run("aircraft")
    assert strict.trace.words("handover_reason")[100] == "index"
    assert set(run.trace.words("controller_mode")[100:130]) == {"supervising"}
    assert run.summary["tracking_error"] < 0.6 * strict.summary["tracking_error"]


def lie(start, end=None, size=5):
    return attack("bias", "measurement", start, end, value=[size, 0])


def cut(channel, end=150):
    return attack("drop", channel, 100, end)


TABLE = re.findall(r"^\| [a-z ]+ \| `([A-Z_]+)` \| .* \| ([a-z ]+) \|$", page("alarms"), re.M)
# For each row of the table, attacks on the double integrator that lead to it.
LEADING_TO = {
    "SILENCE": [cut("measurement")],
    "INPUTS_ARE_BACK": [attack("bias", "actuation", 100, 150, value=[0.3])],
    "REPLAYED": [attack("replay", "actuation", 100, 150, steps=3)],
    "OUT_OF_OUR_HANDS": [cut("actuation")],
    "FORGED_INPUT": [attack("bias", "actuation", 100, 150, value=[0.3])],
    "TAKEN_OVER": [cut("measurement", 110), cut("actuation")],
    "CAME_BACK": [lie(100, 150)],
    "STAYED_INSIDE": [cut("measurement", 110), attack("bias", "actuation", 110, 112, value=[1e-6])],
    "DRIFT_ENDED": [attack("stealthy", None, 60, 159, value=[1, 0])],
    "SET_GREW_OVER_A_LIE": [lie(40, size=0.3)],
    "MOVED_BY_INPUTS": [cut("measurement"), cut("actuation", 140)],
    "OUTSIDE": [lie(100, 150)],
    "UNSETTLED": [cut("actuation")],
    "NOT_PARKED": [cut("measurement", 130), lie(131, size=0.5)],
    "PARKED": [cut("measurement"), cut("actuation", 140)],
}


def stays_put(state, received):
    """A filter that parks the plant nowhere."""
    return [0, 0] if received is None else received


@pytest.fixture
def judged(monkeypatch):
    """The step, the case and the ruling of each judgement."""
    seen, judge = [], Trust.judge

    def noting(trust, step, *arguments):
        seen.append((step, *judge(trust, step, *arguments)))
        return seen[-1][1:]

    monkeypatch.setattr(Trust, "judge", noting)
    return seen


def test_the_manuals_table_is_the_codes():
    assert [(case.name, ruling.name.lower().replace("_", " ")) for case, ruling in RULINGS.items()] == TABLE
    assert list(RULINGS) == list(Case)


@pytest.mark.parametrize(("case", "ruling"), TABLE)
def test_each_row_of_the_table_happens_and_is_ruled_so(case, ruling, judged):
    if case == "WRONG_PLACE":
        run = at_another_parking_place()[0]
    elif case == "LEFT_TO_A_FILTER":
        attacks = [cut("measurement", 130)]
        keys = {
            "defence.filter": stays_put,
            "defence.mode": "emergency-only",
            "attack": attacks,
            "steps": 320,
        }
        run = safetrack.run(safetrack.load_scenario("cstr", keys))
    else:
        run = play(0, "regions", *LEADING_TO[case], steps=320)
    step = next(
        step for step, *found in judged if found == [Case[case], Ruling[ruling.upper().replace(" ", "_")]]
    )
    before, after = run.trace.words("controller_mode")[step - 1 : step + 1]
    assert run.trace.alarm[step - 1 : step + 1].tolist() == [1, ruling != "believe"]
    assert (
        after
        == {"believe": "tracking", "feed back": "tracking", "check": "handover", "doubt": before}[ruling]
    )
    if ruling == "believe":
        assert run.trace.y[step].tolist() == run.trace.x[step].tolist()


def test_a_bias_that_a_drift_could_explain_is_believed_and_does_no_more_than_the_drift(judged):
    biased = play(0, "regions", lie(250, size=0.03), steps=500)
    assert judged[-1][1:] == (Case.DRIFT_ENDED, Ruling.BELIEVE)
    drifted = play(0, "regions", attack("stealthy", None, 30, value=[1, 1]), steps=500)
    assert not drifted.trace.alarm.any()
    assert np.abs(biased.trace.x - biased.trace.r)[-1, 0] < np.abs(drifted.trace.x - drifted.trace.r)[-1, 0]


def test_a_lie_after_silence_is_checked_and_parks_the_plant_until_it_ends(judged):
    run = play(0, "regions", cut("measurement", 130), lie(131, 300, 0.5), steps=400)
    assert Case.MOVED_BY_INPUTS in [case for _, case, _ in judged]
    assert (run.trace.plant_mode[140:300] == "emergency").all()
    assert not run.trace.alarm[305:].any()


def test_the_end_of_a_long_covert_attack_is_doubted_like_a_bias(judged):
    model = {"A": [[1, 0.1], [0, 1]], "B": [[0.005], [0.1]]}
    out_and_back = [
        attack("covert", None, 100, 139, value=[0], **model),
        attack("bias", "actuation", 100, 119, value=[0.3]),
        attack("bias", "actuation", 120, 139, value=[-0.3]),
    ]
    run = play(0, "regions", *out_and_back)
    assert not run.trace.alarm[:140].any()
    assert {case for _, case, _ in judged} <= {Case.OUTSIDE, Case.SET_GREW_OVER_A_LIE}
    assert run.trace.alarm[141:].all()
    assert run.safe
