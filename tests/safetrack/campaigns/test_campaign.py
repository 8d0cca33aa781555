"""Campaigns on local workers, and on a scheduler and workers that are programs of their own."""

import os
import shlex
import signal
import sys
from pathlib import Path
from unittest.mock import Mock

import dask
import distributed
import numpy as np
import pytest
from scipy import stats

from safetrack.campaigns.driver import Driver
from safetrack.campaigns.plan import Plan, grid_variants
from safetrack.campaigns.store import open_store
from safetrack.campaigns.tables import differences, run_rows
from safetrack.running.cluster import connect
from safetrack_common.errors import InputError
from support.processes import cli, rows_of, said, script, summary_in

SMALL = [
    "--set=steps=100",
    "--seeds=3",
    "--attacks=2",
    "--hostile",
    "--grid=defence.mode=full,emergency-only",
]


@pytest.fixture(autouse=True)
def no_pictures_in_this_process(monkeypatch):
    """They take longer than the runs. Campaigns that are programs of their own still draw them."""
    monkeypatch.setattr("safetrack.campaigns.plots.write_plots", Mock())


def test_results_do_not_depend_on_the_workers_and_each_row_repeats(tmp_path):
    for workers, command in ((1, cli), (2, said)):
        assert "Designs computed: 3." in command("campaign", *SMALL, "--workers", workers, "--out", workers)
    for name in ("runs.csv", "means.csv"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    assert (tmp_path / "1/means.png").read_bytes().startswith(b"\x89PNG")

    rows = rows_of("1/runs.csv")
    assert len({row["tracking_error"] for row in rows}) >= 8
    said(*shlex.split(rows[7]["command"])[1:])
    assert summary_in("runs/row-7")["tracking_error"] == float(rows[7]["tracking_error"])

    by_seed = np.reshape(
        [float(row["tracking_error"]) for row in rows if row["defence.mode"] == "full"], (3, 2)
    ).mean(1)
    means = rows_of("1/means.csv")[0]
    assert float(means["tracking_error_mean"]) == pytest.approx(by_seed.mean())
    assert float(means["tracking_error_ci95"]) == pytest.approx(stats.t.ppf(0.975, 2) * stats.sem(by_seed))

    errors = np.reshape([float(row["tracking_error"]) for row in rows], (3, 2, 2)).mean(2)
    (paired,) = rows_of("1/differences.csv")
    assert [paired[name] for name in ("defence.mode", "baseline", "pairs")] == ["emergency-only", "full", "6"]
    middle, reach = float(paired["tracking_error_difference"]), float(paired["tracking_error_ci95"])
    interval = stats.ttest_rel(errors[:, 1], errors[:, 0]).confidence_interval()
    assert reach > 0
    assert (middle - reach, middle + reach) == pytest.approx(tuple(interval))

    assert "holds another campaign" in said("campaign", *SMALL, "--set=defence.tau=1", "--out=1", status=2)


def test_a_row_names_its_attacks_and_a_difference_leaves_out_what_failed():
    bias, scale = (
        '{kind="bias", channel="input", value=[0.1, -2]}',
        '{kind="scale", channel="measurement", value=[1, 0.7]}',
    )
    axes = [f'attack=[],[{bias}],[{scale}, {{kind="drop", channel="input"}}]', "defence.tau=1,2"]
    plan = Plan(grid_variants(["cstr"], {}, axes), seeds=2)
    results = [(row, {"status": "safe", "tracking_error": float(row**2)}) for row in range(11)]
    results.append((11, {"status": "failed"}))
    assert [row[-3:] for row in run_rows(plan, results[:6:2])] == [
        ["kinds", "channels", "sizes"],
        [None, None, None],
        ["bias", "actuation", 0.2],
        ["scale drop", "measurement actuation", "0.3 nan"],
    ]
    found = {(each.variant, each.baseline): each for each in differences(plan, results)}
    assert list(found) == [(1, 0), (2, 0), (3, 1), (3, 2), (4, 0), (5, 1), (5, 4)]
    assert (found[3, 1].pairs, found[3, 1].means["tracking_error"].value) == (2, (9 - 1 + 81 - 49) / 2)
    assert (found[5, 4].pairs, found[5, 4].means["tracking_error"].half_width) == (1, None)
    assert found[5, 4].means["detection_delay"].value is None


def test_a_scheduler_with_tls_is_reached_by_dasks_own_configuration():
    security = distributed.Security.temporary()
    pems = {
        "ca-file": security.tls_ca_file,
        "client.cert": security.tls_client_cert,
        "client.key": security.tls_client_key,
    }
    keys = {f"distributed.comm.tls.{name}": script(name, pem) for name, pem in pems.items()}
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, protocol="tls://", security=security, **local) as cluster:
        with pytest.raises(InputError, match="certificates"), connect(cluster.scheduler_address, None):
            pass
        with dask.config.set(keys), connect(cluster.scheduler_address, None) as client:
            assert client.scheduler_info()["address"].startswith("tls://")


