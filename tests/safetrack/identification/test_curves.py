"""The fit of curves, on plants whose limits are [-1, 1] and whose curves are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from safetrack.identification.curves import fit_curves
from safetrack.identification.problem import make_limits
from safetrack_common.scenario.table import HalfSpaces

ONE, TWO = make_limits("", [[-1, 1]]), make_limits("", [[-1, 1]] * 2)


def straight(values):
    return values


def equal_percentage(opening):
    return (np.exp(1.2 * opening) - np.cosh(1.2)) / np.sinh(1.2)


def saturating(state):
    return np.tanh(2 * state)


def logged(seed, valve=straight, sensor=straight, drift=0.0, rows=1500):
    """Random holds into a lag of second order behind a dead time."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, rows), rng.integers(3, 40, rows))[:rows]
    state = lfilter([0, 0, 0, 0.04], np.poly([0.9, 0.5]), valve(u))
    wandering = drift * lfilter([0.1], [1, -0.995], rng.standard_normal(rows))
    return (sensor(state) + wandering + 0.005 * rng.standard_normal(rows))[:, None], u[:, None]


def departure(fitted, true):
    """After the best change of scale, which the linear model takes up."""
    return np.abs(np.polyval(np.polyfit(fitted, true, 1), fitted) - true).max() / np.ptp(true)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_curve_of_a_valve_and_that_of_a_sensor(seed):
    pair = logged(seed, equal_percentage, saturating)
    found = fit_curves([pair], ONE, ONE)
    for limits, seen, true in zip(found, pair, (np.arctanh, equal_percentage), strict=True):
        grid = np.linspace(seen.min(), seen.max())
        assert departure(limits.curves[0].straighten(grid), true(grid)) < departure(grid, true(grid)) / 2
        assert limits.scale(limits.box.T).ravel() == pytest.approx([-1, 1], abs=1e-15)


@pytest.mark.parametrize("drift", [0, 0.05])
def test_a_linear_plant_gets_none(drift):
    for seed in range(8):
        outputs, inputs = fit_curves([logged(seed, drift=drift)], ONE, ONE)
        assert outputs.curves is inputs.curves is None


@pytest.mark.parametrize("seed", range(3))
def test_only_the_curved_signal_of_several_gets_one(seed):
    pair = tuple(map(np.hstack, zip(logged(seed), logged(10 + seed, valve=equal_percentage), strict=True)))
    outputs, inputs = fit_curves([pair], TWO, TWO)
    assert outputs.curves is None
    assert [curve is not None for curve in inputs.curves] == [False, True]


def test_no_curve_bends_a_half_space_or_a_limit_on_the_rate():
    pair = logged(0, valve=equal_percentage)
    cut = make_limits("", HalfSpaces(H=[[1.0]], h=[1.0], box=[[-1, 1]]))
    assert fit_curves([pair], ONE, cut)[1].curves is None
    assert fit_curves([pair], ONE, ONE, on_inputs=False)[1].curves is None


def test_slopes_stay_bounded_on_a_sensor_that_saturates():
    outputs, _ = fit_curves([logged(0, sensor=lambda state: 0.9 * np.tanh(5 * state))], ONE, ONE)
    slopes = outputs.curves[0].slopes
    assert 2 < slopes.max() / slopes.min() <= 25


@pytest.mark.parametrize("rows", [1, 20, 120])
def test_a_short_log_gets_none(rows):
    outputs, inputs = fit_curves([logged(0, equal_percentage, saturating, rows=rows)], ONE, ONE)
    assert outputs.curves is inputs.curves is None
