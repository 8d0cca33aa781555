"""What the pages say at each step of a run, checked against its trace."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from safetrack.viewing.design_verdict import design_verdict
from safetrack.viewing.payload import forged_inputs
from safetrack.viewing.reach import Reach
from support import plants
from support.pages import go_to, in_control, show

ATTACKS = [
    plants.attack("push", None, 20, 60, value=[1, 1]),
    plants.attack("drop", "actuation", 80, 120),
    plants.attack("bias", "measurement", 140, 141, value=[5, 5]),
    plants.attack("bias", "measurement", 142, 190, value=[1e-6, 0]),
    plants.attack("bias", "actuation", 200, 230, value=[-50, 50]),
]


def stories(page, **overrides):
    """A run under those attacks, and each step's headline and text. It checks who is said to be in control."""
    run = plants.run(steps=300, attack=ATTACKS, **overrides)
    run.save("out")
    show(page, "out")
    told = page.evaluate("Array.from({length: 300}, (_, k) => storyAt(view.station, k))")
    headlines, texts, chooser = (
        np.array([each[key] for each in told]) for key in ("headline", "text", "inControl")
    )
    trace = run.trace
    obeyed, as_sent = trace.plant_mode == "network", (trace.u_received == trace.u_sent).all(axis=1)
    assert chooser.tolist() == np.where(obeyed, np.where(as_sent, "controller", "attacker"), "plant").tolist()
    assert set(chooser) == {"controller", "attacker", "plant"}
    return run, headlines, texts


def test_with_the_papers_defence(page):
    run, headlines, texts = stories(page, defence__mode="emergency-only")
    go_to(page, 40)
    assert (in_control(page), page.text_content("#controller .state")) == (["attacker"], "handed over")
    assert page.inner_text("#headline") == "Alarm, but the attacker steers"
    in_terminal_set = texts[run.trace.emergency_level == 0]
    assert len(in_terminal_set) > 0
    assert all("may still move" in each and "at rest" not in each for each in in_terminal_set)
    assert headlines[190] == "Under attack, with no alarm"
    assert f"The last alarm was at step {np.flatnonzero(run.trace.alarm[:190])[-1]}." in texts[190]
    assert headlines[5] == "All is normal"


def test_with_no_defence(page):
    run, headlines, texts = stories(page, defence__mode="none")
    violations = np.flatnonzero(run.trace.violations(run.design)[0])
    assert "All is normal" not in headlines
    assert np.flatnonzero(headlines == "A limit is violated").tolist() == violations.tolist()
    assert texts[5].endswith(f"violated later, at step {violations[0]}.")
    assert texts[-1].endswith(f"last violated at step {violations[-1]}.")
    said = " ".join([*texts, page.inner_text("#views")]).lower()
    assert [
        word for word in ("verifier", "refuse", "emergency", "supervis", "hands over") if word in said
    ] == []
    assert "guarantees do not cover it" in page.inner_text("#trust")


def test_with_another_filter(page):
    run, headlines, texts = stories(page, defence__filter="barrier")
    filtered = headlines[run.trace.plant_mode == "filtered"]
    assert set(filtered) == {"The safety filter applies an input of its own"}
    assert "verifier" not in " ".join([*texts, page.inner_text("#views")])
    assert "guarantees do not cover this run" in page.inner_text("#trust")


def test_an_alarm_that_leaves_the_controller_tracking(page):
    run, headlines, texts = stories(page)
    tracking = (
        (run.trace.alarm == 1)
        & (run.trace.controller_mode == "tracking")
        & (run.trace.plant_mode == "network")
    )
    assert tracking.any()
    assert all(each.startswith("Alarm") for each in headlines[tracking])
    assert all("still believes its measurements" in each for each in texts[tracking])


def test_an_attack_that_leaves_the_input_as_it_was_does_not_steer():
    trace = plants.run(steps=30, attack=[plants.attack("bias", "actuation", 10, 19, value=[1e-9, 0])]).trace
    assert np.flatnonzero(forged_inputs(trace)).tolist() == list(range(10, 20))
    assert not forged_inputs(replace(trace, u_received=trace.u_sent)).any()
    with_no_proxy_record = replace(trace, actuation_attacked=np.full(30, np.nan))
    assert forged_inputs(with_no_proxy_record).sum() == 10


def test_a_reference_within_the_limits_can_be_out_of_reach():
    """A mass cannot stay in one place at a speed."""
    references = [
        {"start": 0, "value": [4, 0]},
        {"start": 9, "value": [1, 1.5]},
        {"start": 20, "value": [9, 0]},
    ]
    scenario = plants.scenario("double_integrator", reference=references, labels__states=["place", "speed"])
    design = plants.design("double_integrator")
    assert Reach(design).misses(np.array([[4, 0], [1, 1.5], [9, 0]])).tolist() == [False, True, True]
    assert Reach(design).nearest(np.array([1, 1.5])) == pytest.approx([1, 0], abs=0.05)
    said = design_verdict(design, scenario, scenario.state_names).out_of_reach
    assert said.startswith("The reference from step 9 is out of reach. So is one later reference.")
    assert said.endswith("has speed at 0.00 in place of 1.5.")


def test_a_design_in_doubt_says_why(page):
    run = plants.run(steps=5)
    facts = msgspec.structs.replace(run.design.facts, doubts=["The log is short.", "It is old."])
    doubted = replace(run, design=msgspec.structs.replace(run.design, facts=facts))
    page.goto(doubted.report().absolute().as_uri())
    page.wait_for_selector("#trust.grave:has-text('Design not to be trusted The log is short.')")
    assert "Also: It is old." in page.inner_text("#trust")
    assert "Trusted" not in page.inner_text("body")
