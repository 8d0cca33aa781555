"""The live page, in a real browser, beside a real run."""

import asyncio
import http.client
import json
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import urlopen

import numpy as np
import psutil
import pytest
from aiohttp import web

import safetrack
from safetrack.preparing.wiring import wire_up
from safetrack.preparing.workspace import prepare
from safetrack.results.run import Run
from safetrack.running.in_process import run_in_process
from safetrack.viewing.offered_attacks import OFFERED, AttackRequest, attack_for, size_of
from safetrack.viewing.payload import telling_pair
from safetrack.viewing.server import listen
from safetrack_common.node.records import plant_row
from safetrack_common.scenario.checks.attacks import check_attack
from support import plants
from support.pages import assert_plots_follow_the_window, drawn, go_to, in_control, wait_for_span
from support.processes import cli, rows_of
from support.running_process import write_scenario


@pytest.fixture
def live(processes):
    def start(*more, steps=20_000, period=0.02):
        settings = ["--set=attack=[]", f"--set=steps={steps}", f"--set=network.period={period}"]
        run = processes.module("safetrack", "run", "--live", *settings, *more, "--out=out")
        return run, run.expect(r"Live page: (\S+)")[1]

    return start


def assert_has_ended(page, headline):
    page.wait_for_selector(f"#headline:text-is('{headline}')")
    assert [each for each in ("#start", "#pause", "#speed", "#restart") if page.is_enabled(each)] == []
    assert in_control(page) == []
    assert page.locator("#started button").count() == 0


def child_of(run, word):
    return next(child for child in psutil.Process(run.pid).children() if word in child.cmdline())


def test_a_click_starts_an_attack_that_raises_the_alarm_and_can_be_repeated(page, live):
    run, address = live()
    page.goto(address)
    page.wait_for_selector("#headline:has-text('All is normal')")
    page.select_option("#kind", "bias")
    for typed, error in [("0,5", '"0,5" is not'), ("[5, 10]", "10]"), ("99999999", "between -1,000,000")]:
        page.fill("#size", typed)
        page.click("#start")
        page.wait_for_selector(f"#refusal.error:has-text('{error}')")
    page.fill("#size", "10")
    page.dblclick("#start")
    page.wait_for_selector("#headline:has-text('Alarm')")
    assert page.locator("#measurement.attacked").count() == 1
    assert page.is_hidden("#refusal")
    page.click("#running button")
    page.wait_for_selector("#headline:has-text('All is normal')")
    page.reload()
    page.wait_for_selector("#over li:has-text('bias of 10 % of range on the measurement, steps')")
    page.wait_for_selector("#history .bars path")
    page.check("#whole")
    page.wait_for_function("() => byId('history').data.find(t => t.name === 'true state').x[0] < 40")
    run.send_signal(signal.SIGINT)
    assert run.finish() == 130
    assert_has_ended(page, f"The run was stopped at step {len(safetrack.load_run('out').trace) - 1}")
    assert page.inner_text("#verdict") == "No violation until it was stopped"

    first = safetrack.load_run("out")
    (attack,) = first.scenario.attack
    assert attack.value == [2, 6]
    assert np.flatnonzero(first.trace.alarm).tolist() == list(range(attack.start, attack.end + 1))
    cli("run", "out", f"--set=steps={len(first.trace)}", "--out=again")
    assert Path("again/trace.csv").read_bytes() == Path("out/trace.csv").read_bytes()


