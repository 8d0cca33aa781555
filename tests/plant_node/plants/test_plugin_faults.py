"""A plug-in loses steps by the same rule as a device."""

from pathlib import Path

import numpy as np
import pytest

import safetrack
from safetrack.scenarios.setup import write_scenario
from safetrack_common.errors import NodeError
from support.processes import rows_of, said, script

PLANT = """
import math
class Lag:
    def __init__(self, fault="", steps=()):
        self.fault, self.steps = fault, steps
    def reset(self, state, rng):
        self.x, self.k, self.rng = state, 0, rng
    def fails(self, fault):
        return self.fault == fault and self.k in self.steps
    def measure(self):
        if self.fails("timeout"): raise TimeoutError
        if self.fails("bug"): raise KeyError("x")
        return [math.nan] if self.fails("nan") else self.x
    def apply(self, u):
        lost = self.fails("write")
        if not lost: self.u = u
        self.x, self.k = 0.9 * self.x + 0.5 * self.u + self.rng.uniform(-0.01, 0.01), self.k + 1
        if lost: raise ConnectionError("unplugged")
    def close(self):
        open("left", "w").write(str(float(self.u[0])))
"""


def scenario(fault="", steps=(), **keys):
    plant = {"class": f"{script('lag.py', PLANT)}:Lag", "x0": [0], "rest": [0.125]}
    return safetrack.make_scenario(
        plant=plant | {"options": {"fault": fault, "steps": list(steps)}} | keys,
        limits={"x": [[-4, 4]], "u": [[-1, 1]], "w": [[-0.01, 0.01]]},
        reference=[2],
        steps=30,
    )


@pytest.fixture
def design(in_own_folder):
    return safetrack.design(scenario())


@pytest.mark.parametrize("fault", ["nan", "timeout", "write"])
def test_a_few_lost_steps_are_bridged_and_one_more_ends_at_rest(design, fault):
    run = safetrack.run(scenario(fault, [5, 10, 11, 12]), design)
    assert np.flatnonzero((run.trace.reading == "lost") | (run.trace.input_lost == 1)).tolist() == [
        5,
        10,
        11,
        12,
    ]
    assert (run.safe, run.summary["left_model_steps"]) == (True, 0)
    with pytest.raises(NodeError, match=r"plant.bridge = 1. The rest input \[0.125\] was written"):
        safetrack.run(scenario(fault, [10, 11], bridge=1), design)
    assert Path("left").read_text() == "0.125"


def test_the_rest_input_outlasts_a_lost_write(design):
    safetrack.run(scenario("write", [30]), design)
    assert Path("left").read_text() == "0.125"
    with pytest.raises(NodeError, match="THE REST INPUT WAS NOT WRITTEN"):
        safetrack.run(scenario("write", range(30, 40)), design)


def test_another_exception_is_no_lost_step(design):
    with pytest.raises(NodeError, match=r"lag.py, line \d+: KeyError"):
        safetrack.run(scenario("bug", [5]), design)


@pytest.mark.parametrize("fault", ["nan", "write"])
def test_a_lost_step_is_left_out_of_a_designs_data_and_splits_a_recording(fault):
    faulty = scenario(fault, [2])
    assert safetrack.design(faulty).nominal()[0] == pytest.approx(0.9, abs=0.01)
    write_scenario(Path("s.toml"), scenario(fault, [9]))
    said("record", "s.toml", "--steps=40", "--hold=3", "--span=0.3", "--out=log.csv")
    assert {row["trajectory"] for row in rows_of("log.csv")} == {"1", "2"}
