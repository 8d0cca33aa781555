"""What a release stored opens, whole, in every later one. The files in tests/stored are never regenerated."""

import shutil
from dataclasses import fields

import numpy as np
import pytest

import safetrack
from safetrack_common.network import wire
from support import plants
from support.processes import PROJECT, rows_of, said

STORED = PROJECT / "tests/stored/v1"


def test_a_saved_run_comes_back_to_the_last_bit():
    run = plants.run("gauntlet")
    run.save("out")
    loaded = safetrack.load_run("out")
    for field in fields(run.trace):
        np.testing.assert_array_equal(getattr(loaded.trace, field.name), getattr(run.trace, field.name))
    assert loaded.summary.items() >= run.summary.items()
    assert (loaded.scenario, loaded.tampering, loaded.design.digest) == (
        run.scenario,
        run.tampering,
        run.design.digest,
    )


def test_the_trace_has_the_columns_of_the_interface():
    plants.run(
        "gauntlet", attack=[*plants.scenario("gauntlet").attack, plants.attack("drop", "actuation", 560)]
    ).save("out")
    rows = rows_of("out/trace.csv")
    fixed = (
        "k x1 x2 r1 r2 y1 y2 u_sent1 u_sent2 u_received1 u_received2 u1 u2 alarm controller_mode plant_mode"
    )
    assert " ".join(rows[0]).startswith(fixed)
    assert (rows[0]["k"], rows[0]["x1"], rows[290]["y1"], rows[345]["u_received1"]) == ("0", "0.01", "", "")
    assert {row["controller_mode"] for row in rows} == {"tracking", "supervising", "handover"}
    assert {row["plant_mode"] for row in rows} == {"network", "hold", "emergency"}


@pytest.mark.parametrize("name", ["projected", "scaled"])
def test_a_version_1_run_opens_and_repeats(name):
    stored = safetrack.load_run(STORED / name)
    assert len(stored.trace) == stored.summary["steps"] == 30
    assert len(stored.tampering) == 10
    assert all(check.passed for check in safetrack.verify(STORED / name / "setup/design.json"))
    again = safetrack.run(stored.scenario, stored.design)
    # That release went on doubting the truth for some steps after this attack's end.
    same = slice(20 if name == "scaled" else None)
    assert again.trace.x[same] == pytest.approx(stored.trace.x[same], abs=1e-6)
    assert again.safe
    said("report", STORED / name, "--out", "report.html")


def test_a_version_1_campaign_resumes(tmp_path):
    shutil.copytree(STORED / "campaign", "out")
    output = said("campaign", STORED / "projected", "--seeds=3", "--attacks=2", "--workers=1", "--out=out")
    assert "6 runs, of which 4 are done already" in output
    assert [row["status"] for row in rows_of("out/runs.csv")] == ["safe"] * 6


@pytest.mark.parametrize("name", ["carved", "outputs"])
def test_a_version_2_run_opens_and_repeats(name):
    folder = STORED.with_name("v2") / name
    stored = safetrack.load_run(folder)
    assert stored.summary["version"] == 2
    assert (stored.trace.plant_mode == "local").sum() == stored.summary["local_steps"] > 0
    assert all(check.passed for check in safetrack.verify(folder / "setup/design.json"))
    again = safetrack.run(stored.scenario, stored.design).trace
    for column in ("x", "score", "setpoint"):
        assert getattr(again, column) == pytest.approx(getattr(stored.trace, column), abs=1e-6, nan_ok=True)


def test_messages_of_wire_version_2_are_still_read():
    measurement, actuation = (STORED.with_name("v2") / "wire.hex").read_text().split()
    assert wire.decode_payload(bytes.fromhex(measurement)) == wire.Measurement(
        7, [1.5], [0.25], 3, True, True, [0.5, -1]
    )
    assert wire.decode_payload(bytes.fromhex(actuation)) == wire.Actuation(
        7, [0.25], [2], wire.Preview(8, 20, [(9, [3])])
    )


def test_a_version_3_run_opens_and_repeats():
    folder = STORED.with_name("v3") / "weather"
    stored = safetrack.load_run(folder)
    assert stored.summary["version"] == 3
    assert stored.design.trusted
    assert stored.design.evidence.binding
    assert np.ptp(stored.trace.d) > 0
    assert all(check.passed for check in safetrack.verify(folder / "setup/design.json"))
    again = safetrack.run(stored.scenario, stored.design).trace
    for column in ("x", "u", "d", "d_received", "reading"):
        assert getattr(again, column) == pytest.approx(getattr(stored.trace, column), abs=1e-6, nan_ok=True)


def test_a_version_4_run_opens_with_its_gaps_and_repeats():
    stored = safetrack.load_run(STORED.with_name("v4") / "gaps")
    assert (stored.summary["version"], stored.summary["status"], stored.safe) == (4, "incomplete", False)
    assert stored.summary["incomplete_records"] == ["plant", "proxy", "controller"]
    assert stored.summary["state_violations"] is stored.summary["attacks"][0]["detected"] is None
    recorded = stored.trace.recorded
    assert recorded.sum() == 20
    again = safetrack.run(stored.scenario, stored.design).trace
    assert again.x[recorded] == pytest.approx(stored.trace.x[recorded], abs=1e-6)


def test_a_version_4_run_behind_a_slow_actuator_opens_and_repeats():
    folder = STORED.with_name("v4") / "slow"
    stored = safetrack.load_run(folder)
    assert stored.design.du.tolist() == [[-0.1, 0.2]]
    assert all(check.passed for check in safetrack.verify(folder / "setup/design.json"))
    again = safetrack.run(stored.scenario, stored.design).trace
    assert again.u == pytest.approx(stored.trace.u, abs=1e-6)


def test_messages_of_wire_version_3_are_still_read():
    measurement = bytes.fromhex((STORED.with_name("v3") / "wire.hex").read_text())
    assert wire.decode_payload(measurement) == wire.Measurement(
        7, [1.5], [0.25], 3, True, True, [0.5, -1], [12]
    )


def test_a_campaign_that_was_stored_with_version_3_runs_is_still_recognised():
    folder = STORED.with_name("v3")
    shutil.copytree(folder / "campaign", "out")
    assert "2 runs, of which 2 are done" in said("campaign", folder / "weather", "--seeds=2", "--out=out")
    other = said("campaign", folder / "weather", "--set=defence.filter=barrier", "--out=out", status=2)
    assert "holds another campaign" in other


def test_a_version_4_run_of_stations_opens_and_repeats():
    folder = STORED.with_name("v4") / "stations"
    stored = safetrack.load_run(folder)
    assert [name for name, own in stored.stations.items() if own.trace.alarm.any()] == ["room2"]
    assert all(check.passed for check in safetrack.verify(folder / "setup/design.json"))
    assert safetrack.run(stored.scenario, stored.design).trace.x == pytest.approx(stored.trace.x, abs=1e-6)


def test_messages_of_wire_version_4_are_still_read():
    measurement = bytes.fromhex((STORED.with_name("v4") / "wire.hex").read_text())
    assert wire.decode_payload(measurement) == wire.Measurement(
        7, [1.5], [0.25], wire.PlantMode.FILTERED, True, received=[0.5]
    )