def test_a_teacher_pauses_aims_at_one_sensor_and_restarts_with_no_defence(page, live):
    run, address = live()
    page.goto(address)
    page.wait_for_selector("#headline:has-text('All is normal')")
    page.click("#pause")
    page.wait_for_selector("#status:has-text('Paused')")
    page.wait_for_selector("body[data-drawn]")
    assert_plots_follow_the_window(page, ["history", "plane"])
    page.select_option("#only", "1")
    for kind in ("ramp", "freeze", "bias"):
        page.select_option("#kind", kind)
    page.click("#start")
    page.wait_for_selector("#running li:has-text('bias of 15 % of range on Temperature T')")
    held = page.evaluate("view.step")
    assert f"step {held} of 20000, at {held / 50:g} s" in page.inner_text("#status")
    assert page.inner_text("#headline") == "All is normal"  # the attack has had no step to act on
    page.select_option("#speed", "4")
    page.click("#pause")
    page.wait_for_selector("#headline:has-text('Alarm')")
    page.click("#operator summary")
    page.locator("#aims input").first.fill("99")
    page.click("#steer")
    page.wait_for_selector("#setPointRefusal:has-text('outside the limits')")
    for field, value in zip(page.locator("#aims input").all(), ["0.1", "-3"], strict=True):
        field.fill(value)
    page.click("#steer")
    page.wait_for_function("() => byId('history').data.findLast(t => t.name === 'reference').y.at(-1) === -3")
    page.select_option("#mode", "none")
    page.click("#restart")
    page.wait_for_selector("#name:has-text('no defence')")
    page.wait_for_selector("#headline:has-text('All is normal')")
    assert page.input_value("#speed") == "4"
    run.send_signal(signal.SIGINT)
    assert run.finish() == 130
    first, second = safetrack.load_run("out"), safetrack.load_run("out/run-2")
    assert [attack.value for attack in first.scenario.attack] == [[0, 9]]
    assert first.trace.r[-1].tolist() == [0.1, -3] != second.trace.r[-1].tolist()
    assert (second.summary["mode"], second.scenario.attack) == ("none", [])


def test_a_long_run_is_followed_with_its_own_attacks_listed_until_its_plant_is_killed(page, live):
    attacks = [
        '{kind="drop", channel="actuation", start=3, end=4}',
        '{kind="bias", channel="measurement", when="x1 > 5", duration=10000000, value=[1e-7, 3e-7]}',
        '{kind="noise", channel="measurement", start=999999, value=[1, 2]}',
    ]
    run, address = live(f"--set=attack=[{', '.join(attacks)}]", steps=1_000_000, period=0.004)
    page.goto(address)
    page.wait_for_function("() => document.body.dataset.drawn > 700")
    assert page.inner_text("#over") == "drop of 100 % of messages on the input, steps 3 to 4 (the scenario's)"
    assert page.inner_text("#running").startswith("bias of 5e-07 % of range on the measurement, steps ")
    assert page.inner_text("#coming").startswith("noise of [1, 2] on the measurement, from step 999999")
    child_of(run, "plant_node").kill()
    assert run.finish() == 3
    steps = len(safetrack.load_run("out").trace)
    assert_has_ended(page, f"The run failed at step {steps - 1}")
    assert "the plant node was killed" in page.inner_text("#story")
    assert page.inner_text("#verdict.bad") == "The run failed"
    wait_for_span(page, steps - 600, steps)


def test_a_monitor_turns_to_a_violation_and_says_when_steps_or_answers_cease(page, processes):
    """The nodes of a prepared folder leave no word when they are killed. Here their records just end."""
    settings = {"defence__mode": "none", "attack": [plants.attack("bias", "actuation", 5, value=[-99, 99])]}
    scenario, design = plants.scenario("tanks", **settings), plants.design("tanks")
    prepare(Path("nodes"), scenario, design, None, watched=True)
    (records,) = run_in_process(wire_up(scenario, design))
    trace = Run.from_records(scenario, design, records).trace
    step = np.flatnonzero(trace.violations(design)[0])[0]
    for node, content in [("plant", records.plant[: (step + 1) * plant_row(4, 2).itemsize]), ("proxy", b"")]:
        Path("nodes", node, "record").write_bytes(content)
    monitor = processes.module("safetrack", "monitor", "nodes", "--port=0")
    address = monitor.expect(r"Live page: (\S+)")[1]
    with urlopen(f"{address}steps?from=3") as reply:
        released = json.load(reply)
    assert (released["first"], released["steps"]["count"], released["finished"]) == (3, step - 2, False)
    assert {"stamp", "failure", "pace", "started"} < set(released)
    page.goto(address)
    page.wait_for_selector(f"#headline:text-is('No new step since step {step}')")
    outside = np.flatnonzero(np.abs(design.measured.scale(trace.x[step])) > 1)[0]
    assert outside not in telling_pair(4, scenario, design, None)
    assert page.input_value("#second") == str(outside)
    monitor.terminate()
    assert_has_ended(page, f"Contact was lost at step {step}")


