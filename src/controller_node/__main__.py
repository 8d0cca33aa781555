"""`python -m controller_node`: the controller as a program of its own."""

import argparse
from contextlib import closing

from common.briefs import DESIGN, ControllerBrief, read_brief
from common.design import load_design
from common.link import Link
from common.node import CONTROLLER_SIDE, endpoint_for, key_for, node_parser, run_node
from common.records import RecordFile, controller_row
from controller_node.loop import serve
from controller_node.node import ControllerNode


def _main(arguments: argparse.Namespace) -> None:
    brief = read_brief(arguments.folder, ControllerBrief)
    design = load_design(arguments.folder / DESIGN)
    record = RecordFile(arguments.folder, controller_row(len(design.states), len(design.inputs)))
    node = ControllerNode(brief, design, key_for(arguments, brief), record)
    with closing(Link(endpoint_for(arguments), brief.network)) as link:
        serve(node, link, brief)


if __name__ == "__main__":
    description = "The controller: tracker, detector and tracking supervisor."
    run_node("controller", node_parser("controller_node", description, CONTROLLER_SIDE), _main)