def test_a_failed_run_is_a_row_and_a_name_stays_text():
    bad = script("bad.py", "def measurement(message):\n    1 / 0\n")
    axes = [
        f'--grid=attack=[],[{{kind="script", file="{bad}"}}]',
        "--grid=plant.x0=[0,0],[99,0]",
        '--grid=name="=1+1"',
    ]
    assert "3 of 4 runs failed" in said(
        "campaign", "--set=steps=20", "--seeds=1", *axes, "--workers=1", "--out=out", status=3
    )
    rows = rows_of("out/runs.csv")
    assert [row["status"] for row in rows] == ["safe", "failed", "failed", "failed"]
    assert "plant.x0 = [99, 0] is outside" in rows[1]["failure"]
    assert "step 0: bad.py, line 2" in rows[2]["failure"]
    assert rows[0]["name"] == "'=1+1"


def gated(row):
    """Arguments for runs that each note their row. One says so, and then waits while the file `closed` exists."""
    text = f"""
import os, threading

class T:
    def __init__(self, context, row):
        with open({os.path.abspath("played")!r}, "a") as file:
            print(row, file=file)
        if row == {row} and os.path.exists({os.path.abspath("closed")!r}):
            print("at the gate", os.getpid(), flush=True)
            threading.Event().wait()

    def input(self, state, reference):
        return [0, 0]
"""
    Path("closed").touch()
    tracker = f"--set=defence.tracker={script('gated.py', text)}:T"
    return [
        "campaign",
        "--set=steps=50",
        "--seeds=1",
        tracker,
        "--grid=defence.options.row=" + ",".join(map(str, range(40))),
        "--out=out",
    ]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_campaign_resumes_without_repeating_a_finished_run(processes, stop):
    arguments = [*gated(30), "--workers=1"]
    campaign = processes.module("safetrack", *arguments, start_new_session=True)
    campaign.expect("at the gate")
    os.killpg(campaign.pid, stop)
    assert campaign.finish() == (130 if stop == signal.SIGINT else -9)
    os.unlink("closed")
    os.unlink("played")
    done = int(said(*arguments).partition("of which ")[2].split()[0])
    assert done >= 15  # the gated run was only handed out once so many were kept
    assert len(Path("played").read_text().split()) == 40 - done
    assert [row["row"] for row in rows_of("out/runs.csv")] == list(map(str, range(40)))


def start_scheduler(processes):
    """The scheduler, its address, and the command for a worker of it."""
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    )
    scheduler = processes.start(*dask, "scheduler", "--port=0", *local)
    address = scheduler.expect(r"Scheduler at:\s+(\S+)")[1]
    return scheduler, address, [*dask, "worker", address, "--nthreads=1", "--no-nanny", *local]


def test_a_scheduler_that_is_absent_or_dies_is_named(processes):
    assert "cannot reach it" in said("campaign", "--scheduler=nonsense://", "--out=out", status=2)
    scheduler, address, worker = start_scheduler(processes)
    campaign = processes.module("safetrack", *gated(30), "--scheduler", address)
    processes.start(*worker).expect("at the gate")
    scheduler.kill()
    assert campaign.finish() == 3
    assert "the scheduler is gone" in campaign.output
    assert len(rows_of("out/runs.csv")) >= 15


