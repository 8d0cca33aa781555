"""From a scenario to its design, which is kept and reused while its inputs stay the same."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from common.design import Design, load_design, parse_design
from common.errors import InputError
from common.scenario import Scenario
from safetrack.offline.problem import Problem, Samples, make_limits
from safetrack.truth import simulate_samples

Notify = Callable[[str], None]


def silently(_: str) -> None:
    """A `Notify` for callers who do not want to be told."""


def pose(scenario: Scenario, notify: Notify = silently, samples: Samples | None = None) -> Problem:
    """The part of a scenario that the design may see. The true plant gives samples, and nothing else."""
    limits, data, defence = scenario.limits, scenario.data, scenario.defence
    states, inputs = make_limits("limits.x", limits.x), make_limits("limits.u", limits.u)
    if samples is None and data.files:
        from safetrack.logs.samples import read_samples

        samples = read_samples(data, scenario.n, scenario.m, notify)
    return Problem(
        samples=samples or simulate_samples(scenario, states, inputs),
        states=states,
        inputs=inputs,
        noise=None if limits.w == "estimate" else np.array(limits.w),
        margin=data.margin if limits.w == "estimate" else 1.0,
        offset=data.offset,
        model=defence.model,
        equilibria=defence.equilibria
        if isinstance(defence.equilibria, int)
        else np.array(defence.equilibria),
        weights=None if defence.weights is None else np.array(defence.weights),
        names=scenario.state_names + scenario.input_names,
        stride=data.stride if data.files else None,
    )


def cache_folder() -> Path:
    return Path(os.environ.get("SAFETRACK_CACHE") or user_cache_path("safetrack"))


def stored_design(problem: Problem, *places: Path) -> Design | None:
    """The design for this very problem, from one of the places or from the cache."""
    digest = problem.digest
    for path in (*places, cache_folder() / f"{digest}.json"):
        with suppress(InputError):
            if (design := load_design(path)).source == digest:
                return design
    return None


def fresh_design(problem: Problem) -> Design:
    from safetrack.offline.designer import make_design  # slow to import, and a stored design needs none

    # As the nodes will load it: the layout of an array in memory can change the last bit of a product.
    design = parse_design(make_design(problem).to_bytes(), "the new design")
    with suppress(InputError):  # a cache that cannot be written only costs time
        design.save(cache_folder() / f"{design.source}.json")
    return design


def design_for(problem: Problem) -> Design:
    return stored_design(problem) or fresh_design(problem)
