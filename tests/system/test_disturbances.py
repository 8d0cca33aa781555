"""Measured disturbances, in both forms, against the true plant."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

import safetrack
from safetrack.results import audit
from safetrack.scenarios.draws import Family, draw_attacks
from safetrack_common.network import wire
from safetrack_common.sets.design import Design
from support.processes import rows_of, said, script

LAG = {"A": [[0.9, 0.1], [0, 0.7]], "B": [[0], [0.6]], "G": [[0.004], [0]], "x0": [0, 0]}
THREE = {
    "A": [[0.9, 0.1, 0], [0, 0.8, 0.1], [0, 0, 0.7]],
    "B": [[0], [0], [0.9]],
    "G": [[0.002], [0], [0]],
    "x0": [0, 0, 0],
}
FORMS = {
    "two states": (LAG, {"x": [[-1, 1], [-2, 2]], "w": [[-1e-3, 1e-3]] * 2}),
    "three states": (THREE, {"x": [[-1, 1], [-2, 2], [-3, 3]], "w": [[-1e-3, 1e-3]] * 3}),
    "outputs": (LAG | {"C": [[1, 0]], "v": [[-0.01, 0.01]]}, {"y": [[-1, 1]]}),
}
every_form = pytest.mark.parametrize("form", FORMS)


def scenario(form, **keys):
    plant, limits = FORMS[form]
    size = len(limits.get("x") or limits["y"])
    data = {"samples": 900, "margin": 1.3} if size == 1 else {"trajectories": 20, "samples": 3}
    tables = {
        "steps": 150,
        "plant": plant,
        "limits": limits | {"u": [[-1, 1]], "d": [[-5, 15]]},
        "data": data | {"seed": 0},
        "reference": [0.5, 0.3, 0.6][:size],
    }
    return safetrack.make_scenario(**tables | keys)


@cache
def designed(form):
    return safetrack.design(scenario(form))


def with_weather(form, d, **keys):
    """With none at the first step, so that the plant starts at rest."""
    return scenario(form, plant=FORMS[form][0] | {"d": np.append(0, d)[:, None]}, **keys)


@every_form
def test_the_gain_is_learnt_and_verified(form):
    design = designed(form)
    A, _, _ = design.nominal()
    true = np.linalg.solve(np.eye(len(FORMS[form][0]["A"])) - FORMS[form][0]["A"], FORMS[form][0]["G"])[0]
    assert np.linalg.solve(np.eye(len(A)) - A, design.disturbance_gain())[0] == pytest.approx(true, rel=0.15)
    assert all(check.passed for check in safetrack.verify(design, scenario(form)))
    wrong = Design(**{name: getattr(design, name) for name in Design.__struct_fields__})
    wrong = replace(wrong, model=replace(design.model, G=design.model.G / 2))
    assert any(
        not check.passed and check.name.startswith("data")
        for check in safetrack.verify(wrong, scenario(form))
    )


@every_form
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), fallback=st.sampled_from(["regions", "setpoint"]))
def test_the_guarantees_hold_in_any_weather_within_its_limits(form, seed, fallback):
    design, rng = designed(form), np.random.default_rng(seed)
    weather = np.repeat(rng.choice([-5, 15], 10), rng.integers(1, 30, 10))
    calm = with_weather(
        form, weather, seed=seed, defence={"fallback": fallback}, reference=[9.0] * len(design.measured)
    )
    attacks = draw_attacks(Family(), calm.steps, design.measured, design.inputs, rng)
    run = safetrack.run(replace(calm, attack=attacks), design)
    assert run.safe
    assert run.summary["left_model_steps"] == 0
    assert audit.false_alarms(run) == audit.late_recoveries(run) == audit.escapes(run) == 0


@every_form
def test_a_disturbance_outside_its_limits_is_a_break(form):
    run = safetrack.run(with_weather(form, [5] * 39 + [16] * 5 + [5] * 105), designed(form))
    assert np.flatnonzero(run.trace.left_model).tolist() == [40, 41, 42, 43, 44]
    assert (run.trace.plant_mode[40:75] == "emergency").all()
    assert run.trace.plant_mode[-1] == "network"


@every_form
def test_a_forged_disturbance_is_noticed(form):
    size = len(designed(form).measured)
    forged = {"kind": "bias", "channel": "measurement", "start": 60, "value": [0] * size + [18]}
    run = safetrack.run(with_weather(form, [-4] * 150, attack=[forged]), designed(form))
    assert (run.trace.d_received[60] - run.trace.d[60]).tolist() == [18]
    assert run.summary["attacks"][0]["detection_delay"] <= 2


@every_form
def test_an_informed_attack_knows_the_weather(form):
    size = len(designed(form).measured)
    plant = {key: FORMS[form][0][key] for key in "AB" if form != "outputs"}
    covert = {"kind": "covert", "start": 40, "end": 70, "value": [0.05]} | plant
    run = safetrack.run(
        with_weather(form, [-5] * 7 + [15] * 7, attack=[covert], reference=[0.0] * size), designed(form)
    )
    assert run.summary["attacks"][0]["messages"] > 30
    assert not run.trace.alarm[:70].any()


def test_a_script_and_the_wire_carry_them_over_sockets_too():
    safetrack.run(scenario("outputs", network={"auth": True}), designed("outputs")).save("run")
    forger = script("s.py", "def measurement(m):\n    if m.step == 9: m.disturbances = m.disturbances + 1")
    said("run", "run", "--script", forger, "--in-process", "--out=direct")
    said("run", "run", "--script", forger, "--out=sockets")
    assert Path("direct/trace.csv").read_bytes() == Path("sockets/trace.csv").read_bytes()
    rows = rows_of("direct/trace.csv")
    assert rows[8]["d1"] == rows[8]["d_received1"] != ""
    assert rows[9]["measurement_delivery"] == "rejected"
    assert safetrack.load_run("direct").trace.d.shape == (150, 1)
    assert wire.content(wire.Measurement(0, [1], [0], wire.PlantMode.NETWORK, True, disturbances=[2]))[0] == 3


@pytest.mark.slow
@pytest.mark.parametrize("form", ["two states", "outputs"])
def test_a_log_alone_gives_limits_a_simulated_run_and_a_validation(form):
    def log(name, seed, hottest):
        rng = np.random.default_rng(seed)
        d, u, x = (
            hottest * np.sin(np.arange(700) / 17),
            np.repeat(rng.uniform(-0.6, 0.6, 70), 10),
            [np.zeros(2)],
        )
        for k in range(699):
            x.append(
                LAG["A"] @ x[-1]
                + np.ravel(LAG["B"]) * u[k]
                + np.ravel(LAG["G"]) * d[k]
                + rng.uniform(-1e-3, 1e-3, 2)
            )
        np.savetxt(
            name, np.column_stack([x, x, u, d]), delimiter=",", header="x1,x2,y1,y2,u1,Ta", comments=""
        )

    log("log.csv", 0, 5)
    log("hot.csv", 1, 8)
    limits = 'x = [[-2, 2], [-2, 2]], w = "estimate"' if form != "outputs" else "y = [[-2, 2]]"
    Path("s.toml").write_text(
        f"steps = 80\nlimits = {{{limits}, u = [[-1, 1]]}}\ndata = {{file = 'log.csv', disturbances = ['Ta']}}\n"
        f"reference = [{{start = 0, value = {[0.2] * (1 + (form != 'outputs'))}}}]"
    )
    run = safetrack.run("s.toml")
    assert run.summary["design"]["d"] == [pytest.approx([-6, 6], rel=1e-3)]
    assert np.ptp(run.trace.d) > 5
    assert run.summary["alarm_steps"] == run.summary["left_model_steps"] == 0
    assert "outside limits.d" in said("validate", "s.toml", "--log=hot.csv", status=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plant": LAG | {"G": [[1, 1], [0, 0]]}}, "plant.G.0. has length 2, but needs 1"),
        ({"plant": {key: LAG[key] for key in ("A", "B", "x0")}}, "plant.G is missing"),
        ({"labels": {"disturbances": ["a", "b"]}}, "labels.disturbances has length 2"),
    ],
)
def test_keys_that_disagree_are_named(keys, message):
    with pytest.raises(safetrack.InputError, match=message):
        scenario("two states", **keys)


def test_a_plug_in_without_the_method_is_told_so():
    with pytest.raises(safetrack.SafetrackError, match=r"needs a method disturbances\(\)"):
        safetrack.design(scenario("two states", plant={"class": lambda x, u: 0.5 * x + u, "x0": [0, 0]}))


def exchanger_log(seed, effect, rows=900):
    """A lag behind a curved valve, and a slow flow that has so much effect on it."""
    rng, wall, outlet, y = np.random.default_rng(seed), 47.0, 47.0, []
    u, flow = np.repeat(rng.uniform(25, 55, rows // 15), 15), 1 + 0.15 * np.sin(np.arange(rows) / 40)
    for valve, now in zip(u, flow, strict=True):
        y.append(outlet + rng.normal(0, 0.08))
        wall += 0.15 * (20 + 60 * (1 - np.exp(-0.015 * valve)) / now**effect - wall)
        outlet += 0.25 * (wall - outlet)
    return np.array(y), u, flow


def exchanger(log, limits=None, **keys):
    named = {"disturbances": ["d1"]} if len(log) == 3 else {}
    limits = {"y": [[30, 62]], "u": [[0, 100]]} | (limits or {})
    return safetrack.make_scenario(log=log, limits=limits, data=named, reference=[46], steps=150, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0, 1])
def test_naming_a_disturbance_never_widens_the_bound_and_mostly_halves_it_if_it_acts(effect):
    ratios = []
    for seed in range(3):
        log = exchanger_log(seed, effect)
        without, named = safetrack.design(exchanger(log[:2])), safetrack.design(exchanger(log))
        assert named.trusted
        assert all(check.passed for check in safetrack.verify(named, exchanger(log)))
        ratios.append(named.facts.noise[0, 1] / without.facts.noise[0, 1])
    assert max(ratios) <= 1
    assert np.median(ratios) <= (0.5 if effect else 1)


class Exchanger:
    """The plant of `exchanger_log` with an effect of 0.5, whose flow rises to 1 + `swing`."""

    def __init__(self, swing):
        self.swing = swing

    def reset(self, state, rng):
        self.rng, self.step, self.wall, self.outlet = rng, 0, 46.0, 46.0

    def disturbances(self):
        return [1 + self.swing * np.sin(self.step / 70)]

    def measure(self):
        return [self.outlet + self.rng.normal(0, 0.08)]

    def apply(self, applied):
        heat = 60 * (1 - np.exp(-0.015 * applied[0])) / self.disturbances()[0] ** 0.5
        self.wall += 0.15 * (20 + heat - self.wall)
        self.outlet += 0.25 * (self.wall - self.outlet)
        self.step += 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_weather_a_little_beyond_the_logs_is_no_alarm_and_far_beyond_is_a_break(seed):
    def run(swing, limits=None):
        plant = {"class": Exchanger, "options": {"swing": swing}, "x0": [46]}
        return safetrack.run(exchanger(exchanger_log(seed, 0.5), limits, plant=plant, seed=seed))

    little, far = run(0.22), run(0.5)
    assert little.trace.d.max() > little.design.disturbances.high[0]
    assert little.summary["alarm_steps"] == little.summary["left_model_steps"] == 0
    assert "state limits.d" in " ".join(little.design.facts.notices)
    assert far.safe
    assert far.trace.left_model[far.trace.d[:, 0] > 1.37].all()
    stated = run(0.22, {"d": [[0.82, 1.18]]}).trace
    assert np.array_equal(stated.left_model.astype(bool), stated.d[:, 0] > 1.18)
