"""Attacks drawn at random, to suit a plant's limits."""

from collections.abc import Collection
from typing import Any

import msgspec
import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.scenario.checks.attacks import ATTACK_KEYS
from safetrack_common.scenario.schema import Attack
from safetrack_common.scenario.table import Channel
from safetrack_common.sets.polytopes import Limits, Vector

# Those that campaigns draw. With one more, no stored campaign would resume. Few plants have zero dynamics to attack.
BUILT_IN = tuple(kind for kind in ATTACK_KEYS if kind not in ("script", "zero-dynamics", "phantom-input"))
CHANNELS: tuple[Channel, ...] = ("measurement", "actuation")


class Family(msgspec.Struct, frozen=True):
    """The attacks to draw from."""

    kinds: tuple[str, ...] = BUILT_IN
    channels: tuple[Channel, ...] = CHANNELS
    sizes: tuple[float, float] = (1e-5, 10.0)  # in half-ranges of the limits; drawn evenly in the logarithm
    most: int = 4  # attacks in one run
    endless: bool = False  # whether each begins in the first half, and acts at every step from there

    def choices(self) -> list[tuple[str, Channel]]:
        if unknown := [kind for kind in self.kinds if kind not in BUILT_IN]:
            raise InputError(
                f'--kinds: there is no attack "{unknown[0]}" to draw. Choose from: {", ".join(BUILT_IN)}.'
            )
        pairs = [(k, c) for k in self.kinds for c in self.channels if _bare(k, c).target == c]
        if not pairs:
            raise InputError(f"--kinds: none of them works on the {self.channels[0]} channel.")
        return pairs


def _bare(kind: Any, channel: Channel) -> Attack:
    return Attack(kind=kind, channel=channel)


def sized_attack(
    kind: str, channel: Channel, size: Vector, states: Limits, inputs: Limits, **keys: Any
) -> Attack:
    """An attack whose value is `size` half-ranges of each signal. Keys that its kind has no use for are left out."""
    radius = inputs.radius if _bare(kind, channel).value_is_of_inputs else states.radius
    value = 1 + size[: len(radius)] if kind == "scale" else size[: len(radius)] * radius
    keys["value"] = [float(f"{each:.6g}") for each in value]
    usable = {"start", "end"}.union(*ATTACK_KEYS[kind])
    return msgspec.structs.replace(_bare(kind, channel), **{k: v for k, v in keys.items() if k in usable})


def size_of(attack: Attack, states: Limits, inputs: Limits) -> float:
    """The way back: its largest change to a signal in half-ranges, or by a scale as a share. NaN if it has no value."""
    if attack.value is None:
        return np.nan
    radius = inputs.radius if attack.value_is_of_inputs else states.radius
    value = np.array(attack.value[: len(radius)])
    return float(np.abs(value - 1 if attack.kind == "scale" else value / radius[: len(value)]).max())


def draw_span(steps: int, rng: np.random.Generator) -> tuple[int, int]:
    """A first and a last step, anywhere in the run."""
    start, end = sorted(rng.integers(steps, size=2).tolist())
    return start, end


def draw_attacks(
    family: Family, steps: int, states: Limits, inputs: Limits, rng: np.random.Generator
) -> list[Attack]:
    choices, attacks = family.choices(), []
    for _ in range(rng.integers(1, family.most + 1)):
        kind, channel = choices[rng.integers(len(choices))]
        start = int(rng.integers((steps + 1) // 2 if family.endless else steps))
        end = min(start + int(steps ** rng.random()), steps) - 1
        direction = rng.uniform(-1, 1, len(inputs if _bare(kind, channel).value_is_of_inputs else states))
        size = np.exp(rng.uniform(*np.log(family.sizes))) * direction / np.abs(direction).max()
        probability = round(rng.uniform(0.05, 1), 2) if rng.random() < 0.3 else None
        timing = (
            {"start": start + 1}
            if family.endless
            else {"start": start, "end": end, "probability": probability}
        )
        attacks.append(
            sized_attack(kind, channel, size, states, inputs, steps=int(rng.integers(1, 30)), **timing)
        )
    return attacks


def draw_station(stations: Collection[str | None], rng: np.random.Generator) -> str | None:
    """A station at random. With only one, no random number is used."""
    return list(stations)[int(rng.integers(len(stations))) if len(stations) > 1 else 0]


def draw_on_links(
    family: Family, steps: int, limits: dict[str | None, tuple[Limits, Limits]], rng: np.random.Generator
) -> list[Attack]:
    """`limits` are by station, or by None for a plant that is not divided. Each attack is on one station's link."""
    if None in limits:
        return draw_attacks(family, steps, *limits[None], rng)
    attacks, single = [], msgspec.structs.replace(family, most=1)
    for _ in range(rng.integers(1, family.most + 1)):
        station = draw_station(limits, rng)
        (attack,) = draw_attacks(single, steps, *limits[station], rng)
        attacks.append(msgspec.structs.replace(attack, station=station))
    return attacks
