"""Finding the rate of a log's actuators."""

import numpy as np
import pytest

import safetrack
from safetrack.identification.slow_actuators import rates_of
from safetrack.logs.samples import Samples, Stretch
from safetrack.preparing.designs import problem_of
from safetrack_common.sets.rate_limit import next_position

IDEAL = [-9, 9]


def rates(seed, true, stated=None, bend=0.0, whole_state=False):
    """Of two lags behind two actuators, under random holds."""
    rng, true = np.random.default_rng(seed), np.array(true, float)
    commands = np.column_stack(
        [rng.uniform(-1, 1, 100).repeat(rng.integers(3, 40, 100))[:1500] for _ in true]
    )
    position, states = commands[0], [np.zeros(2)]
    for command in commands[:-1]:
        position = next_position(position, command, true)
        push = 0.1 * (position + bend * position**2) @ [[1, 0.3], [0.2, 1]]
        states.append(0.9 * states[-1] + push + rng.uniform(-0.002, 0.002, 2))
    x = np.array(states)
    limits = {"x" if whole_state else "y": [[-2, 2]] * 2, "u": [[-1, 1]] * 2} | (
        {"du": stated} if stated else {}
    )
    limits |= {"w": "estimate"} if whole_state else {}
    scenario = safetrack.make_scenario(steps=1, limits=limits, data={"file": "unread.csv"}, reference=[0, 0])
    noisy = [Stretch(x + 0.005 * rng.standard_normal(x.shape), commands)]
    return rates_of(problem_of(scenario, Samples(x[:-1], commands[:-1], x[1:]) if whole_state else noisy))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("whole_state", [False, True])
def test_only_the_slow_one_of_two_inputs_gets_a_rate(seed, whole_state):
    found = rates(seed, [[-0.08, 0.08], IDEAL], whole_state=whole_state)
    assert found.du[0] == pytest.approx([-0.08, 0.08], rel=0.15)
    assert np.abs(found.du[1]).min() >= 2
    assert [notice.count("u1") for notice in found.notices] == [1]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("bend", [0, 0.4])
def test_ideal_actuators_get_none_even_on_a_curved_plant(seed, bend):
    found = rates(seed, [IDEAL, IDEAL], bend=bend)
    assert (found.du, found.in_data, found.notices) == (None, None, [])


def test_a_valve_that_shuts_faster_than_it_opens_is_never_taken_for_faster():
    found = rates(0, [[-0.15, 0.05], IDEAL])
    assert found.in_data[0] == pytest.approx([-0.15, 0.05], rel=0.2)
    assert (np.abs(found.du[0]) <= [0.16, 0.053]).all()


def test_a_limit_that_only_spares_a_quick_actuator_leaves_the_log_as_it_is():
    found = rates(0, [IDEAL, IDEAL], stated=[[-0.05, 0.05]] * 2)
    assert (found.du.tolist(), found.in_data, found.notices) == ([[-0.05, 0.05]] * 2, None, [])


def test_no_round_off_takes_a_change_beyond_the_rate():
    rng, du = np.random.default_rng(0), np.array([[-0.1, 0.3]])
    for last in rng.uniform(-1e6, 1e6, (200, 1)):
        for wanted in (last - 1, last + 1):
            assert 0.999 < (next_position(last, wanted, du) - last) / (wanted - last).clip(*du.T) <= 1
