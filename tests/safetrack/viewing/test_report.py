"""The report, in a real browser."""

import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import safetrack
from safetrack.results.trace import Trace
from safetrack.viewing.payload import telling_pair
from support import plants
from support.pages import (
    assert_plots_follow_the_window,
    drag,
    drawn,
    go_to,
    in_control,
    place_in,
    show,
    wait_for_span,
)
from support.processes import said

HOSTILE = '</script><img src=x onerror="window.hacked=1"><b>$\\x$ & @@DATA@@'


def is_chromium(page):
    return page.context.browser.browser_type.name == "chromium"


def test_the_slider_moves_every_view(page):
    run = plants.run("gauntlet")
    run.save("out")
    show(page, "out")
    for step, headline, channel, chooser in [
        (10, "All is normal", [], "controller"),
        (30, "Alarm: steering by prediction", ["measurement"], "controller"),
        (350, "The emergency controller has taken over", ["actuation"], "plant"),
    ]:
        go_to(page, step)
        assert page.inner_text("#headline") == headline
        assert page.eval_on_selector_all(".channel.attacked", "all => all.map(each => each.id)") == channel
        assert in_control(page) == [chooser]
        assert drawn(page, "plane", "true state", "x")[-1] == pytest.approx([run.trace.x[step, 0]], rel=1e-6)
    assert drawn(page, "history", "true state", "y")[1] == pytest.approx(run.trace.x[:, 1], rel=1e-6)
    assert f"{run.summary['tracking_error']:.4g}" in page.inner_text("#summary")
    assert "numpy" in page.inner_text("#versions")
    assert 'kind = "freeze"' in page.text_content("#scenario")
    page.click("#next")
    page.wait_for_selector('body[data-drawn="356"]')


def test_a_click_goes_to_a_step_and_a_drag_zooms_until_it_is_undone(page):
    plants.run().save("out")
    page.set_viewport_size({"width": 1100, "height": 900})
    show(page, "out")
    page.mouse.click(*place_in(page, "history", 0.1))
    page.wait_for_function("() => Math.abs(document.body.dataset.drawn - 60) <= 2")
    drag(page, place_in(page, "history", 0.1), place_in(page, "history", 0.2))
    wait_for_span(page, 60, 120)
    assert len(drawn(page, "history", "true state", "x")[0]) < 70
    if is_chromium(page):
        page.mouse.dblclick(*place_in(page, "history", 0.5))
    else:  # Firefox's driver sends a double click as two single ones
        page.click("#unzoom")
    wait_for_span(page, 0, 600)
    assert page.is_hidden("#clock")  # the scenario does not say how long a step is
    assert page.inner_text("#shadow") == ""


def test_a_reload_keeps_the_chosen_states_and_both_zooms(page):
    run = plants.run("rod")
    run.save("out")
    show(page, "out")
    assert "each is a shadow, and cells overlap" in page.inner_text("#shadow")
    page.select_option("#first", "11")
    page.wait_for_selector("#plane .xtitle:text-is('x12')")
    drag(page, place_in(page, "history", 0.25), place_in(page, "history", 0.5))
    low, high = page.evaluate("byId('plane').layout.xaxis.range")
    drag(page, place_in(page, "plane", 0.5, 0.2), place_in(page, "plane", 0.75, 0.8))
    page.reload()
    page.wait_for_selector("body[data-drawn]")
    go_to(page, 150)
    wait_for_span(page, len(run.trace) / 4, len(run.trace) / 2)
    zoomed = [low + share * (high - low) for share in (0.5, 0.75)]
    assert page.evaluate("byId('plane').layout.xaxis.range") == pytest.approx(zoomed, abs=(high - low) / 100)
    assert drawn(page, "plane", "true state", "x")[-1] == pytest.approx([run.trace.x[150, 11]], rel=1e-6)
    page.click("#unzoom")
    wait_for_span(page, 0, len(run.trace))


