"""`--in-process`: the nodes wired to each other directly, with the same bytes passing between them."""

import time
from contextlib import ExitStack, closing, nullcontext
from functools import partial
from pathlib import Path

from attacker_proxy.capture import capturing_in
from attacker_proxy.relay import Relay, Scripts
from controller_node.node import ControllerNode
from controller_node.tracking.stations import station_trackers
from plant_node.node import PlantNode
from plant_node.physics.coupled import DirectLine, Physics, StationPlant
from plant_node.timetable import Timetable, may_catch_up
from safetrack.running.launcher import Progress
from safetrack.running.records import Records
from safetrack.running.wiring import Wiring, station_folder
from safetrack_common.errors import NodeError
from safetrack_common.node import objects
from safetrack_common.node.operator import OperatorInbox
from safetrack_common.node.records import NOTHING
from safetrack_common.node.settings import PhysicsSettings, PlantSettings
from safetrack_common.node.signal_guard import SignalGuard


class Rows(list[bytes]):
    """A node's record in memory."""

    write = list.append


class Loop(ExitStack):
    """Each step is `measure`, `deliver`, then `finish`. Each list has an entry for each link."""

    def __init__(self, wiring: Wiring, twin: str | None = None) -> None:
        """Makes the proxy and the controller. No plant is touched before `start`.

        `twin` is a second name for an object that one of the two holds. `in_proxy` or `in_controller` is
        then that node's copy of it.
        """
        super().__init__()
        self._wiring, links = wiring, list(wiring.links.values())
        self.written = [(Rows(), Rows(), Rows()) for _ in links]  # by plant, proxy and controller
        self._physics: Physics | None = None
        scripts: Scripts = {}
        capture = self.enter_context(capturing_in(wiring.capture, wiring.first.proxy.network.realtime))
        with objects.one_copy():
            self.relays = [
                Relay(each.settings.proxy, rows[1], scripts, capture)
                for each, rows in zip(links, self.written, strict=True)
            ]
            self.in_proxy = twin and objects.fresh_copy(twin)
        with objects.one_copy():
            self.in_controller = twin and objects.fresh_copy(twin)
            trackers = station_trackers(wiring.hub, [each.design for each in links])
            self.controllers = [
                ControllerNode(each.settings.controller, each.design, each.key, rows[2], tracker)
                for each, rows, tracker in zip(links, self.written, trackers, strict=True)
            ]

    def start(self) -> None:
        if self._wiring.physics is not None:
            with objects.one_copy():
                self._physics = self.enter_context(closing(Physics(self._wiring.physics)))
        self.plants = []
        for index, each in enumerate(self._wiring.links.values()):
            share = StationPlant(DirectLine(self._physics, index)) if self._physics else None
            with objects.one_copy():
                plant = PlantNode(each.settings.plant, each.design, each.key, self.written[index][0], share)
            self.plants.append(self.enter_context(closing(plant)))
            shake_hands(plant, self.controllers[index])
        self.step = 0

    def measure(self) -> None:
        if self._physics:
            self._physics.measure()
        self.reports = [plant.report() for plant in self.plants]

    def deliver(self) -> None:
        """Takes the plants' reports through the proxy."""
        passing = zip(self.relays, self.reports, strict=True)
        self.arrived = [relay.forward("measurement", self.step, [report]) for relay, report in passing]

    def finish(self, began: float = NOTHING) -> list[bytes]:
        """The controller answers through the proxy, and the plant moves. Returns the answers as they were sent."""
        for controller, arrived in zip(self.controllers, self.arrived, strict=True):
            controller.observe(self.step, arrived)
        answers = [controller.decide() for controller in self.controllers]
        for plant, relay, answer in zip(self.plants, self.relays, answers, strict=True):
            for payload in relay.forward("actuation", self.step, [answer]):
                plant.receive(payload)
            plant.advance(began)
        if self._physics:
            self._physics.advance()
        self.step += 1
        return answers

    def records(self, failure: str | None = None, interrupted: bool = False) -> list[Records]:
        return [
            Records(b"".join(plant), b"".join(proxy), b"".join(controller), failure, False, interrupted)
            for plant, proxy, controller in self.written
        ]


def run_in_process(
    wiring: Wiring, progress: Progress | None = None, workspace: Path | None = None
) -> list[Records]:
    """Returns the records of each link. An operator's set-points come by way of the `workspace`."""
    settings, failure, interrupted = wiring.physics or wiring.first.plant, None, False
    loop, signal_guard = Loop(wiring), SignalGuard(settings.network.realtime)
    if workspace is not None:
        for controller, (name, link) in zip(loop.controllers, wiring.links.items(), strict=True):
            folder = station_folder(workspace, name) / "controller"
            controller.operator = OperatorInbox(workspace, folder, name, len(link.design.measured))
    try:
        with signal_guard if settings.period or not settings.plant.is_simulated else nullcontext(), loop:
            report = progress and (lambda done: signal_guard.do(partial(progress, done)))
            try:
                loop.start()
                _play(loop, settings, report)
            finally:
                signal_guard.begin_closing()
    except NodeError as error:
        failure = str(error)
    except KeyboardInterrupt:
        interrupted = True
    return loop.records(failure, interrupted)


def shake_hands(plant: PlantNode, controller: ControllerNode) -> None:
    greeting: bytes | None = controller.session.greeting()
    while greeting and (reply := plant.session.greet(greeting)):
        greeting = controller.session.greet(reply)


def _play(loop: Loop, settings: PlantSettings | PhysicsSettings, progress: Progress | None) -> None:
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
