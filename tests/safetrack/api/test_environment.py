"""The Gymnasium environments."""

import copy
import pickle
import runpy
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import safetrack
from safetrack.results.trace_file import as_text
from support import plants
from support.plants import attack
from support.processes import PROJECT, script

STEPS = 40
OWN = [attack("drop", "measurement", 10, 12), attack("delay", "actuation", 20, 22, steps=1)]
CASES = [
    ("cstr", {}),
    ("cstr", {"defence__mode": "none"}),
    ("cstr", {"network__auth": True, "defence__fallback": "setpoint"}),
    ("tanks_two_sensors", {}),
    ("oven", {}),
]


def play(env, actions, seed=3):
    first, _ = env.reset(seed=seed)
    observations, rewards, terminated, truncated, infos = zip(*map(env.step, actions), strict=True)
    assert not any(terminated)
    assert all(each in env.observation_space for each in observations)
    return np.array([first, *observations]), rewards, truncated, infos


def text_of(run):
    return "".join(as_text(run.trace))


@pytest.mark.parametrize("role", ["attacker", "tracker"])
@pytest.mark.parametrize("name", ["cstr", "tanks_two_sensors"])
def test_gymnasiums_checker_has_nothing_to_say(name, role):
    env = safetrack.make_env(name, role=role)
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped)


@pytest.mark.parametrize(("name", "keys"), CASES)
def test_an_attackers_episode_is_the_run_of_the_same_moves_from_a_script(name, keys):
    scenario = plants.scenario(name, steps=STEPS, attack=OWN, **keys)
    env, design, n = (
        safetrack.make_env(scenario, "attacker", size=0.25),
        safetrack.design(scenario),
        scenario.n,
    )
    actions = np.random.default_rng(0).uniform(-1, 1, (STEPS, n + scenario.m))
    actions[:5] = actions[25:33] = 0
    observations, _, truncated, infos = play(env, actions)
    moves = 0.25 * actions * np.concatenate([design.measured.radius, design.inputs.radius])
    text = f"""
MOVES = {moves.tolist()}
def measurement(message):
    message.values += MOVES[message.step][:{n}]
def actuation(message):
    message.values += MOVES[message.step][{n}:]
"""
    scripted = {"seed": 3, "attack": [*OWN, {"kind": "script", "file": script("moves.py", text)}]}
    other = safetrack.run(safetrack.load_scenario(scenario, scripted), design, sockets=name == "oven")
    run = env.unwrapped.run()
    assert text_of(run) == text_of(other) == text_of(safetrack.run(run.scenario))
    assert run.summary == other.summary
    assert truncated == (False,) * (STEPS - 1) + (True,)
    assert observations[:-1, :n] == pytest.approx(design.measured.scale(np.array(run.trace.x)), abs=1e-6)
    assert [info["alarm"] for info in infos] == (run.trace.alarm == 1).tolist()
    assert [info["plant_mode"] for info in infos] == run.trace.words("plant_mode").tolist()
    assert np.array_equal([info["u"] for info in infos], run.trace.u)
    assert np.array_equal([info["x"] for info in infos[:-1]], run.trace.x[1:])


@pytest.mark.parametrize(("name", "keys"), CASES)
def test_a_trackers_episode_is_the_run_of_the_same_law_as_a_plug_in(name, keys):
    scenario = plants.scenario(name, steps=STEPS, attack=OWN, **keys)
    env, design, n = safetrack.make_env(scenario, "tracker"), safetrack.design(scenario), scenario.n
    observations, *_ = play(env, np.full((STEPS, scenario.m), 0.25))
    constant = design.inputs.unscale(0.25)
    plugged = {"seed": 3, "defence.tracker": lambda state, reference: constant}
    run = env.unwrapped.run()
    assert text_of(run) == text_of(safetrack.run(safetrack.load_scenario(scenario, plugged), design))
    assert np.flatnonzero(observations[:, -2] == 0).tolist() == [10, 11, 12]
    assert observations[12, :n] == pytest.approx(design.measured.scale(run.trace.y[9]), abs=1e-6)

    play(env, np.random.default_rng(0).uniform(-1, 1, (25, scenario.m)))  # a part of an episode
    run = env.unwrapped.run()
    assert len(run.trace) == 25
    assert text_of(run) == text_of(safetrack.run(run.scenario))


def test_a_tracker_sees_the_forgery_and_a_part_of_an_episode_holds_no_later_attack():
    env = safetrack.make_env(
        plants.scenario(attack=[attack("bias", "measurement", 3, value=[5, 0])]), "tracker"
    )
    observations, *_, infos = play(env, np.zeros((3, 2)))
    assert observations[3, 0] == pytest.approx((infos[2]["x"][0] + 5) / 10)
    assert env.unwrapped.run().tampering == []


