"""The attacks that the live page offers, and what its one number, the size, means for each."""

import msgspec
import numpy as np

from safetrack.scenarios.draws import CHANNELS, Family, sized_attack
from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.attacks import ATTACK_KEYS
from safetrack_common.scenario.schema import Attack
from safetrack_common.scenario.table import Channel, Table
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Limits, Vector, show

_RANGE, _RAMP, _SHARE, _STEPS = "% of range", "% of range a step", "% of messages", "steps"
_LARGEST = 1_000_000  # size


class OfferedAttack(msgspec.Struct):
    effect: str
    unit: str | None = None  # of the size, if it has one
    size: float = 1.0  # the default
    channels: tuple[Channel, ...] = CHANNELS


OFFERED = {
    "bias": OfferedAttack("Adds a constant.", _RANGE, 15),
    "ramp": OfferedAttack("Adds an error that grows with every step.", _RAMP, 0.3),
    "scale": OfferedAttack("Multiplies by a constant.", "% more", 50),
    "noise": OfferedAttack("Adds a random error.", _RANGE, 10),
    "freeze": OfferedAttack("Repeats the same values."),
    "replay": OfferedAttack("Sends what was said some steps ago.", _STEPS, 50),
    "drop": OfferedAttack("Makes messages vanish.", _SHARE, 100),
    "delay": OfferedAttack("Holds every message back.", _STEPS, 3),
    "reorder": OfferedAttack("Holds each message back for a random time.", _STEPS, 3),
    "garbage": OfferedAttack("Sends random bytes.", _SHARE, 100),
    "covert": OfferedAttack(
        "Changes the input, and hides the effect from the controller.", _RANGE, 30, ("actuation",)
    ),
    "stealthy": OfferedAttack(
        "Drifts the measurement as fast as it can without looking wrong.", channels=("measurement",)
    ),
    "push": OfferedAttack(
        "Drives the plant at a limit, with inputs that stay just within the safe set.",
        channels=("actuation",),
    ),
}


class AttackRequest(Table, frozen=True):
    kind: str
    channel: Channel
    size: float = 1.0
    only: int | None = None  # the one sensor or input to attack, from 0


AIMED = [kind for kind in OFFERED if "value" in ATTACK_KEYS[kind][0]]  # the others act on whole messages


def _attacked(kind: str, channel: Channel | None, design: Design) -> Limits:
    """The limits of the values that an attack's own `value` refers to."""
    return design.measured if channel == "measurement" or kind == "push" else design.inputs


def _aim(order: AttackRequest, design: Design) -> Vector:
    """1 for each value that is to be attacked."""
    count = len(_attacked(order.kind, order.channel, design))
    if order.only is None:
        return np.ones(count)
    if order.kind not in AIMED:
        raise InputError(f'"{order.kind}" acts on whole messages, so it cannot be aimed at one value.')
    if not 0 <= order.only < count:
        raise InputError(f"There is no value {order.only}: they are counted from 0 to {count - 1}.")
    return np.asarray(np.eye(count)[order.only])


def _changes(attack: Attack) -> Vector:
    """Its `value`, with 0 for each that it leaves alone."""
    value = np.array(attack.value or [])
    return value - 1 if attack.kind == "scale" else value


def aimed_at(attack: Attack) -> int | None:
    """The one value among several that an attack changes."""
    changed = np.flatnonzero(_changes(attack))
    return int(changed[0]) if len(changed) == 1 < len(attack.value or []) else None


def size_of(attack: Attack, design: Design) -> str | None:
    """In the page's own unit where one number says it all, and else as the scenario gives it."""
    unit = OFFERED[attack.kind].unit if attack.kind in OFFERED else None
    if unit == _STEPS:
        return "1 step" if attack.steps == 1 else f"{attack.steps} steps"
    if unit == _SHARE:
        return f"{100 * (1 if attack.probability is None else attack.probability):g} {unit}"
    if unit is None:
        return None
    changes, ranges = _changes(attack), 2 * _attacked(attack.kind, attack.target, design).radius
    if len(changes) == len(ranges):
        shares = (changes if attack.kind == "scale" else changes / ranges)[changes != 0]
        if len(shares) and np.allclose(shares, shares[0], rtol=1e-4, atol=0):
            return f"{float(f'{100 * shares[0]:.4g}'):.7g} {unit}"
    return show(attack.value or [])


def attack_for(order: AttackRequest, design: Design) -> Attack:
    Family((order.kind,), (order.channel,)).choices()
    unit, size = OFFERED[order.kind].unit, order.size
    if unit == _SHARE and not 0 < size <= 100:
        raise InputError("The share of messages must be above 0 and at most 100.")
    if unit == _STEPS and not (1 <= size <= 2000 and size == int(size)):
        raise InputError("The steps must be a whole number from 1 to 2000.")
    if abs(size) > _LARGEST:
        raise InputError(f"The size must be between -{_LARGEST:,} and {_LARGEST:,}.")
    percent = 100 if order.kind == "scale" else 50  # of a half-range, or of the factor
    half_ranges = size / percent if unit else 1.0
    return sized_attack(
        order.kind,
        order.channel,
        half_ranges * _aim(order, design),
        design.measured,
        design.inputs,
        steps=int(size),
        probability=size / 100 if unit == _SHARE else None,
    )
