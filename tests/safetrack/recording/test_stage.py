"""A stage of a recording, begun at the end of the bundled reactor's log."""

from itertools import islice, repeat

import numpy as np
import pytest

import safetrack
from plant_node.authority import Steers
from safetrack.logs.samples import Stretch
from safetrack.preparing.stage_design import stage_design
from safetrack.recording.logbook import Logbook
from safetrack.recording.stage import Stage
from safetrack.recording.widening import Widening
from safetrack_common.sets.evidence import Evidence

FULL_HEAT = np.ones(1)


@pytest.fixture
def reactor():
    """Its scenario, and a logbook that ends at the log's hottest reading."""
    scenario, design = safetrack.load_scenario("reactor"), safetrack.design("reactor")
    log = np.loadtxt(scenario.data.files[0], delimiter=",", skiprows=1)
    hottest = 600 + log[600:, 0].argmax()
    book = Logbook(design.measured, design.inputs, np.array([297.0]), ["T"], "limits.y")
    book.add(Stretch(log[:hottest, :1], log[:hottest, 1:]))
    book.read(log[hottest, :1], np.zeros(0), True)
    return scenario, book


def test_a_stage_that_begins_outside_its_safe_set_knows_that_no_guarantee_covers_it(reactor):
    scenario, book = reactor
    narrow = Evidence(np.array([[314.0, 325.0]]), np.array([[285.0, 310.0]]), binding=True)
    stage = Stage(stage_design(scenario, book.stretches(), narrow), book, np.ones((1, 2)))
    assert book.readings[-1][0] > 328
    assert next(stage.play(repeat(FULL_HEAT)))[0] < 297
    assert stage._step.authority.steers is Steers.RETREAT


def test_a_close_call_ends_the_stage_and_the_next_keeps_farther_in(reactor):
    scenario, book = reactor
    widening = Widening(book)
    aim = widening.plan(failures=0)
    stage, played = Stage(stage_design(scenario, book.stretches(), aim), book, widening.aim), []
    for applied in stage.play_for(50, repeat(FULL_HEAT)):
        played.append(applied)
        book.applied(applied)
        book.read(np.array([344.0]), np.zeros(0), True)
    assert len(played) == 2
    assert all(each[0] < 297 for each in islice(stage.play(repeat(FULL_HEAT)), 3))
    (said,) = (line for line in widening.review(stage) if line.startswith("Not taking T above"))
    assert "the model stops fitting there" in said
    assert widening.plan(failures=0).measured[0, 1] < aim.measured[0, 1] - 3
