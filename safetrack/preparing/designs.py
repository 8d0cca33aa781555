"""From a scenario and its data to its design, which is kept and reused while its inputs stay the same."""

import os
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs
from platformdirs import user_cache_path

from safetrack.identification.held_out import name_wild_values
from safetrack.identification.log_doubts import log_doubts
from safetrack.identification.problem import NoDesign, OutputProblem, Problem, make_limits
from safetrack.identification.sensor_profiles import sensor_profiles
from safetrack.identification.slow_actuators import as_the_actuators_moved, binding, rates_of
from safetrack.logs.samples import Samples, Stretch
from safetrack_common.errors import InputError
from safetrack_common.scenario.schema import Scenario
from safetrack_common.scenario.tables.data import DataTable
from safetrack_common.sets.design import Design, load_design, parse_design
from safetrack_common.sets.polytopes import Limits, Matrix
from safetrack_common.sets.rate_limit import too_fast
from safetrack_common.tolerances import BEYOND_THE_LOG

_LONGER = (2, 3, 4, 6, 8, 12, 20, 30, 50, 100, 200, 500, 1000)  # times the step that failed
_FEWEST_STEPS = 8  # of that length, end to end, that the log must hold
_SEARCH_SECONDS = 15  # after which no further step is tried


def problem_of(scenario: Scenario, given: list[Stretch] | Samples) -> Problem | OutputProblem:
    limits, data, defence = scenario.limits, scenario.data, scenario.defence
    driving = [given.inputs] if isinstance(given, Samples) else [each.inputs for each in given]
    shared: dict[str, Any] = {
        "measured": make_limits(limits.measured_key, limits.measured),
        "inputs": make_limits("limits.u", limits.u),
        "du": None if limits.du is None else np.array(limits.du),
        "disturbances": _limits_of_d(scenario, driving),
        "disturbances_from_log": limits.d is None,
        "noise": None if limits.noise is None else np.array(limits.noise),
        "margin": data.margin if limits.noise is None else 1.0,
        "equilibria": defence.equilibria
        if isinstance(defence.equilibria, int)
        else np.array(defence.equilibria),
        "weights": None if defence.weights is None else np.array(defence.weights),
        "linear": scenario.plant.A is not None,
        "extrapolate": data.extrapolate,
        "names": scenario.state_names + scenario.input_names + scenario.disturbance_names,
        "stride": data.stride if data.files else None,
    }
    if isinstance(given, Samples):
        return Problem(samples=given, offset=data.offset, model=defence.model, **shared)
    load, drift = (None if each is None else np.array(each) for each in (limits.load, limits.drift))
    return OutputProblem(
        stretches=given,
        order=data.order,
        curves=data.curves,
        load=load,
        drift=drift,
        least_variance=defence.estimator == "kalman",
        **shared,
    )


def _limits_of_d(scenario: Scenario, driving: list[Matrix]) -> Limits | None:
    if scenario.limits.d is not None or not scenario.q:
        return make_limits("limits.d", scenario.limits.d) if scenario.limits.d else None
    logged = np.vstack(driving)[:, scenario.m :]
    low, high = np.nanmin(logged, axis=0), np.nanmax(logged, axis=0)
    if (still := low == high).any():
        name = scenario.disturbance_names[int(still.argmax())]
        raise InputError(f"data is not rich enough: {name} never changes. Leave it out of the disturbances.")
    room = BEYOND_THE_LOG * (high - low)
    return make_limits("limits.d", np.column_stack([low - room, high + room]).tolist())


def cache_folder() -> Path:
    return Path(os.environ.get("SAFETRACK_CACHE") or user_cache_path("safetrack"))


def stored_design(problem: Problem | OutputProblem, *places: Path) -> Design | None:
    """The design for this very problem, from one of the places or from the cache."""
    digest = problem.digest
    for path in (*places, cache_folder() / f"{digest}.json"):
        with suppress(InputError):
            if (design := load_design(path)).source == digest:
                return design
    return None


