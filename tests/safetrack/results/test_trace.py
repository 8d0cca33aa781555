"""The joining of the nodes' records, where the controller's count of the steps is not the plant's."""

from io import BytesIO

import pytest

import safetrack
from controller_node.node import ControllerNode
from plant_node.node import PlantNode
from safetrack.preparing.readiness import made_ready
from safetrack.preparing.settings import split_scenario
from safetrack.results.trace import join
from safetrack.running.in_process import shake_hands
from support import plants

HELD_UP = range(10, 20)


def played(reaches_the_plant):
    """The controller answers the steps `HELD_UP` twice: blind, and then from their measurements."""
    scenario = plants.scenario(attack=[], steps=30)
    scenario, design = made_ready(scenario, safetrack.design(scenario))
    settings, records = split_scenario(scenario, design), (BytesIO(), BytesIO())
    plant = PlantNode(settings.plant, design, None, records[0])
    controller = ControllerNode(settings.controller, design, None, records[1])
    shake_hands(plant, controller)
    blind = {}
    for step in range(scenario.steps):
        if step == HELD_UP.start:
            blind = {ahead: controller.answer(ahead, []) for ahead in HELD_UP}
        informed = controller.answer(step, [plant.report()])
        answers = {"blind": blind.get(step), "informed": informed, "neither": None}
        if answer := answers[reaches_the_plant if step in HELD_UP else "informed"]:
            plant.receive(answer)
        plant.advance()
    return scenario, *(record.getvalue() for record in records)


@pytest.mark.parametrize("first", [None, 12])
@pytest.mark.parametrize(
    ("reaches_the_plant", "shown"), [("informed", "valid"), ("blind", "missing"), ("neither", "missing")]
)
def test_a_step_answered_twice_shows_the_answer_that_reached_the_plant(reaches_the_plant, shown, first):
    trace = join(*played(reaches_the_plant), [], first)
    twice = (trace.k >= HELD_UP.start) & (trace.k < HELD_UP.stop)
    assert set(trace.words("measurement_delivery")[twice]) == {shown}
    assert (trace.u_sent == trace.u_received)[twice].all() == (reaches_the_plant != "neither")
