"""A protocol is one file, and nothing outside its folder knows it."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from safetrack_common.scenario.drivers import DRIVERS
from support.oven import write_scenario
from support.processes import PROJECT, cli, rows_of


def test_a_protocol_is_one_file(monkeypatch):
    shutil.copytree(PROJECT / "plant_node", "copy/plant_node")
    Path("copy/plant_node/plants/files").mkdir()
    shutil.copy(PROJECT / "tests/support/toy_protocol.py", "copy/plant_node/plants/files/__init__.py")
    monkeypatch.setenv("PYTHONPATH", str(Path("copy").absolute()))
    Path("site").mkdir()
    Path("site/temperature").write_text("20")
    scenario, heater = Path(write_scenario("site")), Path("heater").absolute()
    keys = f"[plant.files]\noutputs = ['temperature']\ninputs = ['{heater}']\n"
    scenario.write_text(scenario.read_text().partition("[plant.modbus]")[0] + keys)

    assert "It reads [20.0]" in cli("probe", scenario)
    assert "a file that it writes" in cli(
        "run", scenario, '--set=plant.files.inputs=["temperature"]', status=2
    )
    assert "never excites plant.files unasked" in cli("run", scenario, "--set=data={}", status=2)
    assert not heater.exists()

    cli("run", scenario, "--set=steps=2", "--out=out")
    applied = [row["u1"] for row in rows_of("out/trace.csv")]
    assert heater.read_text().split() == [*applied, "0.0"]
    assert float(applied[0]) > 0


def test_no_code_outside_a_protocols_folder_names_it():
    names = "|".join(key.removeprefix("plant.") for key in DRIVERS)
    naming = []
    for folder in ("common", "safetrack", "plant_node", "controller_node", "attacker_proxy"):
        for path in (PROJECT / folder).rglob("*.py"):
            tree = ast.parse(path.read_text())
            for node in ast.walk(tree):
                if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                    node.value.value = ""  # a docstring may give one as an example
            if path.parents[1].name != "plants" and re.search(names, ast.unparse(tree), re.I):
                naming.append(path.relative_to(PROJECT).as_posix())
    assert naming == []


@pytest.mark.parametrize("node", ["controller_node", "attacker_proxy"])
def test_no_other_node_loads_a_drivers_library(node):
    code = f"import sys, {node}.__main__; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "safetrack_common.scenario.drivers" in loaded
    assert not {"pymodbus", "serial", "fmpy", "asyncua"} & set(loaded)
