"""Hands a scenario's data to the checker, which knows nothing of scenarios."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

from safetrack.checking.checks import Check, check_design, inside
from safetrack.checking.data import Transitions
from safetrack.checking.estimator import Logged
from safetrack.checking.stations import assumption_margins
from safetrack.identification.problem import OutputProblem, Problem
from safetrack.preparing.data import Notify, design_problem, silently
from safetrack.preparing.station_data import station_problems
from safetrack.preparing.station_designs import check_whole_fit
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.stations import parse_any_design


def check_chain(
    content: bytes, origin: object, scenario: Scenario | None, notify: Notify = silently
) -> list[Check]:
    """The checks of a design's file. With a scenario, they begin at its data."""
    if scenario is not None:
        check_whole_fit(parse_any_design(content, origin), scenario)
    if not (stations := _stations_in(content)):
        return check_design(content, origin, _data(design_problem(scenario, notify)) if scenario else None)
    problems, checks = station_problems(scenario, notify) if scenario else {}, []
    try:
        for entry in stations:
            name = entry["place"]["name"]
            own = check_design(
                json.dumps(entry["design"]).encode(), origin, _data(problems[name]) if problems else None
            )
            checks += [replace(each, name=f"{name}: {each.name}") for each in own]
        return checks + [inside(name, margin) for name, margin in assumption_margins(stations)]
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{origin}: the design is damaged ({error!r}). Run `safetrack design` again."
        ) from None


def _stations_in(content: bytes) -> list[dict[str, Any]]:
    """The stations in a design's file. There are none if it holds a single design, or no design at all."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        return list(json.loads(content)["stations"])
    return []


def _data(problem: Problem | OutputProblem) -> Transitions | Logged:
    if isinstance(problem, Problem):
        samples = problem.samples
        return Transitions(samples.states, samples.inputs, samples.following, problem.noise, problem.offset)
    stretches = [(each.outputs, each.inputs) for each in problem.stretches]
    return Logged(stretches, problem.noise)
