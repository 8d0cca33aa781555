"""Puts each link's controller node behind its socket, in lockstep or in real time."""

import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from controller_node.node import ControllerNode
from controller_node.step_follower import StepFollower
from safetrack_common.network.link import IDLE, QUEUE, Link, patience
from safetrack_common.network.wire import Frame
from safetrack_common.node.settings import ControllerSettings

log = logging.getLogger("safetrack")

_STRAGGLER = 0.25  # periods to wait for the next of a pile of frames


class _Inbox:
    """Receives the frames of the run, and sees to the handshake on the way."""

    def __init__(self, node: ControllerNode, link: Link) -> None:
        self._session, self._link = node.session, link
        self._greet_at = 0.0

    def receive(self, timeout: float = IDLE) -> Frame | None:
        if not self._session.confirmed and time.monotonic() >= self._greet_at:
            self._link.wait_until_connected()
            self._link.send(None, self._session.greeting())
            self._greet_at = time.monotonic() + IDLE
        frame = self._link.receive(timeout)
        if frame is None or frame.tick is not None:
            return frame
        for payload in frame.payloads:
            if reply := self._session.greet(payload):
                self._link.send(None, reply)
        return None


def serve(links: Sequence[tuple[ControllerNode, Link, ControllerSettings]]) -> None:
    log.info("waiting for the plant")
    (_run_realtime if links[0][2].network.realtime else _run_lockstep)(links)
    log.info("finished")


def _run_lockstep(links: Sequence[tuple[ControllerNode, Link, ControllerSettings]]) -> None:
    inboxes = [(node, _Inbox(node, link)) for node, link, _ in links]
    for step in range(links[0][2].steps):
        owing, frames = inboxes, {}
        while owing:  # no first frame comes before every link is greeted, so none may be waited for long
            for node, inbox in owing:
                if (frame := inbox.receive(IDLE if step else IDLE / len(links))) and frame.tick == step:
                    frames[node] = frame
            owing = [each for each in owing if each[0] not in frames]
        for node, _, _ in links:
            node.observe(step, frames[node].payloads)
        for node, link, _ in links:
            link.send(step, node.decide())


def _run_realtime(links: Sequence[tuple[ControllerNode, Link, ControllerSettings]]) -> None:
    """Each link has its own thread and its own count of the steps, so that what comes on one holds up no other."""
    stop = threading.Event()
    with ThreadPoolExecutor(len(links)) as threads:
        others = [threads.submit(_follow, *each, stop) for each in links[1:]]
        for each in others:
            each.add_done_callback(lambda done: stop.set() if done.exception() else None)
        try:
            _follow(*links[0], stop)
            for each in others:
                each.result()
        finally:
            stop.set()


def _follow(node: ControllerNode, link: Link, settings: ControllerSettings, stop: threading.Event) -> None:
    inbox = _Inbox(node, link)
    follower = StepFollower(settings.network.period, settings.steps, settings.network.auth)
    rejected: list[bytes] = []
    # A forged count could say that the run is over, so we also wait for the plant to fall silent.
    while not (
        stop.is_set() or (follower.finished and time.monotonic() - link.heard > patience(settings.network))
    ):
        frame = inbox.receive(follower.deadline - time.monotonic())
        if (step := follower.overslept(time.monotonic())) is not None:
            frame, rejected = _catch_up(node, inbox, follower, step, frame), []
        for payload in frame.payloads if frame else ():
            step = node.step_of(payload)
            if step is not None and follower.accepts(step, time.monotonic()):
                link.send(step, node.answer(step, [payload]))
                rejected = []
            else:
                rejected = [payload]
        if (missing := follower.overdue(time.monotonic(), frame.tick if frame else None)) is not None:
            link.send(missing, node.answer(missing, rejected))
            rejected = []


def _catch_up(
    node: ControllerNode, inbox: _Inbox, follower: StepFollower, first: int, frame: Frame | None
) -> Frame:
    """Reads what piled up while this process was held up. Returns what is left for the steps to come."""
    waiting: dict[int, bytes] = {}
    step: int | None = first
    while step is not None:
        for _ in range(QUEUE):  # a flood must not keep us here
            for payload in frame.payloads if frame else ():
                if (own := node.step_of(payload)) is not None and step <= own < step + QUEUE:
                    waiting.setdefault(own, payload)
            if step in waiting or (frame := inbox.receive(_STRAGGLER * follower.period)) is None:
                break
        node.overslept(step, [waiting.pop(step)] if step in waiting else [])
        last, frame, step = step, None, follower.overslept(time.monotonic())
    steps = f"step {first}" if first == last else f"steps {first} to {last}"
    log.warning("%s passed while the controller was held up", steps)
    return Frame(None, [waiting[own] for own in sorted(waiting)])
