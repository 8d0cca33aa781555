"""Campaigns, data sets and the attacker's environment, on a plant with several stations."""

import copy
import json
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import safetrack
from safetrack.campaigns.work import BREACHES
from support import plants
from support.plants import attack
from support.processes import rows_of, said
from support.two_stations import two_stations


def test_a_hostile_campaign_attacks_each_link_and_its_rows_repeat(monkeypatch):
    monkeypatch.setattr("safetrack.campaigns.plots.write_plots", Mock())
    grid = {"defence.fallback": ["regions", "setpoint"]}
    study = safetrack.campaign(
        two_stations(), seeds=1, attacks=10, hostile=True, grid=grid, workers=1, out="study"
    )
    table = study.to_pandas()
    assert study.safe
    assert not table[list(BREACHES)].to_numpy().any()
    channels = set(" ".join(table["channels"]).split())
    assert channels >= {f"{channel}.{name}" for channel in ("measurement", "actuation") for name in "ab"}
    again = safetrack.run(study.scenario(13))
    assert again.summary["tracking_error"] == table["tracking_error"][13]
    assert again.summary["closest_to_limit"] < 0.05
    assert "Steps: 800," in said("export", "study", "--out=set")


def test_a_campaign_finds_each_stations_threshold():
    scenario = two_stations(**{"defence.detector": "chi2", "defence.false_alarm_rate": 0.2})
    table = safetrack.campaign(scenario, seeds=1, workers=1).to_pandas()
    assert table["alarm_steps"][0] == safetrack.run(scenario).summary["alarm_steps"] > 0


def test_a_data_set_tells_the_links_apart():
    attacks = [
        attack("drop", "measurement", 20, 22, station="a"),
        attack("bias", "actuation", 5, 6, value=[0.1], station="b"),
    ]
    (run := safetrack.run(two_stations(attack=attacks))).save("run")
    said("export", "run", "--out=set")
    seen, labels = rows_of("set/observations.csv"), rows_of("set/labels.csv")
    assert [seen[20][name] for name in ("y2", "measurement_delivery.a", "measurement_delivery.b")] == [
        "",
        "missing",
        "valid",
    ]
    assert float(seen[20]["y3"]) == run.trace.x[20, 2]
    assert float(seen[20]["d_received1.b"]) == run.trace.x[20, 1]
    assert {k: row["attack"] for k, row in enumerate(labels) if row["attack"] != "0"} == {
        5: "1",
        6: "1",
        20: "2",
        21: "2",
        22: "2",
    }
    assert {row["violation"] for row in labels} == {"0"}
    assert [row["channels"] for row in rows_of("set/attacks.csv")] == ["actuation.b", "measurement.a"]
    said("export", "run", "--format=ipal", "--out=set")
    line = json.loads(Path("set/state.jsonl").read_text().splitlines()[20])
    assert (
        line["malicious"],
        line["ids"],
        line["state"]["measurement_valid.a"],
        line["state"]["measurement_valid.b"],
    ) == (2, True, 0, 1)


@pytest.mark.parametrize(("station", "sizes"), [(None, (11, 5)), ("b", (6, 3))])
def test_an_attacker_holds_every_link_or_one(station, sizes):
    env = safetrack.make_env(two_stations(), station=station, size=0.1)
    assert (*env.observation_space.shape, *env.action_space.shape) == sizes
    env.reset(seed=1)
    infos = [env.step(np.eye(sizes[1])[-2] * (k == 5))[-1] for k in range(10)]
    run = copy.deepcopy(env).run()
    assert (run.trace.y - run.trace.x)[5] == pytest.approx([0, 0, 0.4])
    assert [len(own.tampering) for own in run.stations.values()] == [0, 1]
    assert np.array_equal([info["x"] for info in infos[:-1]], run.trace.x[1:])
    assert np.array_equal([info["u"] for info in infos], run.trace.u)
    assert [info["alarm"] for info in infos] == (run.trace.alarm == 1).tolist()
    assert np.array_equal(safetrack.run(run.scenario).trace.x, run.trace.x)


def test_what_an_agent_cannot_be_is_explained():
    for scenario, keys, message in [
        (two_stations(), {"role": "tracker"}, "only be the attacker"),
        (two_stations(), {"station": "c"}, "They are: a, b"),
        (plants.scenario(), {"station": "a"}, "has none"),
    ]:
        with pytest.raises(safetrack.InputError, match=message):
            safetrack.make_env(scenario, **keys)
