"""Who may import whom."""

import ast
import subprocess
import sys

import pytest

from support.processes import PROJECT

OURS = {"common", "plant_node", "controller_node", "attacker_proxy", "safetrack"}


def imports_of(folder):
    trees = [ast.parse(path.read_text()) for path in (PROJECT / "src" / folder).rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    return names | {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("common", ("common",)),
        ("plant_node", ("common", "plant_node")),
        ("controller_node", ("common", "controller_node")),
        ("attacker_proxy", ("common", "attacker_proxy")),
        ("safetrack/offline", ("common", "safetrack.offline")),
        ("safetrack/checking", ("common.errors", "safetrack.checking")),
    ],
)
def test_each_part_imports_only_what_it_may_know(folder, allowed):
    names = imports_of(folder)
    assert "numpy" in names
    assert [name for name in names if name.split(".")[0] in OURS and not name.startswith(allowed)] == []
    assert not names & {"pickle", "marshal", "shelve"}


@pytest.mark.parametrize("node", ["plant_node", "controller_node", "attacker_proxy"])
def test_a_node_loads_no_offline_solver(node):
    code = f"import sys, {node}.__main__; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "zmq" in loaded
    assert not {"cvxpy", "scipy", "highspy", "safetrack"} & set(loaded)
