"""However a run ends, no process is left, and the steps so far are kept."""

import os
import signal
import time
from pathlib import Path

import psutil
import pytest

from safetrack.results import run as runs
from safetrack_common.node.records import plant_row
from support.processes import cli, rows_of, said, script, summary_in

STALL = """
import threading

def measurement(message):
    if message.step == 50:
        print("stalled", flush=True)
        threading.Event().wait()
"""


@pytest.fixture
def stalled(processes):
    """A run that is at step 50, and its nodes by package."""
    launcher = processes.module(
        "safetrack", "run", "--script", script("stall.py", STALL), "--out", "out", start_new_session=True
    )
    launcher.expect("stalled")
    return launcher, {child.cmdline()[3]: child for child in psutil.Process(launcher.pid).children()}


def test_three_processes_talk_over_loopback_tcp(stalled):
    _, nodes = stalled
    assert set(nodes) == {"plant_node", "attacker_proxy", "controller_node"}
    listening = {
        name: [c.laddr for c in node.net_connections() if c.status == "LISTEN"]
        for name, node in nodes.items()
    }
    assert [address.ip for address in listening["attacker_proxy"]] == ["127.0.0.1"] * 2
    for name in ("plant_node", "controller_node"):
        assert not listening[name]
        assert [c.raddr in listening["attacker_proxy"] for c in nodes[name].net_connections()] == [True]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_run_keeps_its_steps(stalled, stop):
    launcher, nodes = stalled
    workspace = Path(nodes["plant_node"].cmdline()[4]).parent
    os.killpg(launcher.pid, stop)
    assert launcher.finish() == 130
    assert not workspace.exists()
    assert not any(node.is_running() for node in nodes.values())
    assert len(rows_of("out/trace.csv")) == 50
    assert summary_in("out")["status"] == "interrupted"


@pytest.mark.parametrize(
    ("package", "name"),
    [("plant_node", "plant"), ("attacker_proxy", "proxy"), ("controller_node", "controller")],
)
def test_a_dead_node_fails_the_run_and_keeps_its_steps(stalled, package, name):
    launcher, nodes = stalled
    record = Path(nodes["plant_node"].cmdline()[4], "record")
    while package == "plant_node" and record.stat().st_size < 50 * plant_row(2, 2).itemsize:
        time.sleep(0.01)  # its last batch is written even while the run stalls
    nodes[package].kill()
    assert launcher.finish() == 3
    assert f"the {name} node was killed" in launcher.output
    assert not any(node.is_running() for node in nodes.values())
    assert len(rows_of("out/trace.csv")) == 50


def test_no_node_outlives_a_killed_launcher(stalled):
    launcher, nodes = stalled
    launcher.kill()
    launcher.finish()  # the nodes share its output, which ends when the last of them has
    _, left = psutil.wait_procs(nodes.values(), timeout=2)
    assert [node for node in left if node.status() != psutil.STATUS_ZOMBIE] == []


def test_a_program_whose_terminal_closes_leaves_no_folder(processes):
    script("stall.py", STALL)
    attack = {"attack": [{"kind": "script", "file": "stall.py"}]}
    code = f"import safetrack as s\ntry: s.run(s.load_scenario('cstr', {attack}), sockets=True)\n"
    script("program.py", code + "except KeyboardInterrupt: print('interrupted')")
    program = processes.module("program")
    program.expect("stalled")
    workspace = Path(psutil.Process(program.pid).children()[0].cmdline()[4]).parent
    program.send_signal(signal.SIGHUP)
    program.expect("interrupted")
    assert not workspace.exists()


def test_ctrl_c_while_the_records_are_joined_loses_no_step(monkeypatch):
    def interrupted_once(*arguments, join=runs.join):
        monkeypatch.setattr(runs, "join", join)
        raise KeyboardInterrupt

    monkeypatch.setattr(runs, "join", interrupted_once)
    said("run", "--in-process", "--set=steps=20", "--out=out", status=130)
    assert len(rows_of("out/trace.csv")) == 20


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGHUP])
def test_an_interrupted_run_in_one_process_keeps_its_steps(processes, stop):
    run = processes.module(
        "safetrack", "run", "--in-process", "--script", script("stall.py", STALL), "--out", "out"
    )
    run.expect("stalled")
    run.send_signal(stop)
    assert run.finish() == 130
    assert len(rows_of("out/trace.csv")) == 50


@pytest.mark.parametrize("how", [[], ["--in-process"]])
@pytest.mark.parametrize("fault", ["1 / 0", "raise SystemExit(0)"])
def test_a_script_that_raises_fails_the_run(how, fault):
    text = f"def actuation(message):\n    if message.step == 7:\n        {fault}\n"
    assert "bad.py, line 3" in cli("run", "--script", script("bad.py", text), "--out", "out", *how, status=3)
    assert (summary_in("out")["status"], summary_in("out")["steps"]) == ("failed", 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def measurement(:\n", "bad.py, line 1: SyntaxError"),
        ("async def measurement(m): ...\n", "plain function"),
    ],
)
def test_a_script_that_cannot_work_is_refused(text, message, tmp_path):
    assert message in cli("run", "--script", script("bad.py", text), "--out", "out", status=2)
    assert not (tmp_path / "out/trace.csv").exists()


def test_memory_stays_flat_over_a_long_run(processes):
    """A leak of 22 bytes a step fails it."""
    text = """
import sys

def actuation(message):
    if message.step in (4_000, 23_990):
        print("pause", flush=True)
        open("go").read()
"""
    os.mkfifo("go")
    attacks = """attack=[{kind="noise", channel="measurement", value=[1, 1], probability=0.02},
                         {kind="delay", channel="actuation", steps=3, probability=0.02}]"""
    launcher = processes.module(
        "safetrack",
        "run",
        "--set=steps=24000",
        "--set=network.auth=true",
        "--set",
        attacks,
        "--script",
        script("pause.py", text),
        "--out=out",
    )
    sizes = []
    for _ in range(2):
        launcher.expect("pause")
        sizes.append(
            [
                child.memory_info().rss
                for child in sorted(psutil.Process(launcher.pid).children(), key=lambda c: c.pid)
            ]
        )
        os.close(os.open("go", os.O_WRONLY))
    assert launcher.finish() == 0
    assert len(sizes[0]) == 3
    for early, late in zip(*sizes, strict=True):
        assert late - early < 22 * 20_000
        assert late < 150e6