def fresh_design(problem: Problem | OutputProblem) -> Design:
    """A new design, which the independent checks have passed."""
    # These are slow to import, and a stored design needs neither.
    from safetrack.checking.checks import check_design
    from safetrack.synthesis.from_states import make_design
    from safetrack.synthesis.with_curves import design_with_curves

    rates = rates_of(problem)
    moved = replace(as_the_actuators_moved(problem, rates.in_data), du=rates.du)
    try:
        design = make_design(moved) if isinstance(moved, Problem) else design_with_curves(moved)
    except InputError as failure:
        failure.args = (" ".join([str(failure), *rates.notes_on_a_refusal]),)
        raise
    facts = structs.replace(
        design.facts,
        notices=rates.notices + design.facts.notices,
        doubts=[*log_doubts(problem), *design.doubts],
    )
    design = structs.replace(
        design,
        source=problem.digest,
        facts=facts,
        sensor_profiles=sensor_profiles(problem),
        du_in_data=rates.in_data,
    )
    failed = [check.name for check in check_design(design.to_bytes(), "the new design") if not check.passed]
    if failed:
        raise InputError(
            f"no design was found: round-off spoilt the one that we built ({failed[0]}). "
            "Try a slightly larger limits.w, or other defence.equilibria."
        )
    # As the nodes will load it: the layout of an array in memory can change the last bit of a product.
    return parse_design(design.to_bytes(), "the new design")


def design_for(problem: Problem | OutputProblem, *places: Path, force: bool = False) -> tuple[Design, bool]:
    """The design, and whether it was reused."""
    if not force and (design := stored_design(problem, *places)):
        return design, True
    try:
        return _kept(fresh_design(problem)), False
    except InputError as failure:
        if causes := log_doubts(problem):  # then any other advice would mislead
            raise InputError(f"no design exists. {causes[0]}") from None
        if isinstance(problem, OutputProblem):
            if fault := name_wild_values(problem.stretches):
                raise InputError(f"no design exists. {fault}") from None
        elif isinstance(failure, NoDesign) and failure.longer_step:
            raise NoDesign(f"{failure} {_try_longer_steps(problem)}".rstrip()) from None
        raise


def _kept(design: Design) -> Design:
    with suppress(InputError):  # a cache that cannot be written only costs time
        design.save(cache_folder() / f"{design.source}.json")
    return design


def _try_longer_steps(problem: Problem) -> str:
    """Advice on data.stride, with a number only where a design with it was made and checked."""
    restride, tried, began = problem.samples.with_stride, 0, time.process_time()
    if restride is None or problem.stride is None:
        return ""
    # A bound that was stated for the short step seldom covers a long one.
    bounds = [problem]
    if problem.noise is not None:
        bounds.append(replace(problem, noise=None, margin=DataTable().margin))
    for factor in _LONGER:
        stride = factor * problem.stride
        if (
            len(problem.samples.states) < _FEWEST_STEPS * factor
            or time.process_time() - began > _SEARCH_SECONDS
        ):
            break
        tried = stride
        for each in bounds:
            with suppress(InputError):
                design = _kept(fresh_design(replace(each, samples=restride(stride), stride=stride)))
                bound = "" if each is problem else ' and limits.w = "estimate"'
                doubt = "" if design.trusted else ", though it is not to be trusted"
                return (
                    f"A longer step works: with data.stride = {stride}{bound} we found a design, whose safe set is "
                    f"{design.facts.safe_share:.0%} of limits.x{doubt}."
                )
    if not tried:
        return "A longer step (data.stride) might help, but the log is too short to try one."
    return f"We tried a longer step, up to {tried:,} rows, and found no design with it either."


def check_fit(design: Design, scenario: Scenario) -> None:
    """A design that the user names may come from other data, but not from other limits."""
    tables = scenario.limits
    if scenario.by_outputs != (design.sensors is not None):
        raise InputError(f"the design was not made for a scenario with {tables.measured_key}.")
    if scenario.q != (count := design.sizes[2]):
        raise InputError(
            f"the design was made for {count} measured disturbances, and the scenario has {scenario.q}."
        )
    if (du := binding(None if tables.du is None else np.array(tables.du), design.inputs)) is not None and (
        design.du is None or too_fast(design.du.T, du).any()
    ):
        raise InputError("the design was made for faster actuators than this scenario's limits.du.")
    stated = [("limits.d", tables.d, design.disturbances)] if tables.d and design.disturbances else []
    for key, given, own in (
        (tables.measured_key, tables.measured, design.measured),
        ("limits.u", tables.u, design.inputs),
        *stated,
    ):
        limits = make_limits(key, given)
        for part in ("low", "high", "H", "h"):
            ours, theirs = getattr(limits, part).ravel(), getattr(own, part).ravel()
            if ours.shape != theirs.shape or (np.abs(ours - theirs) > 1e-12 * np.abs(theirs)).any():
                raise InputError(f"the design was made for another {key} than this scenario's.")
