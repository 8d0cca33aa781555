"""`--in-process`: the three nodes wired to each other directly, with the same bytes passing between them."""

import time
from contextlib import closing, nullcontext
from functools import partial
from io import BytesIO

from attacker_proxy.relay import Relay
from controller_node.node import ControllerNode
from plant_node.node import PlantNode
from plant_node.timetable import Timetable, may_catch_up
from safetrack.running.launcher import Progress
from safetrack.running.records import Records
from safetrack.running.settings import RunSettings
from safetrack_common.errors import NodeError
from safetrack_common.node import objects
from safetrack_common.node.records import NOTHING
from safetrack_common.node.settings import PlantSettings
from safetrack_common.node.signal_guard import SignalGuard
from safetrack_common.sets.design import Design


class Loop:
    """Each step is `measure`, `deliver`, then `finish`."""

    def __init__(self, plant: PlantNode, relay: Relay, controller: ControllerNode) -> None:
        self.plant, self._relay, self.controller = plant, relay, controller
        shake_hands(plant, controller)

    def measure(self) -> None:
        self.report = self.plant.report()

    def deliver(self) -> None:
        """Takes the plant's report through the proxy."""
        self.arrived = self._relay.forward("measurement", self.plant.step, [self.report])

    def finish(self, began: float = NOTHING) -> bytes:
        """The controller answers through the proxy, and the plant moves. Returns the answer as it was sent."""
        plant = self.plant
        answer = self.controller.answer(plant.step, self.arrived)
        for payload in self._relay.forward("actuation", plant.step, [answer]):
            plant.receive(payload)
        plant.advance(began)
        return answer


def run_in_process(
    settings: RunSettings, design: Design, key: bytes | None, progress: Progress | None = None
) -> Records:
    of_plant, of_proxy, of_controller = BytesIO(), BytesIO(), BytesIO()
    failure, interrupted = None, False
    try:
        with objects.one_copy():
            relay = Relay(settings.proxy, of_proxy)
        with objects.one_copy():
            controller = ControllerNode(settings.controller, design, key, of_controller)
        signal_guard = SignalGuard(settings.plant.network.realtime)
        with (
            signal_guard if settings.plant.period or not settings.plant.plant.is_simulated else nullcontext(),
            objects.one_copy(),
            closing(PlantNode(settings.plant, design, key, of_plant)) as plant,
        ):
            report = progress and (lambda done: signal_guard.do(partial(progress, done)))
            try:
                _play(Loop(plant, relay, controller), settings.plant, report)
            finally:
                signal_guard.begin_closing()
    except NodeError as error:
        failure = str(error)
    except KeyboardInterrupt:
        interrupted = True
    return Records(
        of_plant.getvalue(), of_proxy.getvalue(), of_controller.getvalue(), failure, False, interrupted
    )


def shake_hands(plant: PlantNode, controller: ControllerNode) -> None:
    greeting: bytes | None = controller.session.greeting()
    while greeting and (reply := plant.session.greet(greeting)):
        greeting = controller.session.greet(reply)


def _play(loop: Loop, settings: PlantSettings, progress: Progress | None) -> None:
    steps, period, began = settings.steps, settings.period, NOTHING
    timetable = Timetable(period, may_catch_up(settings.plant))
    for step in range(steps):
        if period:
            time.sleep(max(0.0, timetable.until(step)))
            began = timetable.begin(step)
        loop.measure()
        loop.deliver()
        loop.finish(began)
        if progress and (period or step % 64 == 0 or step == steps - 1):
            progress(step + 1)