def test_on_a_phone_a_finger_zooms_sideways_and_scrolls_downwards(page):
    if not is_chromium(page):
        pytest.skip("only Chromium can be sent a finger's moves")
    plants.run("oven").save("out")
    device = page.context.new_cdp_session(page)
    page.set_viewport_size({"width": 360, "height": 700})
    device.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    show(page, "out")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    def swipe(start, end):
        for index, (x, y) in enumerate(np.linspace(start, end, 5).tolist()):
            kind = "touchMove" if index else "touchStart"
            device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
        device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    swipe(place_in(page, "history", 0.25), place_in(page, "history", 0.75))
    wait_for_span(page, 30, 90)
    x, y = place_in(page, "history", 0.5)
    scrolled = page.evaluate("scrollY")
    swipe((x, y), (x, y - 150))
    page.wait_for_function(f"() => scrollY > {scrolled + 50}")


def test_a_design_from_a_log_has_its_verdict_and_range_at_the_top(page):
    references = [{"start": 0, "value": [324]}, {"start": 30, "value": [340]}]
    run = plants.run("reactor", reference=references, steps=60, attack=[])
    page.set_viewport_size({"width": 360, "height": 700})  # where its long legend takes the most room
    run.save("out")
    show(page, "out")
    low, high = run.design.facts.band[0]
    top = page.inner_text("#trust")
    assert top.startswith("Trusted design Nothing known speaks against it")
    assert f"It can hold temperature (K) from {low:.0f} to {high:.0f}." in top
    assert "The reference from step 30 is out of reach" in top
    assert "safetrack record" in page.locator("#trust code").all_inner_texts()
    assert "`" not in page.inner_text("body")
    assert page.inner_text("#headline") == "The reference is out of reach"
    timeline, legend = (
        page.locator(f"#history {each}").first.bounding_box() for each in (".nsewdrag", ".legend")
    )
    assert timeline["y"] + timeline["height"] <= legend["y"]
    assert set(drawn(page, "history", "range it can hold", "y")[0]) == {low, high, None}
    # With one output the plane has the input, and the plant comes to rest on the model's line.
    go_to(page, 29)
    assert page.inner_text("#headline") == "All is normal"
    assert page.text_content("#plane .xtitle") == "jacket (K)"
    (inputs,), (outputs,) = (drawn(page, "plane", "at rest", part) for part in "xy")
    assert np.interp(324, outputs, inputs) == pytest.approx(run.trace.u[20:30].mean(), abs=2)
    assert drawn(page, "plane", "true output", "x")[-1] == pytest.approx(run.trace.u[29], rel=1e-6)


def test_outputs_set_points_scores_and_long_labels(page):
    long = "Level of the lower tank on the left, above its outlet (cm)"
    keys = {"defence__fallback": "setpoint", "defence__detector": "chi2", "defence__threshold": 30}
    run = plants.run(
        "tanks_two_sensors", labels__outputs=[long, long + " again"], labels__inputs=[long] * 2, **keys
    )
    run.save("out")
    show(page, "out")
    go_to(page, int(np.flatnonzero(run.trace.plant_mode == "local")[0]))
    assert page.inner_text("#headline") == "The plant steers itself to the set-point"
    assert drawn(page, "history", "set-point", "y")[0] == pytest.approx(run.trace.setpoint[:, 0], rel=1e-6)
    assert drawn(page, "history", "threshold", "y") == [[30, 30]]
    assert page.inner_text("#planeTitle") == "Output plane"
    boxes = [each.bounding_box() for each in page.locator("#history [class^=g-y][class$=title] text").all()]
    assert len(boxes) == 5
    assert all(above["y"] + above["height"] < below["y"] for above, below in pairwise(boxes))


def cells(page, heading):
    return page.locator(f"#figures tr:has(td:text-is('{heading}')) td").all_inner_texts()[1:]


