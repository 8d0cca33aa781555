"""limits.du from the key to the trace, judged by the true plant."""

import hashlib
import json

import numpy as np
import pytest
from msgspec.structs import replace

import safetrack
from safetrack.campaigns.starts import draw_start
from safetrack.results import audit
from safetrack.scenarios.more_plants import behind_slow_actuators
from safetrack_common.scenario.reading import to_toml
from support import plants
from support.processes import PROJECT, rows_of, said

SLOW = "safetrack.scenarios.more_plants:behind_slow_actuators"
VALVE = 0.03  # that the fermenter's moves in a step
DU = {
    "double_integrator": [[-0.2, 0.3]],
    "half_spaces": [[-0.3, 0.3], [-0.5, 0.5]],
    "cstr": [[-0.4, 0.4], [-2, 2]],
}


def slow(name, **keys):
    return plants.scenario(name, limits__du=DU[name], steps=120, **{"attack": []} | keys)


def share_of(du, inputs):
    """That the fastest change takes. Above 1 it is too fast."""
    changes, (low, high) = np.diff(inputs, axis=0), np.transpose(du)
    return float(np.maximum(changes / low, changes / high).max())


@pytest.fixture(scope="module")
def fermenter(tmp_path_factory):
    """Makes its scenario. The log is of a PI loop, whose jumps the valve could not follow."""
    rng, plant, path = (
        np.random.default_rng(0),
        behind_slow_actuators("Fermenter", VALVE),
        tmp_path_factory.mktemp("log") / "log.csv",
    )
    plant.reset(None, rng)
    rows, integral = [], 0.3
    for setpoint in rng.uniform(0.8, 1.2, 30).repeat(100):
        error = (biomass := plant.measure()[0]) - setpoint
        integral += 0.02 * error
        rows.append([biomass, np.clip(integral + error, 0, 0.6)])
        plant.apply(rows[-1][1:])
    np.savetxt(path, rows, "%.4f", ",", header="y1,u1", comments="")

    def make(du, attack=(), seed=0, defence=None, **options):
        return safetrack.make_scenario(
            steps=300,
            seed=seed,
            plant={
                "class": SLOW,
                "options": {"plant": "Fermenter", "slew": VALVE} | options,
                "x0": [0.995],
                "rest": [0.3],
            },
            limits={"y": [[0.6, 1.35]], "u": [[0, 0.6]]} | ({"du": [[-du, du]]} if du else {}),
            data={"file": str(path)},
            defence=defence or {"fallback": "setpoint"},
            reference=[0.995],
            attack=list(attack),
        )

    return make


class Pulses:
    """Forges the set-point to its limits, and the input towards its own, by at most `rate` a step."""

    def __init__(self, length, rate):
        self.length, self.rate, self.last = length, rate, 0.3

    def measurement(self, message):
        if message.step:
            self.last = message.applied[0]

    def actuation(self, message):
        opens = message.step // self.length % 2
        message.values = [np.clip(0.6 * opens, self.last - self.rate, self.last + self.rate)]
        message.setpoint = [0.6 if opens else 1.35]


@pytest.mark.parametrize("du", [VALVE, None])
def test_an_unstable_plant_behind_a_slow_valve_is_safe_under_pulses(fermenter, du):
    design = safetrack.design(fermenter(du))
    assert design.trusted
    assert 0.7 * VALVE < design.du[0, 1] <= 1.05 * VALVE
    assert any("slow actuator" in notice for notice in design.facts.notices) == (du is None)
    assert all(check.passed for check in safetrack.verify(design, fermenter(du)))
    for seed, (length, rate) in enumerate([(4, 1), (20, 1), (10, 0.02), (30, 0.02), (150, 0.02)]):
        attack = [{"kind": "script", "file": Pulses(length, rate)}]
        run = safetrack.run(fermenter(du, attack, seed, load=-0.1, load_from=150), design)
        assert run.safe
        assert share_of(design.du, np.vstack([[0.3], run.trace.u])) <= 1


def test_a_stated_rate_that_the_log_belies_gives_way_to_the_slower(fermenter):
    design = safetrack.design(fermenter(5 * VALVE))
    assert design.du[0, 1] <= 1.05 * VALVE
    assert "less than limits.du allows" in design.facts.notices[0]


def test_a_break_of_the_bound_leaves_the_last_input_exact(fermenter):
    run = safetrack.run(fermenter(VALVE, load=4, load_from=20, spike=[10, 0.2]))
    assert run.summary["left_model_steps"] > 1
    last = audit.defended_states(run)[1:, run.design.last_inputs]
    assert run.design.inputs.unscale(last) == pytest.approx(np.array(run.trace.u[:-1]), abs=1e-12)


def test_the_retreat_keeps_to_it():
    run = safetrack.run(slow("double_integrator", plant__w=[[-0.5, 0.5]] * 2))
    assert run.summary["left_model_steps"] > 100
    assert 0.999 < share_of(run.design.du, run.trace.u) <= 1


def test_only_a_failed_sensors_jump_to_rest_is_faster(fermenter, tmp_path):
    (tmp_path / "frozen.toml").write_bytes(to_toml(fermenter(VALVE, fails=[60, "frozen"])))
    said("run", tmp_path / "frozen.toml", f"--out={tmp_path / 'out'}", status=3)
    run = safetrack.load_run(tmp_path / "out")
    assert run.summary["sensor_test_steps"] > 0
    assert share_of(run.design.du, run.trace.u[:-1]) <= 1
    assert (run.trace.u[-1, 0], run.summary["input_violations"]) == (0.3, 0)


