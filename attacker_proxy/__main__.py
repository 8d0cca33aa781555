"""`python -m attacker_proxy`: the attacker as a program of its own."""

import argparse
import logging

import zmq

from attacker_proxy.capture import capturing_in
from attacker_proxy.live_commands import LiveCommands
from attacker_proxy.loop import Tap, serve
from attacker_proxy.port import Port
from attacker_proxy.relay import Relay, Scripts
from safetrack_common.network.link import patience
from safetrack_common.node.process import (
    CONTROLLER_SIDE,
    PLANT_SIDE,
    NodeProcess,
    absolute,
    endpoints_from,
    node_parser,
    run_node,
)
from safetrack_common.node.settings import HubSettings, ProxySettings, link_folders, read_settings

log = logging.getLogger("safetrack")


def _main(process: NodeProcess, own: ProxySettings | HubSettings) -> None:
    arguments, folders = process.arguments, link_folders(process.folder, own)
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    process.callback(context.destroy)

    def listen(name: str, first: str) -> list[Port]:
        return [
            Port(context, name, each, patience(own.network)) for each in endpoints_from(first, len(folders))
        ]

    plants, controllers = (
        listen("plant", arguments.plant_side),
        listen("controller", arguments.controller_side),
    )
    sides = [",".join(port.endpoint for port in ports) for ports in (plants, controllers)]
    process.announce(*sides)
    scripts: Scripts = {}
    capture = process.enter_context(capturing_in(arguments.capture, own.network.realtime))
    taps = []
    for folder, plant, controller in zip(folders, plants, controllers, strict=True):
        settings = read_settings(folder, ProxySettings)
        relay = Relay(settings, process.record(folder), scripts, capture)
        taps.append(Tap(relay, LiveCommands(relay, folder, settings), plant, controller))
        for script in arguments.script:
            taps[-1].commands.add_script(script)
    log.info("listening for the plant on %s and the controller on %s", *sides)
    serve(taps, settings)
    log.info("finished")


if __name__ == "__main__":
    parser = node_parser("attacker_proxy", "The attacker's proxy between plant and controller.")
    for side, default in (("plant", PLANT_SIDE), ("controller", CONTROLLER_SIDE)):
        text = (
            f"where to listen for the {side} (default: {default}). Each further link has the port two higher"
        )
        parser.add_argument(f"--{side}-side", default=default, metavar="ENDPOINT", help=text)
    parser.add_argument(
        "--script", type=absolute, action="append", default=[], metavar="FILE", help="an attack script"
    )
    parser.add_argument("--capture", type=absolute, help=argparse.SUPPRESS)  # for `safetrack run`
    run_node("proxy", parser, ProxySettings | HubSettings, _main)
