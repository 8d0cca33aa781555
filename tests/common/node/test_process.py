"""The flags and the exit status of a node."""

from pathlib import Path

from safetrack_common.node.process import FAILURE, node_parser
from support.processes import said, script


def test_the_released_name_of_the_parent_pipe_still_works():
    parser = node_parser("plant_node", "")
    assert parser.parse_args(["folder", "--tethered"]).parent_pipe
    assert not parser.parse_args(["folder"]).parent_pipe


def test_an_unforeseen_error_in_a_node_is_no_violated_limit(processes):
    said("prepare", "--out=nodes")
    program = """
import sys
from safetrack_common.node.process import node_parser, run_node
from safetrack_common.node.settings import PlantSettings

sys.argv[1:] = ["nodes/plant"]
run_node("plant", node_parser("plant_node", ""), PlantSettings, lambda *_: 1 / 0)
"""
    script("program.py", program)
    assert processes.module("program").finish() == 4
    assert "ZeroDivisionError" in Path("nodes/plant", FAILURE).read_text()
