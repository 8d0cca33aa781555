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
from support.pages import assert_plots_follow_the_window
from support.processes import said

HOSTILE = '</script><img src=x onerror="window.hacked=1"><b>$\\x$ & @@DATA@@'


def show(page, *folders):
    path = said("report", *folders).rpartition("Report: ")[2].strip()
    page.goto(Path(path).as_uri())
    page.wait_for_selector("body[data-drawn]")


def go_to(page, step):
    page.fill("#slider", str(step))
    page.wait_for_selector(f'body[data-drawn="{step}"]')


def drawn(page, plot, name, part):
    """The values of each trace with this name."""
    return page.evaluate(
        "([id, name, part]) => byId(id).data.filter(t => t.name === name).map(t => t[part])",
        [plot, name, part],
    )


def test_the_slider_moves_every_view(page):
    run = plants.run("gauntlet")
    run.save("out")
    show(page, "out")
    for step, headline, channel, in_control in [
        (10, "All is normal", [], "controller"),
        (30, "Alarm: steering by prediction", ["measurement"], "controller"),
        (350, "The emergency controller has taken over", ["actuation"], "plant"),
    ]:
        go_to(page, step)
        assert page.inner_text("#headline") == headline
        assert page.eval_on_selector_all(".channel.attacked", "all => all.map(each => each.id)") == channel
        assert page.locator(f"#{in_control} .control").is_visible()
        assert drawn(page, "plane", "true state", "x")[-1] == pytest.approx([run.trace.x[step, 0]], rel=1e-6)
    assert drawn(page, "history", "true state", "y")[1] == pytest.approx(run.trace.x[:, 1], rel=1e-6)
    assert f"{run.summary['tracking_error']:.4g}" in page.inner_text("#summary")
    assert "numpy" in page.inner_text("#versions")
    assert 'kind = "freeze"' in page.text_content("#scenario")
    page.click("#next")
    page.wait_for_selector('body[data-drawn="356"]')


def test_a_click_goes_to_a_step_and_a_drag_zooms(page):
    plants.run().save("out")
    show(page, "out")
    bar = page.locator("#history .bars path").first.bounding_box()
    left, right, middle = bar["x"], bar["x"] + bar["width"], bar["y"] + bar["height"] / 2
    page.mouse.move(left + 5, middle)
    page.wait_for_selector("#history .hovertext", state="attached")
    page.mouse.click(left + 5, middle)
    page.wait_for_selector('body[data-drawn="60"]')
    page.mouse.move(left, middle)
    page.mouse.down()
    page.mouse.move(right, middle, steps=5)
    page.mouse.up()
    page.wait_for_function("() => byId('history').data.find(t => t.name === 'true state').x.length < 60")
    assert page.evaluate("view.zoom") == pytest.approx([60, 111], abs=2)


def test_the_user_picks_the_pair_of_states(page):
    run = plants.run("rod")
    run.save("out")
    show(page, "out")
    page.select_option("#first", "11")
    go_to(page, 150)
    assert drawn(page, "plane", "true state", "x")[-1] == pytest.approx([run.trace.x[150, 11]], rel=1e-6)
    assert page.text_content("#plane .xtitle") == "x12"


def test_one_state_and_a_narrow_screen(page):
    plants.run("oven", attack=[plants.attack("bias", "measurement", 50, 60, value=[9])]).save("out")
    page.set_viewport_size({"width": 360, "height": 700})
    show(page, "out")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.text_content("#plane .ytitle") == "Step"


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


def test_several_folders_are_compared(page):
    modes = ["full", "emergency-only", "none"]
    for mode in modes:
        plants.run("siege", defence__mode=mode).save(mode)
    show(page, *modes)
    assert page.locator("#figures th").all_inner_texts() == ["", *modes]
    assert min(drawn(page, "overlay", "none", "y")[0]) < -10 < min(drawn(page, "overlay", "full", "y")[0])
    assert page.inner_text("#verdict") == "No limit violated"
    page.select_option("#run", "2")
    page.wait_for_selector("#verdict:has-text('Limits violated at')")


def test_names_and_labels_are_text(page):
    plants.run(name=HOSTILE, labels__states=["<b>T</b> $x$", HOSTILE], steps=20).save("<i>a")
    shutil.copytree("<i>a", "b")
    show(page, "<i>a", "b", "--out=r.html")
    assert page.inner_text("#name") == HOSTILE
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
    assert page.text_content("#verdict") == "No violation on record"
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
    page.evaluate("view.show({...view.run, pair: [0, 2]}, view.steps); view.followViolation(0)")
    assert (page.input_value("#second"), page.evaluate("view.pair")) == ("3", [0, 3])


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
