"""`defence.filter`: a user's own, and the two bundled rivals, judged by the true plant."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import safetrack
from safetrack.results.wording import caveats
from safetrack_common.errors import InputError
from safetrack_common.network import wire
from support import plants
from support.manual import page
from support.nodes import Wired
from support.plants import attack
from support.processes import PROJECT, cli, rows_of, summary_in

RIVALS = ["barrier", "predictive"]
LINEAR = [*plants.BUNDLED, "aircraft", "lane", "pendulum", "quadrotor", "tanks_two_sensors"]


def halved(state, received):
    return [0, 0] if received is None else received / 2


class Halved:
    def __init__(self, context=None):
        pass

    def input(self, state, received):
        return halved(state, received)


@pytest.mark.parametrize("name", ["cstr", "tanks_two_sensors"])
@pytest.mark.parametrize("keys", [{}, {"network__auth": True}, {"defence__fallback": "setpoint"}])
def test_an_honest_filter_decides_the_input_and_raises_no_alarm(name, keys):
    run = plants.run(name, defence__filter=halved, attack=[], steps=150, **keys)
    trace = run.trace
    assert np.array_equal(trace.u, run.design.inputs.clip(trace.u_sent / 2))
    assert (trace.plant_mode == "filtered").sum() == run.summary["filtered_steps"] > 100
    assert (run.summary["alarm_steps"], run.summary["left_model_steps"]) == (0, 0)
    assert not run.summary["guaranteed"]
    assert any("guarantees do not cover" in line for line in caveats(run.summary))


@pytest.mark.parametrize("code", [halved, Halved, Halved()], ids=["function", "class", "object"])
def test_code_gives_the_same_trace_over_sockets(code):
    here, apart = (plants.run("demo", defence__filter=code, steps=90, sockets=each) for each in (False, True))
    assert np.array_equal(here.trace.u, apart.trace.u)
    assert here.summary["filtered_steps"] > 50


def test_the_manuals_file_and_its_options_go_with_the_run_and_only_the_plant_gets_them():
    Path("limited.py").write_text(re.search(r"```python\n(.*?)```", page("filters"), re.S)[1])
    keys = [
        "--set=defence.filter=limited.py:Limited",
        "--set=defence.filter_options={share=0.01}",
        "--set=steps=60",
    ]
    cli("run", *keys, "--out=out")
    applied = np.array([[float(row["u1"]), float(row["u2"])] for row in rows_of("out/trace.csv")])
    assert np.abs(np.diff(applied, axis=0)).max(axis=0) == pytest.approx([0.04, 0.2])
    assert summary_in("out")["filter"] == "limited.py:Limited"
    cli("prepare", "out", "--out=nodes")
    assert {path.parts[1] for path in Path("nodes").rglob("limited.py")} == {"plant", "setup"}


def test_a_filter_that_lets_everything_pass_is_not_rescued_but_saturates():
    run = plants.run(
        "demo", defence__filter=lambda state, received: [0, 0] if received is None else 50 * received
    )
    assert (run.summary["input_violations"], run.summary["emergency_steps"]) == (0, 0)
    assert run.summary["state_violations"] > 0


def test_a_forged_input_is_noticed_though_the_filter_changes_it():
    forged = attack("bias", "actuation", 40, 50, value=[0.1, 0])
    assert plants.run(defence__filter=halved, attack=[forged], steps=60).summary["first_alarm"] == 41


@pytest.mark.parametrize("answer", [None, [np.nan, 0], [1], "text", [1j, 0], ZeroDivisionError, SystemExit])
def test_the_papers_filter_stands_in_for_one_that_fails(answer, caplog):
    def failing(state, received):
        if isinstance(answer, type):
            raise answer
        return answer

    run, paper = plants.run("demo", defence__filter=failing), plants.run("demo")
    assert np.array_equal(run.trace.u[:70], paper.trace.u[:70])
    assert run.safe
    assert run.trace.filter_failed.all()
    assert run.summary["filter_failures"] == len(run.trace)
    assert caplog.text.count("defence.filter failed") == 1


def test_a_break_of_the_bound_takes_the_plant_from_any_filter():
    run = plants.run(defence__filter=halved, attack=[], steps=40, plant__w=[[-0.05, 0.05]] * 2)
    assert (run.trace.plant_mode[run.trace.left_model] == "emergency").all()
    assert run.summary["left_model_steps"] > 20


def test_without_another_filter_a_claim_to_have_filtered_raises_the_alarm():
    def measurement(message):
        message.mode = wire.PlantMode.FILTERED if message.step == 30 else message.mode

    assert plants.run(attack=[measurement], steps=40).summary["first_alarm"] == 30


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_controller_gets_only_what_it_can_read(version, monkeypatch):
    monkeypatch.setattr(wire, "mark", lambda *_: b"stw%d" % version if version > 1 else b"")
    scenario = plants.scenario(defence__filter=halved, attack=[])
    pair = Wired(scenario, safetrack.design(scenario))
    reports = [pair.step()[0] for _ in range(20)]
    assert max(each[0] for each in reports) <= version
    assert wire.decode_payload(reports[1]).mode is wire.PlantMode.EMERGENCY


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"defence.filter": "cbf"}, 'must be "verifier", "barrier"'),
        ({"defence.filter_options": {"gamma": 1}}, "has no meaning"),
        ({"defence.filter": "barrier", "defence.filter_options": {"gamma": 2}}, "gamma must be"),
        ({"defence.filter": "predictive", "defence.filter_options": {"steps": 2}}, "steps"),
        ({"defence.filter": lambda state: state}, r"called as .*\(state, received\)"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        safetrack.run(safetrack.load_scenario("cstr", keys))


def test_a_filter_works_in_an_environment():
    env = safetrack.make_env(plants.scenario(defence__filter=halved, attack=[]), role="tracker")
    env.reset(seed=0)
    info = env.step([0.5, 0.5])[-1]
    assert (info["plant_mode"], info["u"].tolist(), info["alarm"]) == ("filtered", [0.5, 2.5], False)


@pytest.mark.slow
def test_a_campaign_compares_filters():
    grid = {"defence.filter": ["verifier", "barrier", halved]}
    table = safetrack.campaign(
        plants.scenario("hijack", steps=130), seeds=1, grid=grid, workers=1
    ).to_pandas()
    assert [count > 0 for count in table["filtered_steps"]] == [False, True, True]


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("name", [*LINEAR, "rescaled", "half_spaces", "double_integrator"])
def test_a_rival_keeps_the_limits_against_the_largest_inputs(rival, name):
    design, rng = plants.design(name), np.random.default_rng(1)
    corners = design.inputs.unscale(rng.choice([-1.5, 1.5], (3, len(design.inputs))))

    def actuation(message):
        message.values = corners[message.step // 25]

    start = design.unscale(0.9 * design.regions[-1].state[: len(design.measured)]).tolist()
    keys = {"plant__noise": "vertex", "data__noise": "uniform"} | (
        {} if design.sensors else {"plant__x0": start}
    )
    scenario = plants.scenario(name, defence__filter=rival, attack=[actuation], steps=75, **keys)
    summary = safetrack.run(scenario, design).summary
    assert (summary["state_violations"], summary["filter_failures"], summary["left_model_steps"]) == (0, 0, 0)
    assert summary["filtered_steps"] > 20


def test_the_barrier_brakes_by_its_rule():
    keys = {"defence__filter": "barrier", "defence__filter_options": {"gamma": 0.05, "penalty": 1e6}}
    run = plants.run("one_state", attack=[attack("bias", "actuation", value=[5])], **keys)
    slack = 4 - run.trace.x[:, 0]
    assert (slack[1:] >= 0.949 * slack[:-1]).all()
    assert slack[-1] < 0.1


def test_the_predictive_filter_may_leave_the_safe_set_to_come_back():
    """A cautious design holds less than could be held, and a plan of several steps finds the rest."""
    scenario = plants.scenario("aircraft", defence__filter="predictive", steps=150)
    design = safetrack.design(scenario)

    def actuation(message):
        message.values = design.inputs.high

    run = safetrack.run(safetrack.load_scenario(scenario, {"attack": [actuation]}), design)
    H, h = design.halfspaces()
    assert run.safe
    assert (run.trace.x @ H.T > h).any()


@pytest.mark.parametrize("rival", RIVALS)
def test_a_copy_of_a_rival_is_a_users_filter_that_does_the_same(rival):
    shutil.copy(PROJECT / f"plant_node/filters/{rival}.py", "mine.py")
    names = rival, f"mine.py:{rival.title()}Filter"
    bundled, copied = (plants.run("hijack", defence__filter=each, steps=140) for each in names)
    assert np.array_equal(bundled.trace.u, copied.trace.u)


def test_with_the_papers_filter_a_run_loads_no_cvxpy():
    code = "import safetrack, sys; safetrack.run('demo'); print('cvxpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False"]
