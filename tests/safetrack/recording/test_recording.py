"""`safetrack record` with no options, against the true plant."""

import shutil
import signal
import subprocess
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import trial

import safetrack
from safetrack.preparing.stage_design import StageDesigner, stage_design
from safetrack.recording.commissioning import Commissioning
from safetrack.recording.logbook import Stopped
from safetrack.recording.recorder import Recorder
from support.processes import rows_of, said


def copied(name):
    return str(shutil.copy(trial.PLANTS / f"{name}.toml", "s.toml"))


def column(name, file="log.csv"):
    return np.array([float(row[name]) for row in rows_of(file)])


@pytest.mark.slow
def test_a_plant_that_integrates_goes_from_nothing_to_a_wide_trusted_design():
    output = said("record", copied("surge_drum"), "--out=log.csv", "--steps=2400")
    for told in (
        "nudging each input",
        "stage 1, defended",
        "The log covers",
        "steps left",
        "design is trusted",
    ):
        assert told in output
    level, inflow = column("y1"), column("u1")
    assert len(level) == 2401
    assert 0.2 < level.min() < 0.6
    assert 1.4 < level.max() < 1.8
    assert np.abs(inflow[:60] - 50).max() <= 2
    assert inflow[-1] == 50
    assert Path("log.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_plug_in_with_no_log_is_recorded_and_widens_only_as_far_as_is_safe(caplog):
    scenario = trial.scenario_of("reactor", steps=200)
    run = safetrack.run(scenario)
    assert "Not taking temperature (K)" in caplog.text
    assert run.safe
    assert run.design.trusted
    ((low, high),) = run.summary["design"]["covered"]
    assert 300 < low < 312
    assert 332 < high < 345


def test_a_plant_that_runs_away_from_rest_is_stopped_early_with_the_cause():
    output = said("record", "batch_reactor", "--out=log.csv", status=1)
    assert "runs away" in output
    assert "under its own controller" in output
    states = np.column_stack([column(f"x{i}") for i in range(1, 5)])
    assert len(states) < 100
    assert (np.abs(states) < np.array(safetrack.load_scenario("batch_reactor").limits.x)[:, 1]).all()


@pytest.mark.slow
def test_it_goes_on_from_an_operators_log_and_then_from_its_own():
    scenario = trial.scenario_of("motor")
    trial.write_operators_log(scenario, Path("operator.csv"), 0, rows=700, span=0.12)
    before = Path("operator.csv").read_bytes()
    record = "record", copied("motor"), "--from=operator.csv"
    assert "not a whole recording" in said(*record, "--out=operator.csv", status=2)
    assert "nudging" not in said(*record, "--out=log.csv", "--steps=500")
    assert Path("operator.csv").read_bytes() == before
    speed, theirs = column("y1"), column("y1", "operator.csv")
    assert speed[:700].tolist() == theirs.tolist()
    assert np.ptp(speed) > 1.3 * np.ptp(theirs)
    assert "Added 41 rows" in said("record", "s.toml", "--from=log.csv", "--out=log.csv", "--steps=40")
    assert column("y1")[:-41].tolist() == speed.tolist()
    assert np.unique(column("trajectory"), return_counts=True)[1].tolist() == [700, 501, 41]


def test_ctrl_c_loses_nothing_and_the_weather_is_logged(processes):
    recording = processes.module("safetrack", "record", copied("room"), "--out=log.csv", "--steps=200000")
    while not Path("log.csv").exists() or len(rows_of("log.csv")) < 40:
        with pytest.raises(subprocess.TimeoutExpired):
            recording.wait(0.02)
    recording.send_signal(signal.SIGINT)
    assert recording.finish() == 130
    assert "--from log.csv" in recording.output
    assert np.ptp(column("d1")) > 1


@pytest.mark.parametrize("reads", ["-32768", '"frozen"'])
def test_a_failed_sensor_ends_a_recording(reads):
    output = said(
        "record", copied("tank"), "--out=log.csv", f"--set=plant.options.fails=[200, {reads}]", status=3
    )
    assert 'the sensor of "level (m)" has failed' in output
    assert 200 <= len(rows_of("log.csv")) < 500


@pytest.mark.slow
def test_the_moves_go_on_while_another_process_designs():
    scenario, waiting = trial.scenario_of("motor"), []
    with closing(Recorder(scenario, 0)) as recorder, closing(StageDesigner(scenario, apart=True)) as apart:

        def designer(stretches, evidence):
            waiting.append((len(recorder.book), apart(stretches, evidence), Future()))
            return waiting[-1][2]

        def write(*_):
            """The design comes in 25 steps late, however long it really takes."""
            for asked, real, told in waiting:
                if len(recorder.book) == asked + 25:
                    told.set_result(real.result())

        experiment = Commissioning(recorder.book, designer, recorder.rng, print, 1000)
        assert recorder.play(experiment.moves(), write) is None
    asked, real, _ = waiting[0]
    assert real.result().keeps_to_evidence
    assert len(recorder.book.starts) == 1
    assert np.ptp(recorder.book.readings[asked + 25 :]) > 1.2 * np.ptp(recorder.book.readings[:asked])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 12])
def test_a_drift_that_answers_a_nudge_does_not_pass_for_the_inputs_effect(seed):
    """The weather moves the room just as it is nudged. A model of such small moves had the heating cool it."""
    scenario, gains = trial.scenario_of("room"), []

    def designer(stretches, evidence):
        if (design := stage_design(scenario, stretches, evidence)) is None:
            (none := Future()).set_result(None)
            return none
        A, B, _ = design.nominal()
        gains.append(np.linalg.solve(np.eye(len(A)) - A, B)[0, 0])
        raise Stopped("of the test")

    with closing(Recorder(scenario, seed)) as recorder:
        moves = Commissioning(recorder.book, designer, recorder.rng, print, None).moves()
        assert recorder.play(moves, lambda *_: None) == "of the test"
    assert gains[0] > 0
    assert np.abs(recorder.book.range_of_readings).max() < 0.8


@pytest.mark.parametrize("seed", range(2))
def test_small_moves_of_three_inputs_do_not_drain_a_drum_whose_level_integrates(seed):
    def designer(*_):
        raise Stopped("they are over")

    with closing(Recorder(trial.scenario_of("boiler"), seed)) as recorder:
        moves = Commissioning(recorder.book, designer, recorder.rng, print, None).moves()
        assert recorder.play(moves, lambda *_: None) == "they are over"
    assert np.abs(recorder.book.range_of_readings).max() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [200])
def test_neither_the_recording_nor_its_design_lets_the_reactor_ignite(seed, tmp_path):
    """Curves predict it better. But a design with them has a bound so wide that it sees the ignition too late."""
    outcome = trial.from_a_recording("reactor", seed, tmp_path, steps=100)
    assert outcome.trusted
    assert min(outcome.nearest.values()) > 0.05
