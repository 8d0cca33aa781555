"""An attack with a period."""

import numpy as np
import pytest

import safetrack
from attacker_proxy.attacks.schedule import KINDS
from safetrack_common.scenario.checks.attacks import ATTACK_KEYS
from support import plants
from support.plants import attack

ON = [k for k in range(43, 75) if (k - 43) % 10 < 4]


def nudge(message):
    message.values += 0.01


@pytest.mark.parametrize("kind", [*KINDS, "script"])
def test_every_kind_is_on_only_for_its_share_of_each_period(kind):
    needed = {"channel": "actuation", "value": [0.01, 0.02], "steps": 3, "file": nudge}
    table = attack(kind, None, 43, 74, period=10, duty=0.4) | {
        key: needed[key] for key in ATTACK_KEYS[kind][0]
    }
    name = "zero_dynamics" if kind == "zero-dynamics" else "cstr"
    touched = {
        entry.step for entry in plants.run(name, steps=80, attack=[table], defence__mode="none").tampering
    }
    assert touched <= set(ON)
    assert {step // 10 for step in touched} == {4, 5, 6, 7}
    if kind in ("bias", "drop", "script"):
        assert touched == set(ON)


def test_a_ramp_goes_on_through_the_pauses_and_a_freeze_begins_anew():
    def trace(kind, **keys):
        return plants.run(
            steps=80, attack=[attack(kind, "measurement", 43, 74, period=10, duty=0.4, **keys)]
        ).trace

    ramp, frozen = trace("ramp", value=[1, 0]), trace("freeze")
    assert (ramp.y - ramp.x)[ON, 0] == pytest.approx(np.array(ON) - 42)
    assert frozen.y[56].tolist() == frozen.x[53].tolist()


def test_the_period_counts_from_the_step_at_which_a_condition_holds():
    run = plants.run(steps=30, attack=[attack("drop", "measurement", 5, when="x1 < 99", period=7, duty=0.01)])
    assert [entry.step for entry in run.tampering] == [5, 12, 19, 26]


@pytest.mark.parametrize(
    "keys", [{"period": 5}, {"duty": 0.5}, {"period": 0, "duty": 1}, {"period": 5, "duty": 2}]
)
def test_a_period_needs_a_duty_and_both_have_their_ranges(keys):
    with pytest.raises(safetrack.InputError, match=r"attack\[0\]\.(period|duty)"):
        plants.scenario(attack=[attack("drop", "measurement", **keys)])
