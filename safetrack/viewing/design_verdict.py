"""What the top of a page says of the design: whether it is trusted, why, and where it can hold the plant."""

from dataclasses import dataclass

import numpy as np

from safetrack.viewing.reach import Reach
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

_MOST_NAMED = 4  # of the values in which a reference is out of reach


@dataclass(frozen=True)
class DesignVerdict:
    trusted: bool
    reasons: list[str]
    ranges: str | None  # where they are narrower than the limits
    out_of_reach: str | None  # of the scenario's references


def design_verdict(design: Design, scenario: Scenario | None, names: list[str]) -> DesignVerdict:
    reach = Reach(design)
    return DesignVerdict(
        design.trusted,
        design.doubts or [_why_trusted(design)],
        _ranges(design, reach, names),
        None if scenario is None else _out_of_reach(scenario, reach, names),
    )


def _why_trusted(design: Design) -> str:
    facts = design.facts
    if facts.held_out_breaks is None:
        return "Nothing known speaks against it. It rests on the noise bound that the scenario states."
    return (
        f"Nothing known speaks against it. Its noise bound is estimated from {facts.samples:,} samples, and "
        f"{facts.held_out_breaks:.1%} of those held out for a test break it. That is evidence, and no proof."
    )


def _ranges(design: Design, reach: Reach, names: list[str]) -> str | None:
    if design.facts.band is None and not design.keeps_to_evidence:
        return None
    listed = "; ".join(
        f"{name} from {_rounded(ends[0], ends)} to {_rounded(ends[1], ends)}"
        for name, ends in zip(names, reach.ranges, strict=True)
    )
    return f"It keeps to its data: {listed}." if design.facts.band is None else f"It can hold {listed}."


def _out_of_reach(scenario: Scenario, reach: Reach, names: list[str]) -> str | None:
    missed = np.flatnonzero(reach.misses(np.array([each.value for each in scenario.reference])))
    if not len(missed):
        return None
    first = scenario.reference[missed[0]]
    nearest = reach.nearest(np.array(first.value))
    apart = np.abs(nearest - first.value) / np.ptp(reach.ranges, axis=1)
    farthest = [i for i in np.argsort(-apart)[:_MOST_NAMED] if apart[i] >= apart.max() / 10]
    listed = "; ".join(
        f"{names[i]} at {_rounded(nearest[i], reach.ranges[i], 3)} in place of {first.value[i]:g}"
        for i in sorted(farthest)
    )
    later = {0: "", 1: " So is one later reference."}.get(
        len(missed) - 1, f" So are {len(missed) - 1:,} later ones."
    )
    return (
        f"The reference from step {first.start} is out of reach.{later} "
        f"The nearest point that the design can hold has {listed}."
    )


def _rounded(value: float, ends: Vector, digits: int = 2) -> str:
    """The value, with enough decimals to show the width of the range to so many digits."""
    width = float(ends[1] - ends[0]) or 1.0
    decimals = max(0, digits - 1 - int(np.floor(np.log10(width))))
    return f"{round(value, decimals) + 0.0:.{decimals}f}"
