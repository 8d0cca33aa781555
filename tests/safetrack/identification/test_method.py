"""What a user relies on in a design from outputs: its test, its allowances, its refusals and its start."""

import re

import numpy as np
import pytest

import safetrack
from safetrack.identification.held_out import HeldOut
from safetrack.identification.outputs.logged import LoggedOutputs
from safetrack.identification.outputs.moves import is_two_sines_at_most, own_moves
from safetrack.identification.outputs.predictor import Series
from safetrack.identification.outputs.search import estimators_for
from safetrack.preparing.data import design_problem
from safetrack.synthesis.options import best_first

seeds = pytest.mark.parametrize("seed", range(3))


def holds(seed, rows=800, size=0.6):
    return np.repeat(np.random.default_rng(seed).uniform(-size, size, rows // 8), 8)


def sines(seed, count, rows=1024):
    rng = np.random.default_rng(seed)
    cycles = rng.choice(np.arange(3, 90, 6), count, replace=False)
    u = np.sin(2 * np.pi * (np.outer(np.arange(rows), cycles) / rows + rng.random(count))).sum(axis=1)
    return 0.6 * u / np.abs(u).max()


def response(u, seed, noise=0.01):
    x, y = np.zeros(2), []
    for each in u:
        y.append(x[0])
        x = np.array([0.8 * x[0] + 0.2 * x[1], 0.5 * x[1] + 0.5 * each])
    return y + np.random.default_rng(seed).uniform(-noise, noise, len(u))


def scenario(y, u, **overrides):
    limits = {"y": [[-1, 1]], "u": [[-1, 1]]}
    made = safetrack.make_scenario(log=(y, u), limits=limits, reference=[0.1], steps=60)
    return safetrack.load_scenario(made, overrides)


def notices(design):
    return " ".join(design.facts.notices)


def first_choice(made):
    problem = design_problem(made)
    estimators = estimators_for(LoggedOutputs(problem).to_fit, None, True, 0)
    return next(best_first(problem, estimators)).replay.predictor


@seeds
def test_the_held_out_part_has_no_say_in_the_model(seed):
    u = holds(seed)
    y = response(u, seed)
    other = np.append(y[:620], 1.04 * y[620:] + 0.01 * np.sin(np.arange(180)))
    first, second = (first_choice(scenario(each, u)) for each in (y, other))
    assert np.array_equal(first.M, second.M)
    assert np.array_equal(first.L, second.L)


@seeds
def test_a_log_that_ends_at_rest_is_still_tested_on_moves(seed):
    u = np.append(holds(seed, 600), np.zeros(400))
    y = response(u, seed)
    y[480:600] += 0.3 * np.abs(np.diff(u[479:600]))
    assert "held-out samples break" in " ".join(safetrack.design(scenario(y, u)).doubts)


@pytest.mark.parametrize(("broken", "chance"), [([], "13.9%"), ([7, 8, 9], "21.6%"), (range(200), "100.0%")])
def test_the_test_counts_independent_stretches(broken, chance):
    """The one-sided limits of Clopper and Pearson for 0, 1 and 20 in 20."""
    ratios = np.zeros(200)
    ratios[list(broken)] = 2
    said = HeldOut(ratios, None, memory=10).what_it_shows()
    assert "20 independent stretches" in said
    assert f"up to {chance}" in said


@seeds
def test_a_load_or_a_drift_within_its_key_breaks_no_bound(seed):
    class Plant:
        def __init__(self, load=0.0, drift=0.0):
            self.load, self.drift = load, drift

        def reset(self, state, rng):
            self.x, self.step, self.rng = np.zeros(2), 0, rng

        def measure(self):
            return [self.x[0] + self.drift * self.step / 200 + self.rng.uniform(-0.01, 0.01)]

        def apply(self, applied):
            pushed = applied[0] + (self.load if self.step > 50 else 0)
            self.x = np.array([0.8 * self.x[0] + 0.2 * self.x[1], 0.5 * self.x[1] + 0.5 * pushed])
            self.step += 1

    def breaks(load, drift, /, **options):
        keys = {
            "limits.load": [load],
            "limits.drift": [drift],
            "plant.class": Plant,
            "plant.options": options,
        }
        run = safetrack.run(scenario(response(holds(seed), seed), holds(seed), steps=200, **keys))
        assert f"limits.load = [{load}]" in notices(run.design)
        assert f"limits.drift = [{drift}]" in notices(run.design)
        return run.summary["left_model_steps"]

    assert breaks(0.3, 0.3, load=0.3) == breaks(0.3, 0.3, drift=0.3) == 0
    assert breaks(0, 0, load=0.3) > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"limits.load": [1, 1]}, "limits.load has length 2"), ({"limits.drift": [-1]}, "limits.drift")],
)
def test_a_bad_allowance_is_named(keys, message):
    with pytest.raises(safetrack.InputError, match=message):
        scenario(response(holds(0), 0), holds(0), **keys)


