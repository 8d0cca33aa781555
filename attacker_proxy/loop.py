"""Puts each link's relay between two sockets."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import zmq

from attacker_proxy.live_commands import LiveCommands
from attacker_proxy.port import Port
from attacker_proxy.relay import Relay
from safetrack_common.network import wire
from safetrack_common.network.link import IDLE, patience
from safetrack_common.network.wire import Frame
from safetrack_common.node.settings import ProxySettings
from safetrack_common.scenario.table import Channel


@dataclass(frozen=True)
class Tap:
    """The proxy's hold on one link."""

    relay: Relay
    commands: LiveCommands
    plant: Port
    controller: Port

    def other(self, source: Port) -> Port:
        return self.controller if source is self.plant else self.plant

    def pass_on(self, source: Port, tick: int, frame: Frame, raw: bytes) -> None:
        """One frame for each that comes, empty if need be, so that lockstep never waits on a clock."""
        passed = self.relay.forward(self._channel_from(source), tick, frame.payloads, raw)
        self.other(source).send(raw if passed == frame.payloads else wire.encode(Frame(tick, passed)))

    def pass_greeting(self, source: Port, raw: bytes) -> None:
        if self.relay.capture:
            self.relay.capture.greeting(self._channel_from(source), raw)
        self.other(source).greet(raw)

    def _channel_from(self, source: Port) -> Channel:
        return "measurement" if source is self.plant else "actuation"


def serve(taps: Sequence[Tap], settings: ProxySettings) -> None:
    """In lockstep the links take their turns in order, so that a script which spans them repeats."""
    ends: dict[Any, tuple[int, Port]] = {
        port.socket: (link, port) for link, tap in enumerate(taps) for port in (tap.plant, tap.controller)
    }
    sockets = [(socket, zmq.POLLIN) for socket in ends]
    last_step, realtime, ending = settings.steps - 1, settings.network.realtime, False
    waiting: dict[int, tuple[Port, int, Frame, bytes]] = {}  # by link
    next_up: list[tuple[int, Port]] = []  # in lockstep we know who speaks next, and need not ask all
    while not (
        ending and time.monotonic() - max(tap.plant.heard for tap in taps) > patience(settings.network)
    ):
        ready = next_up or [ends[socket] for socket, _ in zmq.zmq_poll(sockets, int(IDLE * 1000))]
        next_up = []
        for link, source in ready:
            if (received := source.receive()) is None:
                continue
            frame, raw = received
            if frame.tick is None:
                taps[link].pass_greeting(source, raw)
                continue
            waiting[link] = source, frame.tick, frame, raw
            if not realtime and len(waiting) < len(taps):
                continue
            for each in sorted(waiting):
                tap, (sender, tick, frame, raw) = taps[each], waiting.pop(each)
                if settings.watched and sender is tap.plant:  # the first link keeps the page's speed for all
                    (tap.commands.obey if realtime or each else tap.commands.hold)(tick)
                tap.pass_on(sender, tick, frame, raw)
                if not realtime:
                    next_up.append((each, tap.other(sender)))
            if tick == last_step:
                if sender is tap.controller and not realtime:
                    for tap in taps:
                        tap.plant.wait_for_departure()
                    return
                ending = ending or sender is tap.plant
