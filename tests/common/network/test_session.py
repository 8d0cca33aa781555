"""With a key, each end rejects anything but the other's own message, at that very step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safetrack_common.network import wire
from safetrack_common.node.records import Delivery
from support import plants
from support.nodes import Pair
from support.plants import attack


def assert_rejected(pair, channel, forge):
    pair.step(**{("to_controller", "to_plant")[channel]: forge})
    plant, controller = pair.last_rows()
    if channel == 0:
        assert (controller["delivery"], controller["alarm"]) == (Delivery.REJECTED, 1)
    else:
        assert (plant["delivery"], plant["mode"] != wire.PlantMode.NETWORK) == (Delivery.REJECTED, True)
    pair.step()
    plant, controller = pair.last_rows()
    assert (plant["delivery"], controller["alarm"]) == (Delivery.VALID, 0)


@pytest.mark.parametrize("channel", [0, 1], ids=["measurement", "actuation"])
@pytest.mark.parametrize(
    "forgery", ["replayed", "reflected", "stripped", "blank tag", "truncated", "extended", "earlier run"]
)
def test_each_forgery_is_rejected(channel, forgery):
    earlier, pair = Pair(), Pair()
    recording = [earlier.step() for _ in range(3)]
    pair.step()
    last = pair.step()
    forge = {
        "replayed": lambda _: last[channel],
        "reflected": lambda _: last[1 - channel],
        "stripped": lambda payload: payload[: -wire.TAG_SIZE],
        "blank tag": lambda payload: payload[: -wire.TAG_SIZE] + wire.NO_TAG,
        "truncated": lambda payload: payload[:-1],
        "extended": lambda payload: payload + b"\0",
        "earlier run": lambda _: recording[2][channel],  # the same step, key and values
    }[forgery]
    assert_rejected(pair, channel, forge)


@settings(max_examples=80)
@given(channel=st.integers(0, 1), place=st.integers(0, 1000), bit=st.integers(0, 7))
def test_any_changed_bit_is_rejected(channel, place, bit):
    def flip(payload):
        changed = bytearray(payload)
        changed[place % len(payload)] ^= 1 << bit
        return bytes(changed)

    pair = Pair()
    pair.step()
    assert_rejected(pair, channel, flip)


def test_a_tag_holds_in_one_direction_only():
    pair = Pair()
    assert pair.plant.session.verifies(pair.controller.session.seal(wire.Actuation(0, [0.0, 0.0])))
    assert not pair.plant.session.verifies(pair.plant.session.seal(wire.Actuation(0, [0.0, 0.0])))


def test_a_recorded_handshake_sets_no_identity():
    old, new = Pair(greet=False), Pair(greet=False)
    first = old.controller.session.greeting()
    second = old.plant.session.greet(first)
    third = old.controller.session.greet(second)
    old.plant.session.greet(third)
    assert old.plant.session.identity == old.controller.session.identity != b""
    new.plant.session.greet(first)
    new.plant.session.greet(third)
    new.controller.session.greet(second)
    assert new.plant.session.identity == new.controller.session.identity == b""


def test_another_protocol_version_is_named(caplog):
    pair = Pair(greet=False)
    pair.plant.session.greet(b"\x05" + pair.controller.session.greeting()[1:])
    assert "protocol versions differ: it speaks 5, we speak up to 4" in caplog.text


def test_no_forged_input_is_applied_over_sockets():
    attacks = [
        attack("bias", "actuation", 100, 140, value=[1e-9, 0]),
        attack("covert", start=220, end=260, value=[0.1, 0.1]),
    ]
    trace = plants.run(network__auth=True, attack=attacks, sockets=True).trace
    forged = trace.actuation_attacked == 1
    assert forged.sum() > 41
    assert "network" not in trace.words("plant_mode")[forged]
    obeyed = trace.words("plant_mode") == "network"
    assert np.array_equal(trace.u[obeyed], trace.u_sent[obeyed])
    assert np.array_equal(trace.alarm, trace.measurement_attacked)
