import json
import subprocess
import sys
import threading

import numpy as np
import pytest

import safetrack
from safetrack.commands.shared import terminal
from safetrack.identification.progress import report_stage
from safetrack.synthesis.safe_sets.contractive import ContractiveSearch
from support import plants
from support.processes import said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"),
    [
        *[("cstr", 1), ("tanks", 0.99), ("rod", 0.99), ("batch_reactor", 0.88), ("double_integrator", 0.8)],
        *[("aircraft", 0.55), ("pendulum", 0.54), ("quadrotor", 0.4)],
    ],
)
def test_the_safe_set_is_large_and_its_share_is_true(name, least):
    design = plants.design(name)
    (H, h), rng = design.halfspaces(), np.random.default_rng(5)
    counted = (
        (rng.uniform(design.states.low, design.states.high, (20_000, H.shape[1])) @ H.T <= h)
        .all(axis=1)
        .mean()
    )
    assert counted >= least
    assert design.facts.safe_share == pytest.approx(counted, abs=0.02)


def test_units_do_not_change_the_design():
    own = plants.scenario("rescaled")
    plain = plants.design(data={"trajectories": 12, "samples": 3}, defence__equilibria=3)
    rescaled = safetrack.design(own)
    assert rescaled.equilibria() / [1e6, 1e-3] == pytest.approx(plain.equilibria(), abs=1e-4)
    assert [len(each.levels) for each in rescaled.regions] == [len(each.levels) for each in plain.regions]


@pytest.mark.parametrize("name", plants.BUNDLED)
def test_placed_equilibria_can_be_held_by_the_true_plant(name):
    scenario = plants.scenario(name, defence__equilibria=4)
    design = safetrack.design(scenario)
    x, u = design.equilibria(), design.inputs.unscale(np.array([region.input for region in design.regions]))
    assert len(np.unique(x.round(2), axis=0)) == 4
    assert design.inputs.holds(u).all()
    assert x @ np.transpose(scenario.plant.A) + u @ np.transpose(scenario.plant.B) == pytest.approx(
        x, abs=0.005
    )


def test_the_papers_unholdable_equilibria_are_replaced_with_a_notice():
    output = said("design", "--out", "d.json")
    assert "defence.equilibria[1] = [-6, 15] cannot be held" in output
    assert safetrack.load_design("d.json").equilibria()[[0, 2, 4]] == pytest.approx(
        np.array([[4, 15], [0, 0], [-4, -20]]), abs=1e-4
    )


@pytest.mark.parametrize("name", ["cstr", "tanks"])
def test_the_indices_grow_with_distance(name):
    design = plants.design(name)
    apart = np.linalg.norm(design.centres[:, None] - design.centres, axis=2)
    assert ((apart <= design.I1) & (apart + 0.1 >= design.I1)).all()
    assert np.array_equal(design.I2 > 0, apart > 0)


def test_a_design_is_reused_until_an_input_of_it_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("SAFETRACK_CACHE", "cache")
    assert "Designed" in said("design", "--out", "d.json")
    first = (tmp_path / "d.json").read_bytes()
    assert json.loads(first)["version"] == 4
    assert "reused" in said("run", "siege", "--set=defence.tau=2", "--in-process")
    next((tmp_path / "cache").iterdir()).write_text("{damaged")
    assert "reused" in said("design", "--out", "d.json")
    assert "Designed" in said("design", "--out", "d.json", "--force")
    assert (tmp_path / "d.json").read_bytes() == first
    assert "Designed" in said("design", "--out", "d.json", "--seed=1")
    assert "another limits.x" in said("run", "tanks", "--design=d.json", status=2)


def chain(n, m, pole, **limits):
    """Each state feeds the next, so the plant has no parts."""
    A, B = pole * np.eye(n) + 0.1 * np.eye(n, k=-1), 0.2 * np.eye(n)[:, :: n // m]
    limits = {"x": [[-1, 1]] * n, "u": [[-1, 1]] * m, "w": [[-1e-4, 1e-4]] * n} | limits
    data, push = {"trajectories": 10 * n, "samples": 3}, plants.attack("push", value=np.ones(n))
    return safetrack.make_scenario(
        system=(A, B),
        plant={"x0": np.zeros(n)},
        limits=limits,
        data=data,
        reference=np.zeros(n),
        steps=150,
        attack=[push],
    )


def test_a_plant_of_more_than_sixteen_states():
    scenario = chain(18, 9, 0.7)
    design = safetrack.design(scenario)
    assert all(check.passed for check in safetrack.verify(design, scenario))
    assert safetrack.run(scenario, design).safe


def test_a_plant_too_large_to_carve_gets_a_synthesised_law():
    scenario = chain(8, 4, 1.0)
    design = safetrack.design(scenario)
    assert safetrack.run(scenario, design).safe
    model, centre = design.model, (np.zeros(8), np.zeros(4))
    usual = ContractiveSearch(model, design.states.polytope, design.inputs.polytope, centre).promise
    assert design.facts.safe_share > 1.05 * usual


def test_a_slow_plant_has_a_small_file():
    limits = {"x": [[-5, 5], [-2, 2]], "u": [[-1, 1]], "w": [[-1e-5, 1e-5]] * 2}
    plant = {"A": [[1, 0.015], [0, 1]], "B": [[1.125e-4], [0.015]], "x0": [0, 0]}
    design = plants.design("double_integrator", plant=plant, limits=limits)
    assert len(design.regions[0].levels) > 300
    assert len(design.to_bytes()) < 2e6


def test_a_long_design_says_what_it_is_doing(monkeypatch):
    lines, printed = [], threading.Event()
    monkeypatch.setattr(
        terminal, "print", lambda text, file: ("carving" in text) and printed.set(), raising=False
    )
    with terminal.stages(after=0):
        report_stage("carving")
        assert printed.wait(30)
    monkeypatch.setattr(terminal, "print", lambda text, file: lines.append(text))
    with terminal.stages(after=3600):
        report_stage("carving")
    assert lines == []


@pytest.mark.parametrize("order", ["theirs(); ours()", "ours(); theirs()"])
def test_a_users_own_lp_may_have_its_threads(order, monkeypatch):
    monkeypatch.setenv("SAFETRACK_CACHE", "cache")
    code = f"""
import highspy, safetrack
def theirs():
    solver = highspy.Highs()
    solver.setOptionValue("threads", 2)
    solver.addVar(0, 1)
    assert solver.run() == highspy.HighsStatus.kOk
def ours():
    assert safetrack.design("cstr").facts.safe_share == 1
{order}
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
