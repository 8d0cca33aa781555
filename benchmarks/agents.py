"""What a step of the Gymnasium environment costs, beside a step of `--in-process` with the same moves."""

import time
from functools import partial

import numpy as np
from timing import compare

import safetrack
from safetrack.preparing.settings import split_scenario
from safetrack.running.in_process import run_in_process
from safetrack.running.wiring import Wiring

_STEPS = 4000


def _episode(env, actions) -> float:
    began = time.process_time()
    env.reset(seed=0)
    for action in actions:
        env.step(action)
    return 1e6 * (time.process_time() - began) / len(actions)


def _in_process(scenario, design) -> float:
    """The nodes alone, without the joining of their records."""
    settings = split_scenario(scenario, design)
    began = time.process_time()
    (records,) = run_in_process(Wiring.of_one(settings, design))
    assert records.failure is None
    return 1e6 * (time.process_time() - began) / scenario.steps


def _scripted(role: str, moves: list) -> dict:
    """The moves as a user would write them. Python's floats, since many small arrays are slow to copy."""
    if role == "tracker":
        remaining = iter(moves)
        return {"defence.tracker": lambda state, reference: next(remaining)}
    half = len(moves[0]) // 2

    def attack(message):
        move = moves[message.step]
        message.values += move[:half] if message.channel == "measurement" else move[half:]

    return {"attack": [attack]}


def environment() -> None:
    for name in ("cstr", "tanks_two_sensors"):
        for role in ("attacker", "tracker"):
            for mode in ("full", "none"):
                scenario = safetrack.load_scenario(
                    name, {"attack": [], "steps": _STEPS, "defence.mode": mode}
                )
                env, design = safetrack.make_env(scenario, role), safetrack.design(scenario)
                shape = _STEPS, *env.action_space.shape
                actions = list(np.random.default_rng(0).uniform(-0.3, 0.3, shape).astype(np.float32))
                env.reset(seed=0)
                moves = [env.step(action)[-1]["move"].tolist() for action in actions]
                compare(
                    f"{name}, {role}, defence {mode}: environment's step, in-process step",
                    partial(_episode, env, actions),
                    partial(_in_process, safetrack.load_scenario(scenario, _scripted(role, moves)), design),
                    "us",
                    rounds=5,
                )


if __name__ == "__main__":
    environment()
