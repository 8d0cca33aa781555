"""Detectors that learn, warm up or fail, in a run and in a comparison."""

import runpy
from pathlib import Path

import msgspec
import numpy as np
import pytest

import safetrack
from safetrack.api.comparison import compare_detectors
from safetrack.preparing.detectors.attack_free import calibration_runs, training_for
from safetrack.results.wording import caveats
from support import plants
from support.processes import PROJECT, rows_of, said, script

SENSORS = "tanks_two_sensors"
LEARNER = """
import numpy as np

class Learner:
    def __init__(self, context):
        self.seen = 0

    def fit(self, residuals, measurements, inputs):
        assert residuals.shape == measurements.shape == inputs.shape == (3000, 2)
        self.spread = residuals.std(axis=0)

    def score(self, residual):
        self.seen += 1
        return None if self.seen <= 10 else np.abs(residual / self.spread).max()
"""


def test_a_detector_learns_warms_up_and_keeps_its_rate():
    keys = {"defence__detector": f"{Path(script('d.py', LEARNER)).absolute()}:Learner", "attack": []}
    run = plants.run(SENSORS, steps=2000, defence__false_alarm_rate=0.05, **keys)
    assert np.flatnonzero(np.isnan(run.trace.score)).tolist() == list(range(11))
    assert run.summary["detector_failures"] == 0
    assert (run.trace.score > run.summary["threshold"]).mean() == pytest.approx(0.05, rel=0.3)


def test_a_prepared_controller_is_given_what_to_learn_from():
    Path("s.toml").write_text(f'base = "{SENSORS}"\n[defence]\ndetector = "d.py:Learner"\nthreshold = 3')
    script("d.py", LEARNER)
    said("prepare", "s.toml", "--out=hosts")
    told = {
        node: msgspec.json.decode(Path(f"hosts/{node}/settings.json").read_bytes())
        for node in ("controller", "proxy")
    }
    assert len(told["controller"]["training"]["residuals"]) == 3000
    assert told["proxy"]["detector"] is None


def test_the_threshold_is_found_on_other_steps_than_were_learnt():
    scenario, design = plants.scenario(SENSORS), plants.design(SENSORS)
    learnt = {tuple(row) for row in training_for(scenario, design).residuals}
    assert len(learnt) == 3000
    assert not learnt & {
        tuple(row) for run in calibration_runs(scenario, design, 3000, True) for row in run[0]
    }


def test_a_plant_that_is_not_ours_to_run_shares_its_log_between_learning_and_the_threshold():
    rng, x = np.random.default_rng(0), np.zeros((401, 1))
    for step, applied in enumerate(u := rng.uniform(-1, 1, (400, 1))):
        x[step + 1] = 0.5 * x[step] + applied + rng.uniform(-0.01, 0.01)
    scenario = safetrack.make_scenario(
        plant={"class": lambda state, applied: 1 / 0, "x0": [0]},
        log=(x, u),
        limits={"x": [[-3, 3]], "u": [[-1, 1]], "w": [[-0.01, 0.01]]},
        reference=[0],
        steps=10,
    )
    design = safetrack.design(scenario)
    ((_, rest, _),) = calibration_runs(scenario, design, 1000, True)
    assert np.array_equal(training_for(scenario, design).measurements, x[1:201])
    assert np.array_equal(rest, x[201:])


@pytest.mark.parametrize(
    "detector",
    [
        lambda residual, measurement, input: measurement[0] + 10 * input[1],
        lambda r, y, u: y[0] + 10 * u[1],
        lambda residual, *, input=None, measurement=None: measurement[0] + 10 * input[1],
    ],
)
def test_a_detector_may_take_the_measurement_and_the_input(detector):
    trace = plants.run(SENSORS, steps=20, defence__detector=detector, defence__threshold=1e9).trace
    assert trace.score[1:] == pytest.approx(trace.y[1:, 0] + 10 * trace.u_sent[:-1, 1])


def test_a_fit_of_its_own_and_options_are_left_alone():
    class Trained:
        def __init__(self, context): ...
        def fit(self, X, y):
            raise AssertionError

        def score(self, residual, scale=7):
            return scale

    for detector, options in ((Trained, {}), (lambda residual, input: input, {"input": 7})):
        keys = {"defence__detector": detector, "defence__detector_options": options, "defence__threshold": 9}
        assert plants.run(steps=3, **keys).trace.score[1:].tolist() == [7, 7]


def test_a_detector_that_never_scores_is_named():
    with pytest.raises(safetrack.InputError, match="returned None at"):
        plants.run(defence__detector=lambda r: None, defence__false_alarm_rate=0.1)
    run = plants.run(steps=80, defence__detector=lambda r: None, defence__threshold=1)
    assert "gave no score" in caveats(run.summary)[0]
    assert run.summary["attacks"][0]["detection_delay"] == 0


def test_one_that_raises_does_not_blank_the_others():
    script(
        "bad.py",
        "class Early:\n    def __init__(self, context): ...\n    def score(self, r): return 1 / 0\n"
        "class Late(Early):\n    def score(self, r): return 1 / (abs(r).max() < 0.5).item()\n",
    )
    named = [f"--detector={name}" for name in ("bad.py:Early", "chi2", "bad.py:Late")]
    options = "--rates=0.1", "--seeds=1", "--attacks=3", "--set=steps=60", "--workers=1", "--out=out"
    output = said("detectors", SENSORS, *named, *options, status=3)
    early, chi2, late = rows_of("out/detectors.csv")
    assert float(chi2["detection_rate"]) > 0
    assert (early["detection_rate"], chi2["failure"], late["detection_rate"]) == ("", "", "")
    assert "line 5: ZeroDivisionError" in late["failure"]
    assert "bad.py:Early is left out" in output


@pytest.mark.slow
def test_a_notebook_compares_functions_and_the_scikit_learn_example():
    def nudge(message):
        if message.channel == "measurement" and message.step >= 50:
            message.values += 0.08

    mixture = f"{PROJECT / 'examples/detectors/learned.py'}:Mixture"
    detectors = {"set": "set", "deaf": lambda r: 0, "mixture": mixture, "broken": lambda r: r[9]}
    scenario = plants.scenario(SENSORS, steps=100)
    found = compare_detectors(scenario, detectors, attacks=[nudge], rates=[0.05], seeds=2)
    table = found.to_pandas().set_index("detector")
    assert table.detection_rate[["deaf", "mixture"]].tolist() == [0, 1]
    assert table.mean_delay["mixture"] < 8
    assert "IndexError" in table.failure["broken"]
    assert len(found.plot().axes) == 3


def test_a_comparison_counts_a_lost_message_against_no_detector():
    scenario = plants.scenario("bursts", steps=200, network__loss=0.2)
    found = compare_detectors(scenario, [lambda r: 0, "chi2"], attacks=2, rates=[0.02], seeds=2)
    deaf, chi2 = found.rows
    assert (deaf.false_alarm_rate, deaf.detection_rate) == (0, 0)
    assert chi2.false_alarm_rate > 0.04  # it takes the effect of a lost input for an attack


def test_the_plot_of_delay_against_cost(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["watermark.py", "1"])
    delays = runpy.run_path(str(PROJECT / "examples/detectors/watermark.py"))["delays"]
    assert delays[0, 0] > 30 > delays[-2, 0]
    assert Path("watermark.png").exists()
