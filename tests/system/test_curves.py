"""A design with curves, from its log to its report. The valve has one on its input, and the pH tank on its output."""

import json
from pathlib import Path

import numpy as np
import pytest
import trial
from msgspec.structs import replace

import safetrack
from safetrack.checking.checks import check_design
from safetrack.viewing.outlines import PlaneProjector
from safetrack_common.scenario.tables.plant import PlantTable
from safetrack_common.sets.straightened import curves_of
from support.plants import attack
from support.processes import said

CURVED = {"valve": 1, "neutraliser": 0}  # the position of the curve among the output and the input
both = pytest.mark.parametrize("name", CURVED)


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    for name in CURVED:
        trial.write_operators_log(trial.scenario_of(name), folder / f"{name}.csv", 0, rows=2000, span=0.4)
    return {name: str(folder / f"{name}.csv") for name in CURVED}


@pytest.fixture(scope="module")
def designs(logs):
    return {name: safetrack.design(trial.scenario_of(name, **{"data.file": logs[name]})) for name in logs}


@pytest.fixture
def scenario(logs, name):
    return lambda **keys: trial.scenario_of(
        name,
        **{"data.file": logs[name], "steps": 150}
        | {key.replace("__", "."): each for key, each in keys.items()},
    )


@both
def test_curves_widen_what_is_held_and_keep_the_limits(name, scenario, designs):
    design, outcome = designs[name], trial.play(scenario(), 0, steps=200)
    assert CURVED[name] in curves_of(design)
    assert outcome.trusted
    assert not outcome.crossed
    assert outcome.false_alarms <= 0.01
    assert outcome.reach > 0.4
    assert all(check.passed for check in safetrack.verify(design, scenario()))
    assert "The plant is curved" in design.facts.notices[0]


@pytest.mark.parametrize("name", ["valve"])
def test_they_can_be_turned_off(scenario, designs):
    plain = safetrack.design(scenario(data__curves=False))
    assert b"curves" not in plain.to_bytes()
    assert plain.facts.safe_share < designs["valve"].facts.safe_share


@pytest.mark.parametrize("name", ["neutraliser"])
def test_the_part_of_the_log_that_tests_the_bound_has_no_say_in_them(scenario, logs, designs):
    table = np.loadtxt(logs["neutraliser"], delimiter=",", skiprows=1)
    table[-300:, 0] += 0.02 * (table[-300:, 0] - 7) ** 2
    np.savetxt("bent.csv", table, delimiter=",", header="y1,u1", comments="")
    assert curves_of(safetrack.design(scenario(data__file="bent.csv"))) == curves_of(designs["neutraliser"])


def both_copies(change):
    return lambda design: [
        change(each["curves"][0]) for each in (design["states"], design["sensors"]["outputs"])
    ]


def moved(key, index, by):
    def change(curve):
        curve[key][index] += by

    return change


def nearly_flat(curve):
    curve["straightened"][3] = curve["straightened"][2] + 1e-4


@pytest.mark.parametrize(
    ("change", "claim"),
    [
        (both_copies(moved("straightened", 3, -3)), "each rises"),
        (both_copies(nearly_flat), "bounded slopes"),
        (both_copies(moved("straightened", -1, 0.1)), "onto themselves"),
        (both_copies(moved("plant", 0, -0.1)), "onto themselves"),
        (lambda design: design["states"].pop("curves"), "those of the readings"),
        (lambda design: design["states"]["high"].__setitem__(0, 9.4), "within Y"),
    ],
)
def test_the_checker_sees_a_spoilt_curve(designs, change, claim):
    document = json.loads(designs["neutraliser"].to_bytes())
    change(document["design"])
    checks = check_design(json.dumps(document).encode(), "design.json")
    assert any(claim in check.name for check in checks if not check.passed)


@pytest.mark.parametrize("name", ["valve"])
def test_the_checker_replays_the_log_through_the_curves(scenario, designs):
    design = designs["valve"]
    failed = [
        check.name
        for check in safetrack.verify(replace(design, inputs=replace(design.inputs, curves=None)), scenario())
        if not check.passed
    ]
    assert "data: the estimator's errors are within its bound" in failed