def test_each_run_of_a_comparison_has_its_verdict(page):
    runs = {mode: plants.run("siege", defence__mode=mode) for mode in ("emergency-only", "full", "none")}
    failure = {"status": "failed", "failure": "the plant node was killed", "tracking_error": None}
    runs["failed"] = replace(runs["full"], summary=runs["full"].summary | failure)
    for folder, run in runs.items():
        replace(run, summary=run.summary | {"plant": "drawn from the model set"}).save(folder)
    show(page, *runs)
    assert page.locator("#figures th").all_inner_texts() == [
        "",
        "emergency-only",
        "full",
        "none",
        "failed (full)",
    ]
    assert min(drawn(page, "overlay", "none", "y")[0]) < -10 < min(drawn(page, "overlay", "full", "y")[0])
    assert page.inner_text("#verdict.bad") == "2 of 4 runs violated a limit or failed"
    violated = f"Limits violated at {runs['none'].summary['state_violations']} steps"
    assert cells(page, "Verdict") == ["No limit violated", "No limit violated", violated, "The run failed"]
    assert cells(page, "Least tracking error within the limits") == ["", "★ best", "", ""]
    assert page.inner_text("#notices").count("drawn from the model set") == 1
    assert "do not compare" not in page.inner_text("#notices")
    page.select_option("#run", "3")
    page.wait_for_selector(f"#headline:text-is('The run failed at step {len(run.trace) - 1}')")
    assert "the plant node was killed" in page.inner_text("#story")
    assert in_control(page) == []


def test_runs_of_different_plants_are_neither_ranked_nor_drawn_together(page):
    for name in ("double_integrator", "oscillator"):
        plants.run(name, steps=20).save(name)
    show(page, "double_integrator", "oscillator")
    assert "not all known to be of one plant" in page.inner_text("#notices")
    assert "best" not in page.inner_text("#figures")
    assert drawn(page, "overlay", "oscillator (full)", "y") == []
    page.select_option("#run", "1")
    page.wait_for_selector("#overlay .legendtext:text-is('oscillator (full)')")
    assert drawn(page, "overlay", "double_integrator (full)", "y") == []


def test_a_comparison_does_not_replace_a_runs_own_report():
    for folder in "ab":
        plants.run(steps=5).save(folder)
    for _ in range(2):
        assert said("report", "a", "b").strip().endswith("report.html")
    said("report", "a")
    own = Path("a/report.html").read_bytes()
    assert "own report, so it stays" in " ".join(said("report", "a", "b").split())
    assert Path("a/report.html").read_bytes() == own != Path("a/comparison.html").read_bytes()


def test_names_and_labels_are_text(page):
    plants.run(name=HOSTILE, labels__states=["<b>T</b> $x$", HOSTILE], steps=20).save("<i>a")
    shutil.copytree("<i>a", "b")
    show(page, "<i>a", "b", "--out=r.html")
    assert page.inner_text("#name") == f"{HOSTILE}: 2 runs"
    assert page.text_content("#plane .xtitle") == "<b>T</b> $x$"
    assert "<i>a (full)" in page.locator("#overlay .legendtext").all_text_contents()
    assert page.evaluate("window.hacked") is None
    assert "Figure:" in said("report", "<i>a", "--figures=png")


def test_a_long_run_is_thinned_but_hides_nothing(page):
    run = plants.run(attack=[], steps=1000)
    columns = {name: np.concatenate([values] * 100) for name, values in vars(run.trace).items()}
    columns["k"] = np.arange(100_000.0)
    columns["alarm"][41_234], columns["x"][77_777, 0] = 1, 10.000000001
    replace(run, trace=Trace(**columns), summary=run.summary | {"steps": 100_000}).save("out")
    show(page, "out")
    assert drawn(page, "history", "Alarm", "base") == [[41_234]]
    assert drawn(page, "history", "Violation", "base") == [[77_777]]
    assert page.eval_on_selector_all(
        "#history .bars path", "all => all.map(each => each.getBBox().width >= 2)"
    ) == [True, True]
    assert max(drawn(page, "history", "true state", "y")[0]) == 10
    assert (
        page.evaluate(
            "Math.max(...['history', 'plane'].flatMap(id => byId(id).data.map(t => t.x?.length ?? 0)))"
        )
        < 5000
    )
    go_to(page, 77_777)
    assert page.inner_text("#headline") == "A limit is violated"


