"""The map of several stations, in the report and on the live page."""

import signal
from dataclasses import replace

import numpy as np
import pytest

import safetrack
from safetrack.results.trace import Trace
from support import plants
from support.pages import drawn, go_to


def states(page):
    return page.locator("#map .state").all_inner_texts()


def attacked_links(page):
    return page.locator("#map .tile:has(.attacked) .name").all_inner_texts()


def test_the_report_has_a_tile_for_each_of_24_stations(page):
    run = plants.run("platoon", steps=130)
    many = {f"{name}-{copy}": own for copy in range(6) for name, own in run.stations.items()}
    cut = Trace(**{name: column[:100] for name, column in vars(many["fourth-5"].trace).items()})
    failure = {"status": "failed", "failure": "its node was killed"}
    many["fourth-5"] = replace(many["fourth-5"], trace=cut, summary=many["fourth-5"].summary | failure)
    page.goto(replace(run, stations=many).report().absolute().as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert attacked_links(page) == [f"third-{copy}" for copy in range(6)]
    assert states(page) == [*(["tracking", "tracking", "emergency", "tracking"] * 6)[:-1], "failed"]
    assert page.inner_text("#verdict.bad") == "A station failed"
    assert page.locator("#map").bounding_box()["height"] < 200
    page.click("#map .show:has-text('third-1')")
    page.wait_for_selector("#shownStation:text-is('Station third-1')")
    go_to(page, 110)
    assert page.locator("#measurement.attacked").count() == 1
    own = run.stations["third"].trace.x[:, int(page.input_value("#first"))]
    assert drawn(page, "history", "true state", "y")[0] == pytest.approx(own, abs=1e-5)
    go_to(page, 50)
    assert (attacked_links(page), set(states(page))) == ([], {"tracking"})


def test_a_click_attacks_one_link_and_no_other(page, processes):
    run = processes.module(
        "safetrack", "run", "platoon", "--live", "--set=attack=[]", "--set=steps=9000", "--out=out"
    )
    page.goto(run.expect(r"Live page: (\S+)")[1])
    page.wait_for_function("() => document.body.dataset.drawn > 0")
    page.click("#map .tile:has-text('second') .attack")
    page.wait_for_selector("#map .attacked")
    assert attacked_links(page) == ["second"]
    assert page.inner_text("#shownStation") == "Station second"
    page.click("#running li:has-text('second: bias of 15 % of range on the measurement') button")
    page.wait_for_selector("#map .attacked", state="detached")
    run.send_signal(signal.SIGINT)
    assert run.finish() == 130
    played = safetrack.load_run("out")
    assert [attack.station for attack in played.scenario.attack] == ["second"]
    attacked = [name for name, own in played.stations.items() if np.any(own.trace.measurement_attacked == 1)]
    assert attacked == ["second"]