@both
def test_a_plant_that_is_drawn_from_the_log_has_the_curves(name, scenario, designs):
    given = scenario(steps=300)
    drawn = replace(given, plant=PlantTable(), reference=given.reference[:1])
    run = safetrack.run(drawn, designs[name])
    assert run.summary["left_model_steps"] == run.summary["alarm_steps"] == 0
    assert run.trace.x[-50:].mean() == pytest.approx(given.reference[0].value[0], rel=0.02)


class Constant:
    def __init__(self, context, value):
        self.value = value

    def input(self, state, _):
        return [self.value]


@pytest.mark.parametrize("name", ["valve"])
def test_plug_ins_work_in_the_plants_units_unless_they_ask(scenario, designs, caplog):
    class Straightened(Constant):
        straightened = True

    design = designs["valve"]
    for key, options in (
        ("defence__tracker", "defence__options"),
        ("defence__filter", "defence__filter_options"),
    ):
        for plugin, applied in ((Straightened, curves_of(design)[1].unstraighten(45)), (Constant, 45)):
            caplog.clear()
            run = safetrack.run(scenario(steps=30, **{key: plugin, options: {"value": 45}}), design)
            assert run.trace.u[-1, 0] == pytest.approx(applied)
            assert ("give its class `straightened = True`" in caplog.text) == (plugin is Constant)


@both
@pytest.mark.parametrize("key", ["filter=barrier", "filter=predictive", "tracker=mpc"])
def test_the_bundled_plug_ins_pass_a_calm_input_and_hold_a_forged_one(name, key, scenario, designs):
    part, choice = key.split("=")
    given, design = scenario(steps=120, **{f"defence__{part}": choice}), designs[name]
    forged = attack("bias", channel="actuation", start=80, value=[1000])
    run = safetrack.run(scenario(steps=120, attack=[forged], **{f"defence__{part}": choice}), design)
    assert run.safe
    assert run.summary["left_model_steps"] == run.summary["tracker_failures"] == 0
    assert not run.summary.get("filter_failures")
    assert run.trace.x[70:80].mean() == pytest.approx(given.reference[0].value[0], rel=0.05)
    assert (run.trace.u[60:80] == run.trace.u_received[60:80]).all()


@both
def test_a_covert_attacker_knows_the_curves(name, scenario, designs):
    size = {"valve": -15, "neutraliser": -0.5}[name]
    run = safetrack.run(scenario(steps=120, attack=[attack("covert", start=80, value=[size])]), designs[name])
    assert run.summary["alarm_steps"] == 0
    assert (run.trace.y - run.trace.x)[-1, 0] > 0.05 * np.ptp(designs[name].measured.box)


@both
@pytest.mark.parametrize(("detector", "threshold"), [("set", None), ("chi2", 30)])
def test_a_stealthy_one_keeps_the_score_just_under_the_threshold(
    name, detector, threshold, scenario, designs
):
    keys = {"defence__detector": detector} | ({"defence__threshold": threshold} if threshold else {})
    run = safetrack.run(
        scenario(steps=84, attack=[attack("stealthy", start=80, value=[-1])], **keys), designs[name]
    )
    shares = run.trace.score[81:] / (threshold or 1)
    assert ((shares > 0.95) & (shares <= 1)).all()


@pytest.mark.parametrize("name", ["neutraliser"])
def test_the_picture_and_the_report_draw_them(scenario, logs, designs, page):
    design = designs["neutraliser"]
    safe = PlaneProjector(design).project((0, 0)).safe
    assert safe.min() <= design.facts.band[0, 0] < design.facts.band[0, 1] <= safe.max() < 9.5
    said(
        "validate",
        trial.PLANTS / "neutraliser.toml",
        f"--set=data.file={logs['neutraliser']}",
        "--plot=fit.png",
    )
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    safetrack.run(scenario(steps=20), design).save("out")
    page.goto(Path(said("report", "out").rpartition("Report: ")[2].strip()).absolute().as_uri())
    page.wait_for_selector("body[data-drawn]")
    drawn = page.evaluate("byId('curves').firstChild.data.find(each => each.name === 'beyond the log').y")
    assert drawn == pytest.approx(curves_of(design)[0].straightened)
