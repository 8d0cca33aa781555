"""A plant node that is killed goes on with its device's run."""

import os

import numpy as np
import pytest

import safetrack
from safetrack_common.errors import NodeError
from safetrack_common.network.session import ControllerSession, PlantSession
from safetrack_common.network.wire import Actuation
from support.oven import LIMIT, write_scenario
from support.oven_lines import OvenProcess


def talk(plant, controller, payload, to_the_plant):
    """Returns every greeting that was sent."""
    sent = []
    while payload:
        sent.append(payload)
        payload, to_the_plant = (plant if to_the_plant else controller).greet(payload), not to_the_plant
    controller.confirmed = True
    return sent


def test_a_resumed_plant_gets_a_new_identity_and_no_recording_brings_the_old_one_back():
    key = os.urandom(32)
    crashed, resumed = PlantSession("design", 1.0, key), PlantSession("design", 1.0, key)
    controller = ControllerSession("design", 1.0, key)
    recorded = talk(crashed, controller, controller.greeting(), to_the_plant=True)
    old_input = controller.seal(Actuation(99, [1.0]))
    assert crashed.verifies(old_input)
    for greeting in recorded:
        resumed.greet(greeting)
    assert not resumed.verifies(old_input)

    recorded += talk(resumed, controller, resumed.greeting(), to_the_plant=False)
    identity = resumed.identity
    for greeting in recorded:
        resumed.greet(greeting)
        controller.greet(greeting)
    assert controller.identity == resumed.identity == identity != crashed.identity
    assert resumed.verifies(controller.seal(Actuation(99, [1.0])))
    assert not resumed.verifies(old_input)


@pytest.mark.parametrize("auth", [False, True])
def test_a_killed_plant_node_goes_on_at_the_right_step(processes, safetrack_nodes, auth):
    oven = OvenProcess(processes)
    keys = dict(each.removeprefix("--set=").split("=", 1) for each in oven.settings)
    keys = {"plant.modbus.host": "127.0.0.1", "plant.modbus.port": int(keys["plant.modbus.port"])}
    keys |= {"steps": 9999, "network.auth": auth, "defence.agreement": 4}
    keys |= {"reference": [{"start": 0, "value": [25]}, {"start": 4, "value": [40]}]}
    nodes = safetrack_nodes(safetrack.load_scenario(write_scenario(), keys))
    nodes.wait_for(6)
    if not auth:
        second = processes.module(
            "plant_node", nodes.folder / "plant", "--resume", f"--proxy={nodes.endpoints['plant']}"
        )
        assert (second.finish(), "still running" in second.output) == (2, True)
    nodes.kill("plant")
    before = nodes.read().trace
    nodes.start("plant", "--resume")
    first = int(nodes.expect("plant", r"resuming at step (\d+)")[1])
    nodes.wait_for(lambda run: (run.trace.plant_mode[first:] == "network").any())
    run = nodes.stop()

    trace, summary = run.trace, run.summary
    assert np.array_equal(trace.x[: len(before)][before.recorded], before.x[before.recorded])
    assert (summary["resumed_at"], run.safe) == ([first], not summary["unrecorded_steps"])
    assert np.flatnonzero(~trace.recorded).tolist() == list(range(before.recorded.sum(), first))
    last = before.recorded.sum() - 1
    assert (trace.time[first] - trace.time[last]) / 0.25 >= first - last - 0.01
    assert trace.u[first] == pytest.approx(trace.u[last], abs=0.1)
    assert (trace.plant_mode[first : first + 4] == "emergency").all()
    assert (trace.r[first] == 40).all()
    assert oven.outcome()["peak"] < LIMIT


def test_only_a_devices_run_can_be_resumed(safetrack_nodes):
    nodes = safetrack_nodes("cstr", start=False)
    nodes.start("plant", "--resume")
    with pytest.raises(NodeError, match="--resume is for a device"):
        nodes.wait_for(0)
