"""Other detectors than the set: they never touch safety, they keep their rate, and they can be compared."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import safetrack
from safetrack.results import audit
from safetrack.results.wording import attack_rows
from safetrack.scenarios.draws import Family, draw_attacks
from support import plants
from support.processes import rows_of, said, script

SENSORS = "tanks_two_sensors"
FAULTY = {"never": lambda r: 0, "always": lambda r: 9, "raises": lambda r: 1 / 0, "nan": lambda r: np.nan}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cstr", "batch_reactor", SENSORS])
@pytest.mark.parametrize("fault", FAULTY)
def test_safety_and_recovery_never_depend_on_the_detector(name, fault):
    design = plants.design(name)
    for seed, fallback in enumerate(["regions", "setpoint"] * 2):
        attacks = draw_attacks(
            Family(sizes=(0.01, 10)), 120, design.measured, design.inputs, np.random.default_rng(seed)
        )
        keys = {"defence__detector": FAULTY[fault], "defence__threshold": 1, "defence__fallback": fallback}
        run = safetrack.run(plants.scenario(name, steps=120, attack=attacks, **keys), design)
        assert run.safe
        assert audit.late_recoveries(run) == 0
        assert (run.summary["detector_failures"] > 0) == (fault in ("raises", "nan"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tanks", SENSORS])
@pytest.mark.parametrize("detector", ["chi2", "cusum"])
def test_a_threshold_keeps_its_rate_on_other_noise(name, detector):
    run = plants.run(name, steps=3000, attack=[], defence__detector=detector, defence__false_alarm_rate=0.05)
    assert (run.trace.score > run.summary["threshold"]).mean() == pytest.approx(0.05, rel=0.3)


@pytest.mark.slow
def test_chi_squared_has_its_closed_form_rate_under_gaussian_residuals():
    mixing = np.array([[0.01, 0], [0.015, 0.02]])

    def step(state, applied, rng):
        return 0.5 * state + applied + mixing @ rng.normal(size=2)

    run = safetrack.run(
        safetrack.make_scenario(
            plant={"class": step, "x0": [0, 0]},
            limits={"x": [[-5, 5]] * 2, "u": [[-1, 1]] * 2, "w": [[-0.2, 0.2]] * 2},
            data={"trajectories": 400, "samples": 5},
            defence={
                "detector": "chi2",
                "false_alarm_rate": 0.02,
                "detector_options": {"covariance": mixing @ mixing.T},
            },
            reference=[0, 0],
            steps=6000,
        )
    )
    assert run.summary["threshold"] == pytest.approx(chi2.isf(0.02, 2), rel=0.1)
    for rate in (0.5, 0.1, 0.02):
        assert (run.trace.score > chi2.isf(rate, 2)).mean() == pytest.approx(rate, rel=0.25)


@pytest.mark.parametrize(("name", "model"), [("cstr", True), (SENSORS, False)])
def test_an_exact_stealthy_attack_shows_just_that_residual(name, model):
    given = dict(zip("ABc", plants.design(name).nominal(), strict=True)) if model else {}
    shown = plants.attack("stealthy", value=[1e-4, -2e-4], exact=True, **given)
    run = plants.run(name, steps=30, attack=[shown], defence__detector=lambda r: r[1], defence__threshold=1)
    assert run.trace.score[1:] == pytest.approx(-2e-4)


@pytest.mark.slow
def test_the_comparison():
    script("limit.py", "SHARE = 1")
    script(
        "mine.py",
        "import limit\nclass Deaf:\n    def __init__(self, context, level): self.level = level * limit.SHARE\n"
        "    def score(self, residual): return self.level\n",
    )
    named = [f"--detector={name}" for name in ("set", "chi2", "cusum", "mine.py:Deaf{level=2}")]
    command = [
        "detectors",
        SENSORS,
        *named,
        "--rates=0.02,0.1",
        "--seeds=6",
        "--attacks=5",
        "--set=steps=200",
        "--out=out",
    ]
    said(*command, "--workers=1")
    rows = {(row["detector"], row["asked_rate"]): row for row in rows_of("out/detectors.csv")}

    def figure(name, detector, rate=""):
        return float(rows[detector, str(rate)][name])

    assert figure("false_alarm_rate", "set") == figure("detection_rate", "mine.py:Deaf{level=2}", 0.1) == 0
    assert figure("threshold", "mine.py:Deaf{level=2}", 0.1) == 2
    for detector in ("chi2", "cusum"):
        assert figure("false_alarm_rate", detector, 0.1) == pytest.approx(0.1, rel=0.35)
        assert figure("detection_rate", detector, 0.02) > figure("chance_rate", detector, 0.02)
    harms = [figure("undetected_harm", each, 0.02) for each in ("cusum", "chi2", "mine.py:Deaf{level=2}")]
    assert 0 < harms[0] < harms[1] < harms[2]
    assert len(rows_of("out/attacks.csv")) == 30 * 7
    assert Path("out/detectors.png").read_bytes().startswith(b"\x89PNG")
    assert "30 are done already" in said(*command)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--rates=2", "from 0.0001 to 0.5"),
        ("--detector=chi3", 'must be "set", "chi2"'),
        ("--detector=cusum{drift=-1}", "drift must not be negative"),
        ("--detector=cusum{drift", "write its options"),
        ("--window=500", "needs a scenario of 1000 steps"),
    ],
)
def test_a_comparison_that_cannot_work_is_refused(option, message):
    assert message in said("detectors", "--rates=0.5", option, status=2)


@pytest.mark.parametrize("name", ["cstr", "tanks_two_sensors"])
def test_with_no_defence_a_detector_scores_and_changes_nothing(name):
    attacks = [
        plants.attack("bias", "measurement", 30, 40, value=[3, 3]),
        plants.attack("drop", "measurement", 60, 61),
    ]
    keys = {"steps": 80, "attack": attacks, "defence__mode": "none"}
    plain = plants.run(name, **keys)
    scored = plants.run(name, defence__detector="chi2", defence__false_alarm_rate=0.05, **keys)
    assert np.array_equal(plain.trace.u, scored.trace.u)
    assert [each["detection_delay"] for each in scored.summary["attacks"]] == [0, 0]
    fired = np.asarray(scored.trace.score) > scored.summary["threshold"]
    assert np.flatnonzero(fired != (scored.trace.alarm == 1)).tolist() == [60, 61]
    assert scored.summary["scored_steps"] == 76
    assert [row[-1] for row in attack_rows(plain.summary)] == ["no detector"] * 2
