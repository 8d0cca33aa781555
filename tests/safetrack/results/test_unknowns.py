"""What was not recorded is unknown: never safe, never complete, never 0."""

import json
import resource
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import safetrack
from safetrack.preparing.wiring import wire_up
from safetrack.preparing.workspace import prepare
from safetrack.results.run import Run
from safetrack.running.in_process import run_in_process
from safetrack.running.records import NODES
from safetrack.viewing.feed import Feed
from safetrack_common.node.record_file import BEHIND, INCOMPLETE
from safetrack_common.node.records import plant_row
from support import plants
from support.processes import rows_of, said, summary_in

ROW = plant_row(2, 2).itemsize
LATE_BIAS = [plants.attack("bias", "measurement", 60, 90, value=[30, 60])]


@cache
def played(mode):
    scenario = plants.scenario(steps=200, attack=LATE_BIAS, defence__mode=mode)
    design = safetrack.design(scenario)
    return scenario, design, run_in_process(wire_up(scenario, design))[0]


def nodes_folder(mode, **kept):
    """As the three nodes would leave it. `kept` says how many bytes of a record there are, or None for no file."""
    scenario, design, records = played(mode)
    prepare(Path("nodes"), scenario, design, None, watched=False)
    for node in NODES:
        if (size := kept.get(node, 10**9)) is not None:
            Path("nodes", node, "record").write_bytes(getattr(records, node)[:size])
    return Path("nodes")


def test_a_run_whose_disk_fills_before_the_violation_is_not_safe(processes):
    """The limit on the size of a file holds for the nodes too. The last rows are within the limits again."""
    attack = 'attack=[{kind="bias", channel="measurement", start=3000, end=3100, value=[30, 60]}]'
    keys = ["--set=steps=4000", "--set=defence.mode=none", f"--set={attack}"]
    said("run", *keys, "--in-process", "--out=whole", status=1)

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000 * ROW, resource.RLIM_INFINITY))

    code = f"""
import resource, sys
from safetrack import cli
from safetrack.results import run
def save(*arguments, save=run.Run.save):  # --out is on another disk
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    save(*arguments)
run.Run.save, sys.argv[1:] = save, {["run", *keys, "--out=out"]}
cli.main()"""
    Path("limited.py").write_text(code)
    command = processes.module("limited", preexec_fn=small_files)
    assert command.finish() == 3
    assert "whether the limits held is not known" in command.output
    run = safetrack.load_run("out")
    assert not run.safe
    assert (run.summary["status"], run.summary["steps"]) == ("incomplete", 4000)
    assert run.summary["state_violations"] is run.summary["closest_to_limit"] is None
    said("export", "out", "--out=data")
    labels = rows_of("data/labels.csv")
    assert (labels[100]["violation"], labels[3050]["violation"], labels[3050]["attack"]) == ("0", "", "1")


@pytest.mark.parametrize("mark", [INCOMPLETE, BEHIND])
def test_a_record_that_may_lack_its_end_is_not_safe(mark):
    folder = nodes_folder("none", plant=50 * ROW, controller=0)
    (folder / "plant" / mark).touch()
    assert "LAST STEPS MAY BE MISSING" in said("collect", folder, "--out=out", status=3)
    assert summary_in("out")["status"] == "incomplete"
    assert not safetrack.load_run("out").safe


def test_a_violation_on_record_counts_whatever_is_missing():
    output = said("collect", nodes_folder("none", plant=100 * ROW), "--out=out", status=1)
    assert f"at least {summary_in('out')['state_violations']}" in output


@pytest.mark.parametrize("kept", [None, 0, 500])
def test_what_the_proxy_did_not_record_is_not_labelled_unattacked(kept):
    folder = nodes_folder("full", proxy=kept)
    if kept is not None:
        (folder / "proxy" / INCOMPLETE).touch()
    assert "not detected" not in said("collect", folder, "--out=out")
    run = safetrack.load_run("out")
    assert run.safe
    assert run.summary["incomplete_records"] == ["proxy"]
    assert run.summary["attacks"][0]["messages"] != 0
    assert run.to_pandas()["measurement_attacked"].isna()[80]
    assert "not known" in said("export", "out", "--out=data")
    labels = rows_of("data/labels.csv")
    assert (labels[60]["attack"], labels[80]["attack"]) == ("1" if kept else "", "")
    assert "--format csv" in said("export", "out", "--format=ipal", "--out=data", status=2)
    assert "attack_unknown" in Feed(folder).since(0)["steps"]["columns"]


@pytest.mark.parametrize("kept", [None, 2000])
def test_a_controller_that_left_no_record_has_unknown_alarms(kept):
    output = " ".join(said("collect", nodes_folder("full", controller=kept), "--out=out").split())
    assert "Steps under alarm unknown" in output
    assert "60 to 90 31 unknown" in output
    run = safetrack.load_run("out")
    assert run.safe
    assert (
        run.summary["alarm_steps"]
        is run.summary["handovers"]
        is run.summary["attacks"][0]["detected"]
        is None
    )
    assert "Alarm unknown" in [each.get_text() for each in run.plot().axes[-1].get_yticklabels()]
    said("export", "out", "--format=ipal", "--out=data")
    assert json.loads(Path("data/state.jsonl").read_text().splitlines()[70])["ids"] is None


def test_whole_records_leave_nothing_unknown():
    said("collect", nodes_folder("full"), "--out=out")
    summary = summary_in("out")
    assert (summary["incomplete_records"], summary["state_violations"]) == ([], 0)
    assert (summary["attacks"][0]["detected"], summary["attacks"][0]["detection_delay"]) == (True, 0)


def test_a_record_that_trails_while_the_nodes_run_has_no_gap():
    scenario, design, records = played("full")
    for trailing in (replace(records, plant=records.plant[: 50 * ROW]), replace(records, controller=b"")):
        run = Run.from_records(scenario, design, trailing, running=True)
        assert run.safe
        assert run.summary["alarm_steps"] == 0


def test_the_report_says_what_is_unknown(page):
    said("collect", nodes_folder("full", controller=None, proxy=None), "--out=out", "--report")
    page.goto(Path("out/report.html").absolute().as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert "whether it raised an alarm is not known" in page.inner_text("#story")
    assert "not recorded" in page.text_content("#attacker")
    assert page.locator(".in-control").count() == 0
    assert all(lane in page.text_content("#history") for lane in ("Alarm unknown", "Attack unknown"))


def test_gaps_in_a_run_of_version_3_are_unknown_too():
    scenario, design, records = played("none")
    cut = replace(records, plant=records.plant[: 50 * ROW], proxy=b"", controller=b"")
    Run.from_records(scenario, design, cut, finished=True).save("out")
    old = summary_in("out") | {"version": 3, "status": "complete", "state_violations": 0, "alarm_steps": 0}
    del old["incomplete_records"], old["attacks"][0]["detected"]
    Path("out/summary.json").write_text(json.dumps(old))
    run = safetrack.load_run("out")
    assert (run.safe, run.summary["status"], run.summary["alarm_steps"]) == (False, "incomplete", None)
    assert np.isnan(run.trace.measurement_attacked[70])
