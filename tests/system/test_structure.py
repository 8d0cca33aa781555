"""Who may import whom."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.processes import PROJECT, cli, script, summary_in

NODES = ["plant_node", "controller_node", "attacker_proxy"]
OURS = {"safetrack_common", "safetrack", *NODES}
IN_ORDER = [
    "scenarios",
    "logs",
    "geometry",
    "identification",
    "synthesis",
    "checking",
    "running",
    "recording",
    "preparing",
    "results",
    "viewing",
    "campaigns",
]
SHARED = [f"safetrack_common.{name}" for name in ("errors", "files", "text", "tolerances", "randomness")]


def imports_in(files):
    trees = [ast.parse(path.read_text()) for path in files]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    assert nodes
    froms = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    assert not any(node.level for node in froms)
    names = {f"{node.module}.{alias.name}" for node in froms for alias in node.names}
    return names | {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}


def rules():
    for node in NODES:
        yield node, ["safetrack_common", node]
    parts = ["sets", "estimators", "scenario", "network", "node"]
    for place, part in enumerate(parts, 1):
        yield (
            f"common/safetrack_common/{part}",
            SHARED + [f"safetrack_common.{each}" for each in parts[:place]],
        )
    for place, part in enumerate(IN_ORDER, 1):
        nodes = NODES if place > IN_ORDER.index("running") else []
        before = [f"safetrack.{each}" for each in IN_ORDER[:place]]
        yield f"safetrack/{part}", ["safetrack_common", *nodes, *before]
    yield "common", ["safetrack_common"]
    yield "safetrack/checking", ["safetrack_common.errors", "safetrack.checking"]


@pytest.mark.parametrize(("folder", "allowed"), list(rules()))
def test_each_part_imports_only_what_it_may_know(folder, allowed):
    names, prefixes = imports_in((PROJECT / folder).rglob("*.py")), tuple(f"{each}." for each in allowed)
    assert [name for name in names if name.split(".")[0] in OURS and not name.startswith(prefixes)] == []


def test_one_file_alone_unpickles_and_it_reads_no_file_or_socket():
    files = [path for folder in ("common", "safetrack", *NODES) for path in (PROJECT / folder).rglob("*.py")]
    packages = {path: {name.split(".")[0] for name in imports_in([path])} for path in files}
    picklers = {"pickle", "_pickle", "cloudpickle", "dill", "marshal", "shelve"}
    objects = PROJECT / "common/safetrack_common/node/objects.py"
    assert [path for path in files if packages[path] & picklers] == [objects]
    assert not packages[objects] & {"pathlib", "socket", "zmq"}
    assert "open(" not in objects.read_text()
    uses = [
        line.strip()
        for path in files
        for line in path.read_text().splitlines()
        if re.search(r"objects\.(accept|learn|_kept)|objects import|allow_pickle=[^F]|recv_pyobj", line)
    ]
    assert uses == ["objects.accept(self._parent_pipe.next_part())", "objects.learn(parcel)"]


def test_no_ring_of_imports_even_inside_functions():
    modules = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for root, packages in ((PROJECT, ["safetrack", *NODES]), (PROJECT / "common", ["safetrack_common"]))
        for package in packages
        for path in (root / package).rglob("*.py")
    }
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports_in([path])}
        & modules.keys()
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules) > 300


def test_every_folder_has_its_place_in_the_order():
    folders = {path.parent.name for path in (PROJECT / "safetrack").glob("*/__init__.py")}
    assert folders == {*IN_ORDER, "api", "commands"}


@pytest.mark.parametrize("own", ["common.py", "common/__init__.py"])
def test_a_users_own_common_is_theirs(own):
    Path(own).parent.mkdir(exist_ok=True)
    Path(own).write_text("STEP = 3")
    script(
        "s.py", "import common\ndef actuation(message):\n    if message.step == common.STEP: message.drop()"
    )
    cli("run", "--script=s.py", "--set=steps=9", "--set=attack=[]", "--out=out")
    assert summary_in("out")["attacks"][0]["start"] == 3


@pytest.mark.parametrize("node", NODES)
def test_a_node_loads_no_offline_solver(node):
    code = f"import sys, {node}.__main__; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "zmq" in loaded
    assert not {"cvxpy", "scipy", "highspy", "safetrack"} & set(loaded)


def test_the_pytest_plugin_costs_other_projects_nothing():
    code = "import sys, safetrack.testing; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "zmq", "safetrack_common"} & set(loaded)
