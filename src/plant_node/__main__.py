"""`python -m plant_node`: the plant as a program of its own."""

import argparse
from contextlib import closing

from common.briefs import DESIGN, PlantBrief, read_brief
from common.design import load_design
from common.errors import InputError
from common.link import Link
from common.node import PLANT_SIDE, endpoint_for, key_for, node_parser, run_node
from common.records import RecordFile
from plant_node.loop import serve
from plant_node.node import PlantNode


def _main(arguments: argparse.Namespace) -> None:
    brief = read_brief(arguments.folder, PlantBrief)
    design = load_design(arguments.folder / DESIGN)
    key = key_for(arguments, brief)
    record = RecordFile(arguments.folder)
    if record.size:
        raise InputError(
            f"{record.path} holds an earlier run. Collect it, then run `safetrack prepare` again."
        )
    with (
        closing(PlantNode(brief, design, key, record)) as node,
        closing(Link(endpoint_for(arguments), brief.network)) as link,
    ):
        serve(node, link, brief)


if __name__ == "__main__":
    description = "The plant, with its safety verifier and emergency controller."
    run_node("plant", node_parser("plant_node", description, PLANT_SIDE), _main)