@pytest.mark.parametrize("name", DU)
@pytest.mark.parametrize("fallback", ["regions", "setpoint"])
def test_the_guarantees_hold_for_a_measured_state(name, fallback):
    design, n = safetrack.design(slow(name)), slow(name).n
    assert all(check.passed for check in safetrack.verify(design, slow(name)))
    for seed, attack in enumerate(
        [
            [],
            [plants.attack("push", start=10, value=[1] * n)],
            [plants.attack("drop", "actuation", 20, 90)],
            [plants.attack("bias", "measurement", 5, 40, value=[1] * n)],
        ]
    ):
        scenario = slow(name, attack=attack, defence__fallback=fallback, plant__noise="vertex")
        run = safetrack.run(replace(scenario, seed=seed), design)
        assert run.safe
        assert run.summary["left_model_steps"] == 0
        assert (audit.false_alarms(run), audit.late_recoveries(run), audit.escapes(run)) == (0, 0, 0)
        assert share_of(DU[name], run.trace.u) <= 1


@pytest.mark.parametrize("rest", [None, [0.5]])
def test_a_start_at_a_corner_of_the_safe_set_is_taken_and_kept_safe(rest):
    scenario = slow("double_integrator", plant__noise="vertex", **({"plant__rest": rest} if rest else {}))
    design, rng = safetrack.design(scenario), np.random.default_rng(0)
    for _ in range(8):
        plant = replace(scenario.plant, x0=draw_start(scenario, design, rng))
        run = safetrack.run(replace(scenario, plant=plant, steps=40), design)
        assert (run.safe, audit.false_alarms(run)) == (True, 0)


class Slams:
    """A tracker, or a filter, that knows nothing of the rate."""

    def __init__(self, context):
        self.limits, self.steps = context.input_limits, 0

    def input(self, state, other):
        self.steps += 1
        return self.limits[:, self.steps // 10 % 2]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("mode", "none"),
        ("filter", Slams),
        ("filter", "barrier"),
        ("filter", "predictive"),
        ("tracker", Slams),
    ],
)
def test_whoever_steers_keeps_to_it(key, value):
    jumps = [plants.attack("bias", "actuation", 30, 60, value=[3, 15])]
    run = safetrack.run(slow("cstr", attack=jumps, **{f"defence__{key}": value}))
    assert 0.9 < share_of(DU["cstr"], run.trace.u) <= 1
    assert run.summary["input_violations"] == run.summary["filter_failures"] == 0


def test_the_predictive_tracker_plans_within_it():
    linear, planned = (
        safetrack.run(slow("double_integrator", defence__tracker=each)) for each in ("lqr", "mpc")
    )
    assert planned.summary["tracker_failures"] == planned.summary["alarm_steps"] == 0
    assert planned.summary["tracking_error"] < 1.1 * linear.summary["tracking_error"]


def test_the_summary_counts_a_change_beyond_it():
    run = safetrack.run(slow("cstr"))
    stricter = replace(run.design, du=run.design.du / 2)
    beyond = (np.abs(np.diff(run.trace.u, axis=0)) > stricter.du[:, 1]).any(axis=1).sum()
    assert run.trace.violations(stricter)[1].sum() == beyond > 0


@pytest.mark.parametrize("forged", ["du", "row", "noise"])
def test_verify_finds_a_design_that_does_not_keep_to_its_rate(forged, tmp_path):
    document = json.loads(safetrack.design(slow("cstr")).to_bytes())
    design = document["design"]
    if forged == "du":
        design["du"][0] = [-0.2, 0.2]
    elif forged == "row":
        design["model"]["bounds"][0]["vertices"][-1][0][-2] /= 2
    else:
        design["model"]["drive"] = [[0.0]] * 5 + [[1e-4]]
    (tmp_path / "design.json").write_text(json.dumps(document))
    failed = [check.name for check in safetrack.verify(tmp_path / "design.json") if not check.passed]
    assert any("limits.du" in name for name in failed)


def test_a_design_for_faster_actuators_is_refused():
    with pytest.raises(safetrack.InputError, match="faster actuators"):
        safetrack.run(slow("cstr"), plants.design("cstr"))


def test_a_rate_that_cannot_bind_adds_no_state():
    assert plants.design("cstr", limits__du=[[-4, 4], [-20, 20]]).du is None


def test_a_start_far_from_the_rest_input_is_refused():
    with pytest.raises(safetrack.InputError, match=r"slow actuators at \[1\]"):
        safetrack.run(slow("double_integrator", plant__x0=[4, 1], plant__rest=[1]))


@pytest.mark.parametrize("options", [["--steps=700"], ["--steps=700", "--hold=30", "--span=0.2"]])
def test_a_recording_keeps_to_it_from_rest_to_rest(options, tmp_path):
    tank = safetrack.make_scenario(
        plant={
            "class": SLOW,
            "options": {"plant": "Tank", "slew": 3},
            "x0": [1],
            "rest": [50],
        },
        limits={"y": [[0.2, 1.8]], "u": [[0, 100]], "du": [[-3, 3]]},
        reference=[1],
        steps=1,
    )
    (tmp_path / "tank.toml").write_bytes(to_toml(tank))
    said("record", tmp_path / "tank.toml", f"--out={tmp_path / 'log.csv'}", *options)
    inputs = [50, *(float(row["u1"]) for row in rows_of(tmp_path / "log.csv"))]
    assert 0.999 < share_of([[-3, 3]], np.array(inputs)[:, None]) <= 1 + 1e-9  # as the log has rounded it
    assert inputs[-1] == 50


def test_the_first_plants_keep_the_bytes_by_which_stored_campaigns_know_them():
    digest = hashlib.sha256((PROJECT / "safetrack/scenarios/nonlinear.py").read_bytes()).hexdigest()
    assert digest == "23b8ccfb4b906933f78d439a8477994c06875fca19280cb74e32074d009df307"
