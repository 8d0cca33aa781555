import json
from pathlib import Path

import numpy as np
import pytest

import safetrack
from support import plants
from support.processes import PROJECT, script


def with_tracker(body, **overrides):
    text = f"class T:\n    def __init__(self, context): ...\n    def input(self, state, reference):\n        {body}\n"
    return plants.run(defence__tracker=script("tracker.py", text) + ":T", **overrides)


@pytest.mark.parametrize(
    "body",
    [
        "1 / 0",
        "raise SystemExit",
        "return [float('nan'), 0]",
        "return [1]",
        "return 'up'",
        "return None",
        "return [1j, 0]",
    ],
)
def test_the_built_in_tracker_stands_in_for_one_that_fails(body):
    run = with_tracker(body)
    assert run.summary["tracker_failures"] == 600
    assert np.array_equal(run.trace.x, plants.run().trace.x)


def test_a_reckless_tracker_is_projected_and_supervised():
    run = with_tracker("return [-1e300, 1e300]", sockets=True)
    assert run.safe
    assert run.summary["closest_to_limit"] < 1e-3
    assert not run.trace.alarm[:60].any()
    assert "emergency" not in run.trace.words("plant_mode")[:60]
    assert run.summary["attacks"][0]["detection_delay"] == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"defence__tracker": "absent.py:T"}, "cannot read it"),
        ({"defence__tracker": "collections:Missing"}, "defines no Missing"),
        ({"defence__tracker": "mpc", "defence__options": {"horizon": 0}}, "horizon must be"),
    ],
)
def test_a_tracker_that_cannot_be_built_is_refused(overrides, message):
    with pytest.raises(safetrack.InputError, match=message):
        plants.run(**overrides, sockets=True)


@pytest.mark.parametrize("name", plants.ALL[1:])
def test_the_predictive_tracker_suits_every_plant(name):
    run = plants.run(name, defence__tracker="mpc", attack=[], steps=120)
    assert run.summary["tracker_failures"] == run.summary["alarm_steps"] == 0
    assert (np.abs(run.trace.x - run.trace.r)[-1] / run.design.states.radius).max() < 0.02


def test_the_predictive_tracker_has_no_preview():
    early, late = (
        plants.run(defence__tracker="mpc", steps=70, reference__1__start=start).trace.u for start in (60, 65)
    )
    assert np.array_equal(early[:60], late[:60])
    assert not np.array_equal(early[60], late[60])


def test_the_predictive_tracker_copes_with_more_inputs_than_states():
    A = [[0.094, 0.853, -0.022], [-0.908, -0.006, 0.358], [0.832, 1.292, -0.933]]
    B = [[0.14, -0.028, -0.095, -0.035], [-0.189, -0.098, 0.061, -0.013], [-0.213, -0.279, 0.2, 0.21]]
    limits = {"x": [[-1.33, 1], [-0.83, 1], [-0.92, 1]], "u": [[-1, 0.88]] * 4, "w": [[-1e-6, 1e-6]] * 3}
    scenario = safetrack.make_scenario(
        system=(A, B),
        plant={"x0": [0] * 3},
        limits=limits,
        defence={"tracker": "mpc"},
        reference=[-0.52, 0.56, 1.01],
        steps=100,
    )
    assert safetrack.run(scenario).summary["tracker_failures"] == 0


def test_the_context_has_what_was_received_at_this_step():
    class Noting:
        def __init__(self, context):
            self.context = context

        def input(self, state, reference):
            heard = self.context.measurement, self.context.applied
            with open("heard.jsonl", "a") as file:
                print(
                    json.dumps(
                        [self.context.believed, *(None if each is None else each.tolist() for each in heard)]
                    ),
                    file=file,
                )
            return self.context.equilibrium(reference)[1]

    attacks = [
        plants.attack("bias", "actuation", 5, 5, value=[0.01, 0]),
        plants.attack("drop", "measurement", 15, 15),
        plants.attack("bias", "measurement", 25, 25, value=[3, 3]),
    ]
    trace = plants.run("tanks_two_sensors", steps=28, attack=attacks, defence__tracker=Noting).trace
    believed, measurements, applied = zip(
        *map(json.loads, Path("heard.jsonl").read_text().splitlines()), strict=True
    )
    assert list(measurements) == [None if k == 15 else trace.y[k].tolist() for k in range(28)]
    assert list(applied) == [None if k in (0, 15) else trace.u[k - 1].tolist() for k in range(28)]
    assert list(believed) == (trace.controller_mode == "tracking").tolist()
    assert not believed[25]


def test_the_examples_pid_tracks_through_its_attack():
    run = safetrack.run(PROJECT / "examples/plugins/pid.toml")
    assert run.safe
    assert run.summary["tracker_failures"] == 0
    assert np.abs((run.trace.x - run.trace.r)[-30:].mean(axis=0)).max() < 0.1
