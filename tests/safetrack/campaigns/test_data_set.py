"""`safetrack export`."""

import json
import os
import sqlite3
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import safetrack
from support import plants
from support.plants import attack
from support.processes import PROJECT, rows_of, said, script


def twice(message):
    if message.step in (40, 41, 50):
        message.values += 1


@pytest.fixture
def runs():
    attacks = [
        attack("drop", "measurement", 20, 24),
        attack("bias", "measurement", 5, 9, value=[3, 0]),
        attack("bias", "actuation", 8, 12, value=[1, 0]),
        attack("drop", "actuation", 500),
        {"file": twice, "channel": "measurement"},
    ]
    played = {
        "first": plants.run(steps=60, attack=attacks, network__period=0.5),
        "=calm": plants.run(steps=10, attack=[], network__period=0.5),
        "last": plants.run(steps=10, attack=[attack("drop", "measurement", 0, 2)], network__period=0.5),
    }
    for name, run in played.items():
        run.save(name)
    return played


SPANS = [(5, 12), (20, 24), (40, 41), (50, 50), (70, 72)]  # in rows of the whole data set
IDS = [next((i for i, (a, b) in enumerate(SPANS, 1) if a <= row <= b), 0) for row in range(80)]


def test_the_tables_keep_the_truth_apart_from_what_was_seen(runs):
    assert "under attack: 19. Attacks: 5." in said("export", *runs, "--out=set")
    seen, labels, alarms = (rows_of(f"set/{name}.csv") for name in ("observations", "labels", "alarms"))
    assert ",".join(seen[0]) == "run,k,time,r1,r2,y1,y2,u_sent1,u_sent2,measurement_delivery"
    places = [[(row["run"], row["k"]) for row in table] for table in (seen, labels, alarms)]
    assert places[0] == places[1] == places[2]
    assert [int(row["attack"]) for row in labels] == IDS
    trace = runs["first"].trace
    np.testing.assert_array_equal([float(row["y1"] or "nan") for row in seen[:60]], trace.y[:, 0])
    assert [float(row["x1"]) for row in labels[:60]] == trace.x[:, 0].tolist()
    assert float(seen[5]["y1"]) == pytest.approx(float(labels[5]["x1"]) + 3)
    assert [int(row["alarm"]) for row in alarms[:60]] == trace.alarm.tolist()
    assert list(rows_of("set/attacks.csv")[0].values()) == [
        "1",
        "0",
        "5",
        "12",
        "bias",
        "actuation measurement",
    ]
    assert rows_of("set/sources.csv")[1]["folder"] == "'=calm"


def test_ipal_gets_ordered_lines_and_attacks_that_do_not_overlap(runs):
    said("export", *runs, "--format=ipal", "--out=set")
    lines = [json.loads(line) for line in Path("set/state.jsonl").read_text().splitlines()]
    attacks = json.loads(Path("set/attacks.json").read_text())
    assert {tuple(line) for line in lines} == {("id", "timestamp", "state", "malicious", "ids")}
    assert [(line["id"], line["timestamp"]) for line in lines] == [(row, row / 2) for row in range(80)]
    assert [line["malicious"] for line in lines] == IDS
    assert lines[0]["malicious"] is False
    assert [line["ids"] for line in lines] == [each == 1 for run in runs.values() for each in run.trace.alarm]
    assert [(each["id"], each["start"], each["end"]) for each in attacks] == [
        (i, a / 2, b / 2) for i, (a, b) in enumerate(SPANS, 1)
    ]
    assert all(one["end"] < other["start"] for one, other in pairwise(attacks))
    state = [line["state"] for line in lines]
    assert list(state[0]) == ["r1", "r2", "y1", "y2", "u_sent1", "u_sent2", "measurement_valid"]
    assert (state[22]["y1"], state[22]["measurement_valid"]) == (runs["first"].trace.y[19, 0], 0)
    assert "y1" not in state[70]  # nothing has arrived in that run yet
    assert None not in [value for each in state for value in each.values()]


def test_a_state_is_malicious_only_if_a_message_of_its_step_was():
    (run := plants.run("lossy", steps=200)).save("run")
    said("export", "run", "--format=ipal", "--out=set")
    lines = [json.loads(line) for line in Path("set/state.jsonl").read_text().splitlines()]
    assert {line["id"] for line in lines if line["malicious"]} == {entry.step for entry in run.tampering}
    assert len(json.loads(Path("set/attacks.json").read_text())) == 1


def test_a_campaigns_folder_gives_the_runs_of_its_rows(monkeypatch):
    monkeypatch.setattr("safetrack.campaigns.plots.write_plots", Mock())
    grid = {
        "defence.fallback": ["regions", "setpoint"],
        "defence.tracker": ["lqr", script("no.py", "") + ":T"],
    }
    keys = {"steps": 40, "data.seed": 0}
    study = safetrack.campaign(
        seeds=1, attacks=2, hostile=True, grid=grid, overrides=keys, workers=1, out="study"
    )
    played = [0, 1, 4, 5]
    for row in played:
        safetrack.run(study.scenario(row)).save(str(row))
    said("export", *played, "--out=each")
    os.unlink("no.py")
    assert "4 of 8 runs" in said("export", "study", "--out=all")
    for name in ("observations.csv", "labels.csv", "attacks.csv"):
        assert Path("all", name).read_bytes() == Path("each", name).read_bytes()
    assert [row["folder"] for row in rows_of("all/sources.csv")] == [f"study, row {row}" for row in played]

    for change, message in [
        ("UPDATE runs SET result = json_set(result, '$.tracking_error', 0) WHERE row = 1", "other figures"),
        ("UPDATE whole_plan SET content = replace(content, 'inputs/', '../')", "damaged"),
        ("DROP TABLE whole_plan", "Repeat the `safetrack campaign` command"),
    ]:
        with closing(sqlite3.connect("study/campaign.sqlite", isolation_level=None)) as database:
            database.execute(change)
        assert message in said("export", "study", "--out=none", status=2)


@pytest.mark.parametrize("stored", ["v1/scaled", "v2/outputs"])
def test_runs_of_earlier_releases_are_exported(stored):
    folder = PROJECT / "tests/stored" / stored
    said("export", folder, "--out=set")
    assert [row["y1"] for row in rows_of("set/observations.csv")] == [
        row["y1"] for row in rows_of(folder / "trace.csv")
    ]


def test_bad_input_writes_nothing(runs):
    plants.run("one_state", steps=5).save("other")
    assert "Export each plant on its own" in said("export", "first", "other", "--out=set", status=2)
    assert "named twice" in said("export", "first", "last/../first", "--out=set", status=2)
    Path("last/tampering.jsonl").write_text("")
    assert "labels would be wrong" in said("export", "first", "last", "--out=set", status=2)
    Path("last/summary.json").unlink()
    assert "not whole" in said("export", "first", "last", "--out=set", status=2)
    assert not Path("set").exists()