def test_a_watch_shows_its_marks_and_takes_no_command(page, processes):
    write_scenario()
    settings = [
        "plant.options={setpoint=[30,65,99], change=[150,0.5]}",
        "network.clock=realtime",
        "network.period=0.02",
    ]
    options = [f"--set={each}" for each in (*settings, "steps=20000")]
    watch = processes.module("safetrack", "watch", "column.toml", *options, "--live", "--report", "--out=out")
    address = watch.expect(r"Live page: (\S+)")[1]
    page.goto(address)
    page.wait_for_selector("#fit .bad:text-is('A new design is due')")
    assert page.inner_text("#trust").startswith("Design no longer fits It was trusted when it was made")
    assert page.inner_text("#name") == "column (watching: nothing is written)"
    assert [each for each in ("#start", "#pause", "#restart", "#diagram") if page.is_visible(each)] == []
    assert request(address, "/restart", {"mode": "none", "fallback": "regions"}) == 400
    assert request(address, "/start", {"kind": "drop", "channel": "actuation"}) == 400
    watch.send_signal(signal.SIGINT)
    assert watch.finish() == 130
    run = safetrack.load_run("out")
    page.wait_for_selector(f"#headline:text-is('The run was stopped at step {len(run.trace) - 1}')")
    assert run.summary["watch"]["sentence"] in page.inner_text("#fit")
    page.goto(Path("out/report.html").absolute().as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert page.inner_text("body").count(run.summary["watch"]["sentence"]) == 1
    broken, refused = run.trace.left_model == 1, run.trace.actuation_delivery == "rejected"
    assert drawn(page, "history", "Would be refused", "base")[0][0] == np.flatnonzero(refused)[0]
    go_to(page, np.flatnonzero(broken)[0])
    assert page.inner_text("#headline") == "The noise bound is broken"


def test_a_host_with_no_address_is_named(monkeypatch):
    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)

    async def serve():
        await (runner := web.AppRunner(web.Application())).setup()
        await listen(runner, "nosuch", 0)

    with (
        ThreadPoolExecutor() as pool,
        pytest.raises(safetrack.InputError, match="--host nosuch: no address was found"),
    ):
        pool.submit(asyncio.run, serve()).result()


def request(address, route, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc)
    content = None if body is None else json.dumps(body)
    connection.request(
        "POST" if body else "GET", route, content, {"Content-Type": "application/json"} | headers
    )
    with connection.getresponse() as response:
        return response.status


def test_the_server_refuses_other_origins_other_hosts_and_code(live):
    run, address = live()
    monitor = child_of(run, "monitor")
    assert [each.laddr.ip for each in monitor.net_connections()] == ["127.0.0.1"]
    bias = {"kind": "bias", "channel": "measurement", "size": 5}
    assert request(address, "/") == 200
    assert request(address, "/", Host="evil.example") == 403
    assert request(address, "/start", bias, Host="127.0.0.1.evil.example:80") == 403
    assert request(address, "/start", bias, Origin="http://evil.example") == 403
    assert request(address, "/start", bias, Origin="http://127.0.0.1:1") == 403
    assert request(address, "/start", bias, **{"Content-Type": "text/plain"}) == 403
    for bad in (
        {"kind": "script"},
        {"file": "x.py"},
        {"size": "big"},
        {"size": float("nan")},
        {"kind": "push"},
    ):
        assert request(address, "/start", bias | bad) == 400
    assert request(address, "/steps?from=x") == 400
    run.terminate()
    assert run.finish() == 130
    assert not monitor.is_running()


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_frozen_monitor_changes_nothing(live, fate):
    run, _ = live(steps=600, period=0.001)
    child_of(run, "monitor").send_signal(fate)
    assert run.finish() == 0
    plants.run(attack=[]).save("plain")
    assert rows_of("out/trace.csv") == rows_of("plain/trace.csv")


@pytest.mark.parametrize("kind", OFFERED)
def test_every_attack_on_the_menu_is_a_valid_one(kind):
    for channel in OFFERED[kind].channels:
        attack = attack_for(
            AttackRequest(kind=kind, channel=channel, size=OFFERED[kind].size), plants.design("tanks")
        )
        check_attack(attack, "attack", 4, 2)
        assert (attack.kind, attack.target) == (kind, channel)
        size, unit = OFFERED[kind].size, OFFERED[kind].unit
        assert size_of(attack, plants.design("tanks")) == (f"{size:g} {unit}" if unit else None)
