"""A run's attacks, as the live page lists them."""

from dataclasses import dataclass

from safetrack.viewing.offered_attacks import aimed_at, size_of
from safetrack_common.scenario.schema import Attack
from safetrack_common.scenario.table import Channel
from safetrack_common.sets.design import Design


@dataclass(frozen=True)
class ListedAttack:
    index: int  # among all the run's attacks
    kind: str
    channel: Channel | None
    only: int | None
    size: str | None
    start: int | None  # None while it waits for its condition
    end: int | None
    when: str | None


def listed(index: int, attack: Attack, design: Design, first_at_work: int | None) -> ListedAttack:
    """`first_at_work` is the step of the first message that it has touched, if it has."""
    start, end = first_at_work if attack.when else attack.start, attack.end
    if start is not None and attack.duration:
        last = start + attack.duration - 1
        end = last if end is None else min(end, last)
    size = size_of(attack, design)
    return ListedAttack(index, attack.kind, attack.target, aimed_at(attack), size, start, end, attack.when)
