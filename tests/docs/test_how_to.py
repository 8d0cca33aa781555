"""Every block of every how-to page runs, on the files that the page takes its reader to have.

A command is left out only by an entry of `NOT_RUN`, which gives the reason. Long ones are shortened by `SHORTER`.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from lessons import SCENARIO, follow, in_a_shell

from safetrack.cli import _safetrack
from support import oven
from support.manual import page
from support.oven_lines import OvenProcess
from support.processes import PROJECT, said

HOW_TO = sorted((PROJECT / "docs/how-to").glob("*.md"))

# A pattern for the start of a command, and why it is not run here. The options of safetrack's own are still checked.
NOT_RUN = {
    r"pip install": "the tests' own environment has every extra",
    r"python examples/(modbus|fmu)/demo.py": "it takes minutes; the page's own steps are run instead",
    r".*examples/tclab/": "test_examples.py closes the loop on that simulator, from a quicker log",
    r".*docker compose": "test_compose.py runs the services",
    r"dask |safetrack campaign --scheduler": "it needs a fixed port; the tests of campaigns use a free one",
    r"python -m |safetrack collect": "they need fixed ports; test_network.py uses free ones",
    r"safetrack setpoint": "it needs a run that is going on",
    r"wireshark|tshark|ipal-evaluate": "it is another project's program, which the tests do not install",
}

# A pattern for the start of a command, and the options that make it quick. The last of two options counts.
FEW_RUNS = "--seeds 1 --workers 1 --set steps=30"
SHORTER = {
    r"safetrack campaign.*--attacks": f"{FEW_RUNS} --attacks 1",
    r"safetrack campaign": FEW_RUNS,
    r"safetrack tau": f"{FEW_RUNS} --attacks 1",
    r"safetrack detectors": "--seeds 1 --workers 1 --attacks 1 --rates 0.1",
    r"safetrack search": "--runs 5 --set steps=10",
    r"safetrack record": "--steps 400",
    r"safetrack run.*--live": "--set steps=30 --set network.period=0.001",
    r"safetrack run.*# ends with status 1": "--in-process",
    r"safetrack run": "--set steps=30 --in-process",
}

LIMITS = """steps = 30
limits = { y = [[-1, 1]], u = [[-1, 1]] }
reference = [{ start = 0, value = [0.2] }]
"""


PLANT = "plant = { A = [[0.7]], B = [[0.25]], C = [[1]], v = [[-0.005, 0.005]], x0 = [0] }"


def a_log(seed):
    """A log of `PLANT`, under inputs that are held for ten steps."""
    rng = np.random.default_rng(seed)
    inputs, outputs = np.repeat(rng.uniform(-1, 1, 80), 10), np.zeros(800)
    for k in range(799):
        outputs[k + 1] = 0.7 * outputs[k] + 0.25 * inputs[k]
    return pd.DataFrame({"y1": outputs + rng.uniform(-0.005, 0.005, 800), "u1": inputs})


def write_the_readers_files(name):
    if name == "design-from-a-log":
        for seed, file in enumerate(["my_log.csv", "another_log.csv", "another_day.csv"]):
            a_log(seed).to_csv(file, index=False)
    elif name == "recording":
        SCENARIO.write_text(LIMITS + PLANT)
        a_log(0).to_excel("operator.xlsx", index=False)
    elif name == "detectors":
        lesson = re.search(r"`smoothed.py`:\n\n```python\n(.*?)```", page("write-an-attack"), re.S)
        Path("mine.py").write_text(lesson[1])
    elif name == "fmus":
        if not shutil.which("cc"):
            pytest.skip("there is no C compiler to build the FMU")
        subprocess.run([sys.executable, PROJECT / "examples/fmu/build.py", "stage.fmu"], check=True)
        SCENARIO.write_text(LIMITS.replace("-1, 1", "-10, 10") + "data.samples = 600")
    elif name == "disturbances":  # the page names a log, which stands for the plant
        SCENARIO.write_text(LIMITS)
    else:
        SCENARIO.write_text(LIMITS + PLANT)


def adapted(command):
    command = re.sub(r"\s+# (?!ends with status).*", "", command)
    if any(re.match(pattern, command) for pattern in NOT_RUN):
        if command.startswith("safetrack"):
            _, name, *arguments = shlex.split(command)
            subcommand = _safetrack.get_command(None, name)
            subcommand.make_parser(click.Context(subcommand)).parse_args(arguments)
        return ""
    command = re.sub(r"(--grid \S+)(\s+--grid \S+)+", r"\1", command)  # each further axis doubles the runs
    options = next((each for pattern, each in SHORTER.items() if re.match(pattern, command)), "")
    words, mark, comment = command.partition("  #")
    return f"{words} {options}{mark}{comment}"


def typed(command):
    """A plain command of safetrack's runs in this process, which saves a second of imports."""
    if re.match(r"safetrack (?!.*(--live|[>|&;]))", command):
        return said(*shlex.split(command, comments=True)[1:], status=int("ends with status 1" in command))
    return in_a_shell(command)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [each for each in HOW_TO if each.stem != "connect-a-device"], ids=lambda path: path.stem
)
def test_a_page_works_as_written(path):
    write_the_readers_files(path.stem)
    follow(path, adapted, typed)


def test_the_page_on_devices_works_on_a_simulated_oven(processes):
    device = OvenProcess(processes)
    oven.write_scenario()

    def at_the_oven(command):
        if re.match("safetrack (probe|watch|run)", command):
            shorter = ["--set=steps=4", f"--set=network.period={oven.PERIOD}"]
            return " ".join([command.replace("--live", ""), *device.settings, *shorter])
        if command.startswith("safetrack design"):  # the watch was too short to design from
            assert Path("first/log.csv").read_text().count("\n") > 1
            shutil.copy("oven.csv", "first/log.csv")
        return adapted(command)

    assert follow(PROJECT / "docs/how-to/connect-a-device.md", at_the_oven, typed) >= 5
    assert Path("runs/first/report.html").exists()


def test_a_command_that_is_not_run_must_still_have_known_options():
    with pytest.raises(click.NoSuchOption):
        adapted("safetrack collect runs/nodes --output runs/by-hand")