@pytest.mark.parametrize(
    "damage", ["summary.json", "setup/design.json", "setup/scenario.toml", "half the trace"]
)
def test_an_incomplete_folder_gives_what_there_is(page, damage):
    plants.run(steps=100).save("out")
    if damage == "half the trace":
        Path("out/trace.csv").write_bytes(Path("out/trace.csv").read_bytes()[:10_000])
    else:
        Path("out", damage).unlink()
    show(page, "out")
    assert "incomplete" in page.inner_text("#notices")
    assert page.text_content("#verdict.doubtful") == "No violation on record"
    assert len(drawn(page, "history", "true state", "y")[0]) > 20


def test_a_folder_that_is_no_run_is_bad_input(tmp_path):
    assert "not a run's folder" in said("report", tmp_path, status=2)


@pytest.mark.slow
def test_the_figures_come_in_each_format():
    plants.run("tanks").save("out")
    said("report", "out", "--figures=pdf", "--figures=svg", "--figures=png")
    for suffix, start in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        for name in ("states", "inputs", "plane"):
            assert Path(f"out/figures/{name}.{suffix}").read_bytes().startswith(start)


def test_the_plots_keep_their_height_and_follow_the_width_of_the_window(page):
    for mode in ("full", "none"):
        plants.run(steps=70, defence__mode=mode).save(mode)
    show(page, "full", "none")
    assert_plots_follow_the_window(page, ["history", "plane", "overlay"])


def test_the_state_that_fails_is_shown_first(page):
    limits = [[-4, 4]] * 4
    run = safetrack.run(
        safetrack.make_scenario(
            system=(0.9 * np.eye(4), np.eye(4)),
            limits={"x": limits, "u": [[-1, 1]] * 4, "w": [[-1e-3, 1e-3]] * 4},
            data={"trajectories": 12},
            plant={"x0": [0] * 4},
            defence={"mode": "none", "equilibria": 1},
            attack=[plants.attack("bias", "actuation", 25, value=[0, 0, 0, 9])],
            reference=[{"start": 0, "value": [0, 0, 0, 0]}, {"start": 2, "value": [0, 0, 3, 0]}],
            steps=35,
        )
    )
    assert (np.abs(run.trace.x).max(axis=0) > 4).tolist() == [False, False, False, True]
    assert telling_pair(4, run.scenario, run.design, None) == (0, 2)  # as on the live page, at first
    run.save("out")
    show(page, "out")
    assert (page.input_value("#first"), page.input_value("#second")) == ("2", "3")
    assert drawn(page, "history", "true state", "y")[1] == pytest.approx(run.trace.x[:, 3], rel=1e-6)


def test_a_score_that_is_cut_off_is_marked(page):
    run = plants.run(steps=70, defence__detector="chi2", defence__threshold=20)
    over = run.trace.k[run.trace.score > 60].tolist()
    marks = [line for panel in run.plot().axes for line in panel.lines if "off the scale" in line.get_label()]
    assert marks[0].get_xdata().tolist() == over != []
    assert marks[0].get_label().endswith(f"{np.nanmax(run.trace.score):.3g}")
    run.save("out")
    show(page, "out")
    assert drawn(page, "history", "score off the scale", "x") == [over]
    assert "preview" not in page.inner_text(".intro")


def test_the_page_says_that_there_is_a_preview(page):
    plants.run("blackout", steps=220).save("out")
    show(page, "out")
    assert "preview: the reference for the next 300 steps" in page.inner_text(".intro")
    assert "in the preview" in page.inner_text("#story")
