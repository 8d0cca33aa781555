import json

import numpy as np
import pytest

import safetrack
from support import plants
from support.processes import cli


@pytest.mark.parametrize(
    ("name", "least"),
    [("cstr", 1), ("tanks", 0.95), ("rod", 0.95), ("batch_reactor", 0.6), ("double_integrator", 0.8)],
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
    output = cli("design", "--out", "d.json")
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
    assert "Designed" in cli("design", "--out", "d.json")
    first = (tmp_path / "d.json").read_bytes()
    assert json.loads(first)["version"] == 1
    assert "reused" in cli("run", "siege", "--set=defence.tau=2", "--in-process")
    next((tmp_path / "cache").iterdir()).write_text("{damaged")
    assert "reused" in cli("design", "--out", "d.json")
    assert "Designed" in cli("design", "--out", "d.json", "--force")
    assert (tmp_path / "d.json").read_bytes() == first
    assert "Designed" in cli("design", "--out", "d.json", "--seed=1")
    assert "another limits.x" in cli("run", "tanks", "--design=d.json", status=2)
