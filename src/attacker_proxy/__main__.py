"""`python -m attacker_proxy`: the attacker as a program of its own."""

import argparse
import logging
import os

import zmq

from attacker_proxy.console import Console
from attacker_proxy.loop import serve
from attacker_proxy.port import Port
from attacker_proxy.relay import Relay
from common.briefs import ProxyBrief, read_brief
from common.link import patience
from common.node import CONTROLLER_SIDE, PLANT_SIDE, absolute, node_parser, run_node
from common.records import RecordFile

log = logging.getLogger("safetrack")


def _main(arguments: argparse.Namespace) -> None:
    brief = read_brief(arguments.folder, ProxyBrief)
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        plant = Port(context, "plant", arguments.plant_side, patience(brief.network))
        controller = Port(context, "controller", arguments.controller_side, patience(brief.network))
        log.info(
            "listening for the plant on %s and the controller on %s", plant.endpoint, controller.endpoint
        )
        if arguments.managed:
            print(plant.endpoint, controller.endpoint, flush=True)
            os.dup2(2, 1)  # from here on, what a script prints is for the user
        relay = Relay(brief, RecordFile(arguments.folder))
        console = Console(relay, arguments.folder, brief)
        for script in arguments.script:
            console.add_script(script)
        serve(relay, console, plant, controller, brief)
        log.info("finished")
    finally:
        context.destroy()


if __name__ == "__main__":
    parser = node_parser("attacker_proxy", "The attacker's proxy between plant and controller.")
    for side, default in (("plant", PLANT_SIDE), ("controller", CONTROLLER_SIDE)):
        text = f"where to listen for the {side} (default: {default})"
        parser.add_argument(f"--{side}-side", default=default, metavar="ENDPOINT", help=text)
    parser.add_argument(
        "--script", type=absolute, action="append", default=[], metavar="FILE", help="an attack script"
    )
    run_node("proxy", parser, _main)
