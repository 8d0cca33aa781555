"""A plant and a controller as plain objects, with nothing between them."""

from io import BytesIO

import safetrack
from controller_node.node import ControllerNode
from plant_node.node import PlantNode
from safetrack.preparing.settings import split_scenario
from safetrack.running.in_process import shake_hands
from safetrack_common.node.records import controller_row, parse_rows, plant_row
from support import plants

KEY = bytes(range(32))


class Wired:
    def __init__(self, scenario, design, key=KEY, greet=True):
        self.scenario, self.design, self._records = scenario, design, (BytesIO(), BytesIO())
        self._settings, self._key = split_scenario(scenario, design), key if scenario.network.auth else None
        self.plant = PlantNode(self._settings.plant, design, self._key, self._records[0])
        self.restart_controller(greet)

    def restart_controller(self, greet=True):
        self.controller = ControllerNode(self._settings.controller, self.design, self._key, self._records[1])
        if greet:
            shake_hands(self.plant, self.controller)

    def step(self, to_controller=lambda payload: payload, to_plant=lambda payload: payload):
        """Returns the two genuine payloads."""
        measurement = self.plant.report()
        actuation = self.controller.answer(self.plant.step, [to_controller(measurement)])
        self.plant.receive(to_plant(actuation))
        self.plant.advance()
        return measurement, actuation

    def plant_rows(self):
        return parse_rows(self._records[0].getvalue(), plant_row(*self.scenario.sizes))

    def last_rows(self):
        row = controller_row(*self.scenario.sizes)
        return self.plant_rows()[-1], parse_rows(self._records[1].getvalue(), row)[-1]


class Pair(Wired):
    """Of the reactor."""

    def __init__(self, key=KEY, greet=True, **overrides):
        scenario = plants.scenario(network__auth=key is not None, **overrides)
        super().__init__(scenario, safetrack.design(scenario), key, greet)