def test_an_allowance_cannot_go_with_a_stated_bound():
    with pytest.raises(safetrack.InputError, match="the bound itself must cover it"):
        safetrack.load_scenario("cstr", {"limits.load": [1, 1]})


@seeds
def test_failure_gives_no_bolder_design_and_its_remedy_works(seed):
    log = response(holds(seed), seed), holds(seed)
    with pytest.raises(safetrack.InputError, match=r"data\.extrapolate") as refusal:
        safetrack.design(scenario(*log, **{"limits.load": [9]}))
    assert "a design with limits.load = [0] and limits.drift = [0]" in str(refusal.value)
    assert safetrack.design(scenario(*log, **{"limits.load": [0], "limits.drift": [0]})).keeps_to_evidence


@seeds
def test_a_full_state_that_cannot_be_held_within_its_data_is_refused(seed):
    """A level that integrates, logged with inputs that are too small to stand against its noise."""
    rng = np.random.default_rng(seed)
    u, x = rng.uniform(-0.05, 0.05, 600), [0.0]
    for each in u:
        x.append(x[-1] + each + rng.uniform(-0.06, 0.06))
    tables = {"log": (x, u), "limits": {"x": [[-4, 4]], "u": [[-1, 1]], "w": "estimate"}, "reference": [0]}
    with pytest.raises(safetrack.InputError, match=r"With data\.extrapolate = true there is one"):
        safetrack.design(safetrack.make_scenario(steps=9, **tables))
    assert not safetrack.design(
        safetrack.make_scenario(steps=9, data={"extrapolate": True}, **tables)
    ).trusted


@seeds
def test_a_stated_bound_that_is_too_small_gets_one_that_works(seed):
    log = response(holds(seed), seed), holds(seed)
    with pytest.raises(safetrack.InputError, match="too small for the data") as refusal:
        safetrack.design(scenario(*log, **{"limits.e": [[-0.002, 0.002]]}))
    needed = float(re.search(r"limits\.e = \[\[-([\d.]+)", str(refusal.value))[1])
    assert safetrack.design(scenario(*log, **{"limits.e": [[-needed, needed]]})).sensors.bound < 0.05


@seeds
@pytest.mark.parametrize("noise", [1e-5, 0.01])
def test_a_sum_of_sines_is_rich_enough(seed, noise):
    u = np.append(np.zeros(20), sines(seed, 5))
    assert safetrack.design(scenario(response(u, seed, noise), u)).doubts == []


@seeds
def test_any_rich_signal_counts_and_a_poor_one_does_not(seed):
    rng, time = np.random.default_rng(seed), np.arange(1024)
    rich = [
        sines(seed, 12) + rng.normal(0, 0.01, 1024),
        np.sin(time**2 / 5000),
        np.sign(np.sin(time / 20)),
        np.convolve(rng.normal(size=1024), np.hanning(40), "same"),
        holds(seed, 1024),
    ]
    poor = [np.sign(time - 100.5), time / 1024, np.sign(np.sin(time / 120)), sines(seed, 1), sines(seed, 2)]

    def counts(u):
        series = Series([(response(u, seed)[:, None], u[:, None])], (0,))
        return own_moves(series, 0) >= 6 and not is_two_sines_at_most(u)

    assert [counts(u) for u in rich] == [True] * 5
    assert [counts(u) for u in poor] == [False] * 5


@seeds
@pytest.mark.parametrize("cancelled", [0.9, 0.97, 1.0])
def test_verify_passes_a_design_whose_rest_is_hard_to_tell(seed, cancelled):
    """A slow mode all but cancels the fast one, so that every input rests at nearly the same output."""
    plant = {"A": [[0.97, 0], [0, 0.6]], "B": [[0.03], [0.4]], "C": [[-cancelled, 1]], "v": [[-0.01, 0.01]]}
    made = safetrack.make_scenario(
        plant=plant | {"x0": [0, 0]},
        limits={"y": [[-2, 3]], "u": [[-0.4, 1]]},
        data={"samples": 800, "seed": seed},
        reference=[0],
        steps=9,
    )
    assert [check.name for check in safetrack.verify(safetrack.design(made), made) if not check.passed] == []


def test_a_wider_log_is_advised_only_where_nothing_else_is_in_the_way():
    def advises(y, u, **keys):
        return "For more, log larger" in notices(safetrack.design(scenario(y, u, **keys)))

    narrow, short = holds(0, size=0.3), holds(0, 200, 0.3)
    assert advises(response(narrow, 0), narrow)
    assert not advises(response(short, 0), short)  # its doubt has the remedy
    assert not advises(
        response(narrow, 0), narrow, **{"limits.y": [[-0.27, 0.27]]}
    )  # the bound takes the rest
