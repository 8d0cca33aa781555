"""Puts the relay between two sockets."""

import time

import zmq

from attacker_proxy.console import Console
from attacker_proxy.port import Port
from attacker_proxy.relay import Relay
from common.briefs import ProxyBrief
from common.link import IDLE, patience
from common.scenario import Channel


def serve(relay: Relay, console: Console, plant: Port, controller: Port, brief: ProxyBrief) -> None:
    """Passes on one frame for each that comes, empty if need be, so that lockstep never waits on a clock."""
    routes: dict[object, tuple[Port, Port, Channel]] = {
        plant.socket: (plant, controller, "measurement"),
        controller.socket: (controller, plant, "actuation"),
    }
    watched = [(plant.socket, zmq.POLLIN), (controller.socket, zmq.POLLIN)]
    last_step, realtime, ending = brief.steps - 1, brief.network.realtime, False
    while not (ending and time.monotonic() - plant.heard > patience(brief.network)):
        for socket, _ in zmq.zmq_poll(watched, int(IDLE * 1000)):
            source, sink, channel = routes[socket]
            frame = source.receive()
            if frame is None:
                continue
            if frame.tick is not None:
                if brief.watched and source is plant:
                    console.obey(frame.tick)
                frame.payloads = relay.forward(channel, frame.tick, frame.payloads)
            sink.send(frame)
            if frame.tick == last_step:
                if source is controller and not realtime:
                    plant.see_off()
                    return
                ending = ending or source is plant
