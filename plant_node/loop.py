"""Puts the plant node behind a socket, in lockstep or in real time."""

import logging
import time
from collections.abc import Callable

from plant_node.node import PlantNode
from plant_node.resuming import Resumption
from plant_node.timetable import Timetable, may_catch_up
from safetrack_common.network.link import Link
from safetrack_common.network.wire import Frame
from safetrack_common.node.settings import PlantSettings

log = logging.getLogger("safetrack")

# Of a period, for which a station waits for its input. A blind answer comes after half, and the physics needs the rest.
_STATIONS_WAIT = 0.8


def serve(node: PlantNode, link: Link, settings: PlantSettings, on_start: Callable[[], None]) -> None:
    """`on_start` is called as the first step of a run in real time begins."""
    log.info("waiting for the controller")
    while not node.session.identity:
        _greet(node, link, link.receive())
    if settings.network.realtime and settings.station:
        _run_as_a_station(node, link, settings.steps, settings.network.period)
    elif settings.network.realtime:
        on_start()
        run_realtime(
            node, link, settings.steps, settings.network.period, catch_up=may_catch_up(settings.plant)
        )
    else:
        _run_lockstep(node, link, settings.steps)
    log.info("finished after %d steps", settings.steps)


def resume(node: PlantNode, link: Link, settings: PlantSettings, resumption: Resumption) -> None:
    """Goes on at the step that is due by now, or else at the last. The plant does not wait for the controller."""
    timetable = Timetable(settings.network.period, catch_up=False)
    due = timetable.resume(resumption.seconds_since_the_start, resumption.last_step, resumption.last_time)
    node.resume_at(min(due, settings.steps - 1))
    log.warning("resuming at step %d; the last step on record is %d", node.step, resumption.last_step)
    while (remaining := timetable.until(node.step)) > 0:
        _greet(node, link, link.receive(remaining))
    _keep_to(timetable, node, link, settings.steps)
    log.info("finished after %d steps", settings.steps)


def _greet(node: PlantNode, link: Link, frame: Frame | None) -> None:
    if frame is not None and frame.tick is None:
        for payload in frame.payloads:
            if reply := node.session.greet(payload):
                link.send(None, reply)


def _run_lockstep(node: PlantNode, link: Link, steps: int) -> None:
    for step in range(steps):
        link.send(step, node.report())
        while (frame := link.receive()) is None or frame.tick != step:
            _greet(node, link, frame)
        for payload in frame.payloads:
            node.receive(payload)
        node.advance()


def _run_as_a_station(node: PlantNode, link: Link, steps: int, period: float) -> None:
    """The physics keeps the time: a step begins when its reading comes."""
    start = None
    for step in range(steps):
        link.send(step, node.report())
        began = time.monotonic()
        start = start or began
        while node.step == step and (remaining := began + _STATIONS_WAIT * period - time.monotonic()) > 0:
            _listen(node, link, step, remaining, began - start)
        if node.step == step:
            node.advance(began - start)


def _listen(node: PlantNode, link: Link, step: int, timeout: float, began: float) -> None:
    """Waits for one frame. A valid input for this step is applied at once."""
    frame = link.receive(timeout)
    if frame is None or frame.tick is None:
        _greet(node, link, frame)
    elif node.step == step and any(node.receive(payload) for payload in frame.payloads):
        node.advance(began)


def run_realtime(
    node: PlantNode,
    link: Link,
    steps: int,
    period: float,
    clock: Callable[[], float] = time.monotonic,
    catch_up: bool = True,
) -> None:
    """Plays each step when its `Timetable` says.

    An input is applied as soon as it is here. If none is by the end of the period, the guard acts alone.
    """
    _keep_to(Timetable(period, catch_up, clock), node, link, steps)


def _keep_to(timetable: Timetable, node: PlantNode, link: Link, steps: int) -> None:
    for step in range(node.step, steps):
        began = timetable.begin(step)
        if not node.session.identity:
            link.send(None, node.session.greeting())
        link.send(step, node.report())
        while (remaining := timetable.until(step + 1)) > 0:
            _listen(node, link, step, remaining, began)
        if node.step == step:
            node.advance(began)