@pytest.mark.parametrize("role", ["attacker", "tracker"])
def test_no_agent_takes_a_defended_plant_out_of_its_limits(role):
    for mode, safe in [("full", True), ("none", False)]:
        scenario = plants.scenario("one_state", steps=60, defence__mode=mode)
        env = safetrack.make_env(scenario, role, size=3 if role == "attacker" else None)
        _, rewards, _, infos = play(
            env, np.full((60, *env.action_space.shape), -9.0 if role == "attacker" else 9.0)
        )
        assert env.unwrapped.run().safe == safe == (not any(info["violated"] for info in infos))
        harm = min(abs(infos[-1]["x"][0] - 3) / 4, 10) + (not safe)
        assert rewards[-1] == pytest.approx(harm if role == "attacker" else -harm)


def test_the_reward_and_the_channel_are_the_users_and_environments_run_side_by_side():
    def make():
        scenario = plants.scenario(steps=3, attack=[])
        return safetrack.make_env(scenario, channel="input", reward=lambda info: info["move"][1])

    envs = gymnasium.vector.SyncVectorEnv([make, make])
    envs.reset(seed=0)
    assert envs.step(np.array([[0, 0.5], [0, 0]]))[1].tolist() == [5, 0]
    runs = [env.run() for env in envs.envs]
    assert [[entry.channel for entry in run.tampering] for run in runs] == [["actuation"], []]
    assert [run.summary["seed"] for run in runs] == [0, 1]


def test_without_a_seed_an_episode_draws_from_the_environments_generator():
    one, other = (safetrack.make_env(plants.scenario(steps=3, attack=[])) for _ in range(2))
    assert one.reset()[1] != other.reset()[1]
    one, other = (gymnasium.make(one.spec, render_mode=None) for _ in range(2))
    one.np_random, other.np_random = preset = np.random.default_rng(5), np.random.default_rng(5)
    assert one.reset()[1] == other.reset()[1]
    assert one.np_random is preset[0]


def test_the_spec_takes_other_arguments():
    env = safetrack.make_env(plants.scenario(steps=3, attack=[]), channel="input")
    assert play(gymnasium.make(env.spec, size=0.1), [[1, 1]])[3][0]["move"] == pytest.approx([0.2, 1])
    assert gymnasium.make(env.spec, scenario=plants.scenario("one_state")).action_space.shape == (1,)


@pytest.mark.parametrize("role", ["attacker", "tracker"])
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_from_the_same_step_and_apart(copied, role):
    env = copied(safetrack.make_env(plants.scenario(steps=STEPS, attack=OWN, network__auth=True), role))
    actions = np.random.default_rng(0).uniform(-0.1, 0.1, (30, *env.action_space.shape))
    play(env, actions[:11])
    twin = copied(env)
    ours, its = ([each.step(action)[0] for action in actions[11:]] for each in (env, twin))
    assert np.array_equal(ours, its)
    assert text_of(env.run()) == text_of(twin.run())
    assert env.reset()[1] == twin.reset()[1]


def test_an_episode_that_does_not_repeat_is_not_copied():
    text = "import os\ndef actuation(message):\n    message.values *= int.from_bytes(os.urandom(6)) / 2**48"
    env = safetrack.make_env(plants.scenario(attack=[{"kind": "script", "file": script("wild.py", text)}]))
    play(env, np.zeros((2, 4)))
    with pytest.raises(safetrack.InputError, match="cannot be copied"):
        copy.deepcopy(env)


def test_misuse_is_explained():
    for arguments, message in [
        ({"role": "defender"}, "must be"),
        ({"role": "tracker", "size": 1}, "describe an attacker"),
        ({"size": 0}, "positive"),
        ({"render_mode": "human"}, "nothing is rendered"),
        ({"reward": 1}, "must be a function"),
        (
            {"scenario": plants.scenario(plant={"class": dict, "x0": [0, 0]}, network__clock="realtime")},
            "device",
        ),
    ]:
        with pytest.raises(safetrack.InputError, match=message):
            safetrack.make_env(**arguments)
    env = safetrack.make_env(plants.scenario(steps=1, attack=[]), "tracker")
    env.reset()
    for action in ([0], [np.nan, 0], "ab"):
        with pytest.raises(safetrack.InputError, match="must be 2 numbers"):
            env.step(action)
    env.step([0, 0])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])


@pytest.mark.slow
def test_the_examples_attacker_breaks_only_the_undefended_plant(capsys):
    runpy.run_path(PROJECT / "examples/train_attacker.py")
    calm, undefended, defended = (
        int(line.split(": ")[1].split()[0]) for line in capsys.readouterr().out.splitlines()
    )
    assert calm == defended == 0
    assert undefended > 50