def test_a_real_cluster_needs_no_shared_disk_and_outlives_a_worker(processes):
    _, address, worker = start_scheduler(processes)
    first = processes.start(*worker, cwd="/")
    campaign = processes.module("safetrack", *gated(10), "--scheduler", address)
    campaign.expect("40 runs")
    os.unlink("gated.py")  # from here on, only the campaign's process has it
    first.expect("at the gate")
    first.kill()
    os.unlink("closed")
    processes.start(*worker, cwd="/")
    assert campaign.finish() == 0
    assert [row["status"] for row in rows_of("out/runs.csv")] == ["safe"] * 40


def test_a_run_that_kills_its_workers_is_a_row_too():
    deadly = script("deadly.py", "import os\nos._exit(1)\n")
    said(
        "campaign",
        "--set=steps=20",
        "--seeds=1",
        f'--grid=attack=[{{kind="script", file="{deadly}"}}],[],[],[]',
        "--workers=1",
        "--out=out",
        status=3,
    )
    failures = [row["failure"] for row in rows_of("out/runs.csv")]
    assert failures == ["every worker that tried this run died", "", "", ""]


def test_a_result_that_died_with_its_worker_is_not_taken_for_a_lost_scheduler(tmp_path):
    """On a busy machine, a worker can die between the end of a task and the driver's look at it."""
    plan = Plan(grid_variants(["cstr"], {"steps": 20, "attack": []}, []), seeds=1)

    def submit(task, *arguments, **_):
        result = task(*(each.result() if isinstance(each, Mock) else each for each in arguments))
        future = Mock(status="lost", result=lambda: result)
        future.add_done_callback = lambda callback: callback(future)
        return future

    with open_store(tmp_path, plan.identity) as store:
        Driver(plan, store, Mock(submit=submit, nthreads=dict)).run(lambda done: None)
        assert [result["status"] for _, result in store.results(1)] == ["safe"]


def test_runs_share_a_design_exactly_when_their_data_and_settings_agree():
    def designs(*axes, **settings):
        plan = Plan(grid_variants(["cstr"], settings, axes), seeds=3)
        return len(
            {plan.variants[job.variant].design_key(job.scenario) for job in map(plan.job, range(len(plan)))}
        )

    assert designs("defence.tau=0,5", "network.auth=true,false", "plant.x0=[0,0],[1,1]") == 3
    assert designs("defence.model=exact,zonotope", "plant.noise=uniform,vertex") == 12
    assert designs(**{"data.seed": 7}) == 1


def test_the_papers_tables_stand_beside_the_published_figures():
    output = said("paper", "--seeds=2", "--workers=1", "--out=out")
    means = {row["case"]: float(row["mean"]) for row in rows_of("out/tables.csv")}
    assert "6.66" in output
    assert means["exact model set"] < means["no defence"] < means["emergency only"] < 6.66
    assert means["zonotope model set"] == pytest.approx(means["supervisor with the true model"], abs=0.01)


def test_tau_is_the_longest_delay_of_a_family():
    arguments = ["tau", "--set=steps=200", "--seeds=1", "--attacks=15", "--workers=1"]
    output = said(*arguments, "--kinds=ramp", "--sizes=1e-5,1e-4", "--out=slow")
    longest = max(int(row["detection_delay"]) for row in rows_of("slow/runs.csv"))
    assert longest > 2
    assert f"defence.tau = {longest} covers all 15 attacks" in output
    assert "no tau covers this family" in said(
        *arguments, "--kinds=bias", "--sizes=1e-12,1e-11", "--out=tiny"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "status"),
    [(["--set=defence.mode=none"], 1), (["--set=plant.w=[[-3, 3], [-3, 3]]"], 1), ([], 0)],
    ids=["no defence", "understated noise", "sound"],
)
def test_the_search_finds_a_violation_only_where_a_premise_fails(settings, status):
    said("search", *settings, "--set=steps=200", "--runs=150", "--out=worst.toml", status=status)
    said("run", "worst.toml", "--in-process", "--out=out", status=status)
    assert summary_in("out")["closest_to_limit"] < 0.01


@pytest.mark.slow
def test_the_search_can_aim_at_tracking():
    said("search", "--goal=tracking", "--set=steps=200", "--runs=50", "--out=worst.toml")
    said("run", "worst.toml", "--out=out")
    assert summary_in("out")["tracking_error"] > 10
