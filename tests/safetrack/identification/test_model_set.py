"""The model set holds the true plant, and is as tight as the theory says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import safetrack
from safetrack.campaigns.paper import TRUE_MODEL
from safetrack.identification.states.model_set import identify
from safetrack.preparing.data import design_problem
from safetrack_common.sets.model_set import regressor
from support import plants


def one_step_box(problem, model, x, u):
    low, high = model.successors(regressor(problem.states.scale(x), problem.inputs.scale(u)))
    return problem.states.unscale(low), problem.states.unscale(high)


def identified(name="cstr", **overrides):
    scenario = plants.scenario(name, **overrides)
    problem = design_problem(scenario)
    return scenario, problem, identify(problem, problem.noise)


@pytest.mark.parametrize("name", ["cstr", "tanks", "oven", "rescaled"])
@settings(max_examples=5)
@given(seed=st.integers(0, 1000), noise=st.sampled_from(["uniform", "vertex"]))
def test_the_truth_is_in_the_exact_set_and_that_in_the_zonotope(name, seed, noise):
    scenario, problem, exact = identified(name, seed=seed, plant__noise=noise)
    zonotope, rng = (
        identified(name, seed=seed, plant__noise=noise, defence__model="zonotope")[2],
        np.random.default_rng(seed),
    )
    plant, round_off = scenario.plant, 1e-9 * problem.states.radius
    for _ in range(20):
        x, u = (
            limits.unscale(rng.uniform(-1, 1, len(limits))) for limits in (problem.states, problem.inputs)
        )
        true = plant.A @ x + plant.B @ u + (plant.c or 0)
        (low, high), (outer_low, outer_high) = (
            one_step_box(problem, each, x, u) for each in (exact, zonotope)
        )
        assert (outer_low - round_off <= low).all()
        assert (low <= true + problem.noise[:, 0]).all()
        assert (true + problem.noise[:, 1] <= high).all()
        assert (high <= outer_high + round_off).all()


def test_both_sets_match_their_definitions():
    _, problem, exact = identified()
    samples, z = problem.samples, np.array([3.0, -20, 1, 5])
    D = np.hstack([samples.states, samples.inputs])
    weights = np.linalg.pinv(D.T) @ z
    zonotope = identified(defence__model="zonotope")[2]
    by_lemma = samples.following.T @ weights + (1 + np.abs(weights).sum()) * 0.001
    assert one_step_box(problem, zonotope, z[:2], z[2:])[1] == pytest.approx(by_lemma, abs=1e-6)
    by_lp = [
        -linprog(-z, np.vstack([D, -D]), np.concatenate([y, -y]) + 0.001, bounds=(None, None)).fun
        for y in samples.following.T
    ]
    assert one_step_box(problem, exact, z[:2], z[2:])[1] == pytest.approx(np.add(by_lp, 0.001), abs=1e-6)


def test_the_exact_set_shrinks_with_data_to_the_noise_alone():
    sizes = [identified(data__trajectories=count)[2] for count in (4, 40, 400)]
    excess = [(model.disturbance / model.noise).max() - 1 for model in sizes]
    assert excess[0] > 3 * excess[1] > 9 * excess[2]


def test_the_yardstick_of_the_papers_table_has_the_true_model():
    scenario = safetrack.load_scenario("cstr", TRUE_MODEL)
    design = safetrack.design(scenario)
    assert np.hstack(design.nominal()[:2]) == pytest.approx(
        np.hstack([scenario.plant.A, scenario.plant.B]), abs=1e-8
    )
    assert (design.model.disturbance / design.model.noise).max() < 1.001
