"""`python -m plant_node`: the plant, a station, or the stations' physics, as a program of its own."""

import logging
from contextlib import ExitStack, closing
from functools import partial

import zmq

from plant_node.loop import resume, serve
from plant_node.node import PlantNode
from plant_node.physics.coupled import Physics, StationPlant
from plant_node.physics.sockets import PhysicsServer, SocketLine
from plant_node.resuming import can_resume, note_the_start, read_resumption
from safetrack_common.errors import InputError
from safetrack_common.files import LOCK, locked
from safetrack_common.network.link import Link
from safetrack_common.node.process import (
    FAILURE,
    PHYSICS_SIDE,
    PLANT_SIDE,
    NodeProcess,
    endpoints_from,
    node_parser,
    run_node,
)
from safetrack_common.node.records import plant_row
from safetrack_common.node.settings import DESIGN, PhysicsSettings, PlantSettings
from safetrack_common.sets.design import Design, load_design
from safetrack_common.sets.resting import rest_warning

log = logging.getLogger("safetrack")


def _main(process: NodeProcess, settings: PlantSettings | PhysicsSettings) -> None:
    if isinstance(settings, PhysicsSettings):
        if process.arguments.resume:
            raise InputError("--resume cannot go with stations. Collect the run, and prepare it again.")
        return _physics(process, settings)
    design, key = load_design(process.folder / DESIGN), process.key(process.folder, settings)
    if can_resume(settings) and not process.arguments.managed:
        _be_the_only_node(process)
    resumption = read_resumption(process.folder, settings, design) if process.arguments.resume else None
    record = process.record(process.folder, plant_row(*design.sizes))
    if record.size and resumption is None:
        remedy = "To go on with it, add --resume. Or else collect" if can_resume(settings) else "Collect"
        raise InputError(
            f"{record.path} holds an earlier run. {remedy} it, then run `safetrack prepare` again."
        )
    if process.arguments.resume:
        (process.folder / FAILURE).unlink(missing_ok=True)
    _warn_of_the_end(process, settings, design)
    after_the_device = process.enter_context(ExitStack())  # closing a socket can take a second
    line, index = None, settings.station.index if settings.station else 0
    if settings.station:
        line = SocketLine(process.endpoint(process.arguments.physics), index, settings.network)
        after_the_device.callback(line.close)
    node = process.enter_context(
        closing(PlantNode(settings, design, key, record, StationPlant(line) if line else None, resumption))
    )
    proxy = process.endpoint(process.arguments.proxy or endpoints_from(PLANT_SIDE, index + 1)[index])
    link = after_the_device.enter_context(closing(Link(proxy, settings.network)))
    if resumption:
        resume(node, link, settings, resumption)
    else:
        serve(node, link, settings, partial(note_the_start, process.folder))
    if line:
        line.read()  # the physics answers once it has the last input
    return None


def _be_the_only_node(process: NodeProcess) -> None:
    try:
        process.enter_context(locked(process.folder))
    except InputError as error:
        if not (process.folder / LOCK).exists():
            raise
        raise InputError(
            f"{process.folder}: its plant node is still running, and two must not write."
        ) from error


def _warn_of_the_end(process: NodeProcess, settings: PlantSettings, design: Design) -> None:
    """Now, and again at the end. The starter of a managed node says so itself."""
    plant = settings.plant
    if plant.rest is None or plant.is_simulated or process.arguments.managed:
        return
    if warning := rest_warning(design, plant.rest):
        log.warning("%s", warning)
        process.callback(log.warning, "%s", warning)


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
    parser.add_argument("--resume", action="store_true", help="goes on with a device's run after a crash")
    run_node("plant", parser, PlantSettings | PhysicsSettings, _main)
