"""`python -m plant_node`: the plant, a station, or the stations' physics, as a program of its own."""

from contextlib import ExitStack, closing

import zmq

from plant_node.loop import serve
from plant_node.node import PlantNode
from plant_node.physics.coupled import Physics, StationPlant
from plant_node.physics.sockets import PhysicsServer, SocketLine
from safetrack_common.errors import InputError
from safetrack_common.network.link import Link
from safetrack_common.node.process import (
    PHYSICS_SIDE,
    PLANT_SIDE,
    NodeProcess,
    endpoints_from,
    node_parser,
    run_node,
)
from safetrack_common.node.records import plant_row
from safetrack_common.node.settings import DESIGN, PhysicsSettings, PlantSettings
from safetrack_common.sets.design import load_design


def _main(process: NodeProcess, settings: PlantSettings | PhysicsSettings) -> None:
    if isinstance(settings, PhysicsSettings):
        return _physics(process, settings)
    design, key = load_design(process.folder / DESIGN), process.key(process.folder, settings)
    record = process.record(process.folder, plant_row(*design.sizes))
    if record.size:
        raise InputError(
            f"{record.path} holds an earlier run. Collect it, then run `safetrack prepare` again."
        )
    after_the_device = process.enter_context(ExitStack())  # closing a socket can take a second
    line, index = None, settings.station.index if settings.station else 0
    if settings.station:
        line = SocketLine(process.endpoint(process.arguments.physics), index, settings.network)
        after_the_device.callback(line.close)
    node = process.enter_context(
        closing(PlantNode(settings, design, key, record, StationPlant(line) if line else None))
    )
    proxy = process.endpoint(process.arguments.proxy or endpoints_from(PLANT_SIDE, index + 1)[index])
    serve(node, after_the_device.enter_context(closing(Link(proxy, settings.network))), settings)
    if line:
        line.read()  # the physics answers once it has the last input
    return None


def _physics(process: NodeProcess, settings: PhysicsSettings) -> None:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    process.callback(context.destroy)
    server = PhysicsServer(context, process.arguments.physics, settings)
    process.announce(server.endpoint)
    server.serve(process.enter_context(closing(Physics(settings))))


if __name__ == "__main__":
    parser = node_parser(
        "plant_node", "The plant, with its safety verifier and emergency controller.", PLANT_SIDE
    )
    text = f"with stations: where the physics listens (default: {PHYSICS_SIDE})"
    parser.add_argument("--physics", default=PHYSICS_SIDE, metavar="ENDPOINT", help=text)
    run_node("plant", parser, PlantSettings | PhysicsSettings, _main)
