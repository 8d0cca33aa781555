"""`python -m controller_node`: the controller as a program of its own."""

from contextlib import closing

from controller_node.loop import serve
from controller_node.node import ControllerNode
from controller_node.tracking.stations import station_trackers
from safetrack_common.network.link import Link
from safetrack_common.node.operator import OperatorInbox
from safetrack_common.node.process import CONTROLLER_SIDE, NodeProcess, endpoints_from, node_parser, run_node
from safetrack_common.node.records import controller_row
from safetrack_common.node.settings import (
    DESIGN,
    ControllerSettings,
    HubSettings,
    link_folders,
    read_settings,
)
from safetrack_common.sets.design import load_design


def _main(process: NodeProcess, own: ControllerSettings | HubSettings) -> None:
    folders, nodes = link_folders(process.folder, own), []
    designs = [load_design(folder / DESIGN) for folder in folders]
    trackers = station_trackers(own if isinstance(own, HubSettings) else None, designs)
    for folder, design, tracker in zip(folders, designs, trackers, strict=True):
        settings, record = (
            read_settings(folder, ControllerSettings),
            process.record(folder, controller_row(*design.sizes)),
        )
        nodes.append(
            (ControllerNode(settings, design, process.key(folder, settings), record, tracker), settings)
        )
    names = own.stations if isinstance(own, HubSettings) else [""]
    for (node, _), folder, name, design in zip(nodes, folders, names, designs, strict=True):
        node.operator = OperatorInbox(process.folder.parent, folder, name, len(design.measured))
    endpoints = endpoints_from(process.endpoint(process.arguments.proxy or CONTROLLER_SIDE), len(nodes))
    links = [process.enter_context(closing(Link(each, own.network))) for each in endpoints]
    serve([(node, link, settings) for (node, settings), link in zip(nodes, links, strict=True)])


if __name__ == "__main__":
    description = "The controller: tracker, detector and tracking supervisor."
    parser = node_parser("controller_node", description, CONTROLLER_SIDE)
    run_node("controller", parser, ControllerSettings | HubSettings, _main)
