"""The design for the best of some estimators, with its verdict."""

from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from safetrack.geometry.lp import LinearProgram, deepest_point
from safetrack.identification import verdict
from safetrack.identification.held_out import HeldOut, covariance, name_outliers, outliers
from safetrack.identification.outputs.bound import allowances, bound_from, bound_of
from safetrack.identification.outputs.logged import LoggedOutputs, replay_on
from safetrack.identification.outputs.predictor import Replay, memory_of
from safetrack.identification.problem import NoDesign, OutputProblem
from safetrack.synthesis.assembly import complete, judged
from safetrack.synthesis.options import Option, best_first
from safetrack_common.errors import InputError
from safetrack_common.sets.design import Design
from safetrack_common.sets.facts import Facts
from safetrack_common.sets.polytopes import Matrix, Polytope, Vector, show


def best_design(
    problem: OutputProblem, logged: LoggedOutputs, estimators: list[Replay], widest: Vector | None = None
) -> Design | None:
    """The estimators are ranked on the first part of the log. The bound and the evidence are then of all of it.

    If that leaves the best with no safe set, the next is taken. The worst of their tests counts, so it buys no trust.
    """
    tests = []
    if widest is not None:
        estimators = [each for each in estimators if (bound_of(problem, each) <= widest).all()]
    for chosen in best_first(problem, estimators):
        replay = replay_on(logged.pairs, chosen.replay)
        if logged.holds_out:
            tests.append(_held_out(problem, logged, replay))
        with suppress(NoDesign, np.linalg.LinAlgError):
            whole = Option(problem, replay)
            if widest is None or (whole.bound <= widest).all():
                tested = max(tests, key=lambda each: each.share, default=None)
                return _with_verdict(problem, logged, replay, tested, _synthesised(problem, logged, whole))
    return None


def _synthesised(problem: OutputProblem, logged: LoggedOutputs, option: Option) -> Design:
    made, replay, evidence = option.made, option.replay, option.evidence
    noise = np.outer(made.sensors.bound, [-1, 1])
    facts = Facts(
        len(replay.errors), "estimator", noise, 0.0, None, [],
        order=replay.predictor.order, dead_times=list(replay.series.dead_times[: len(problem.inputs)]),
        drift_states=replay.predictor.drift,
    )  # fmt: skip
    if evidence is not None:
        evidence = replace(evidence, wild=logged.wild, inside_only=logged.inside_only)
    safe = option.search.safe_set(option.law)
    design = complete(problem, made.states, made.model, facts, made.sensors, evidence, safe)
    band = _band(design)
    share = float(np.prod(np.ptp(band, axis=1) / np.ptp(problem.measured.box, axis=1)))
    return replace(
        _starting_right(design),
        facts=replace(design.facts, band=band, safe_share=share),
        covariance=covariance(replay.errors * problem.measured.radius, noise, 0),
    )


def _starting_right(design: Design) -> Design:
    """A start from the log's usual state is moved, so that it is a rest at the middle of the regions."""
    if (sensors := design.sensors) is None or not sensors.usual_start:
        return design
    middle, rest = design.centres.mean(axis=0), sensors.rest.copy()
    rest[:, -1] = middle - rest[:, :-1] @ middle[: len(sensors)]
    return replace(design, sensors=replace(sensors, rest=rest))


def _band(design: Design) -> Matrix:
    """How far each output can be held, less the bound on its error. A set-point keeps one step's push from the edge."""
    equilibria, p = design.rests, len(design.measured)
    held = design.safe_set.shrunk(design.model.pushed(design.safe_set))
    rows, offsets = equilibria.within(held, design.allowed_inputs.polytope)
    if deepest_point(Polytope(rows, offsets))[1] <= 0:
        raise NoDesign("no state of the safe set can be held still")
    program = LinearProgram(rows, offsets)
    ends = [equilibria.origin[:p] + sign * program.supports(sign * equilibria.basis[:p]) for sign in (-1, 1)]
    return design.states.unscale(np.pad(ends, ((0, 0), (0, len(design.states) - p))))[:, :p].T


def _with_verdict(
    problem: OutputProblem, logged: LoggedOutputs, replay: Replay, tested: HeldOut | None, design: Design
) -> Design:
    facts, doubts = design.facts, verdict.of_log(problem, replay, logged.unused)
    notices = facts.notices + logged.notices + of_outliers(logged, replay)
    if design.sensors is not None and design.sensors.usual_start:
        notices.append(
            "One reading does not tell where this plant rests. A run that starts at rest far from "
            f"{show(design.equilibria().mean(axis=0), 3)} may break the bound in its first steps."
        )
    if tested is not None:
        facts = replace(facts, held_out_breaks=tested.share)
        doubts += verdict.of_bound(tested, len(replay.errors))
        notices += [tested.what_it_shows(), *_of_allowances(problem, replay)]
    return judged(replace(design, facts=replace(facts, notices=notices)), problem, doubts)


def _held_out(problem: OutputProblem, logged: LoggedOutputs, replay: Replay) -> HeldOut:
    """The rest of the log, beside the bound of its first part. The room for a load or a drift is kept for the run."""
    first = replay_on(logged.first_part, replay)
    rest = slice(len(first.errors), None)
    if not len(replay.errors[rest]):
        raise InputError(
            "data: the log's last quarter, which is kept to test the bound, has no stretch that can be used. "
            "Log without gaps, and within limits.y."
        )
    ratios = (np.abs(replay.errors[rest]) / bound_from(problem, first, problem.tested_margin)).max(axis=1)
    memory = max(verdict.time_constant(replay), memory_of(replay.errors))
    return HeldOut(ratios, logged.places(replay)[rest], memory)


def _of_allowances(problem: OutputProblem, replay: Replay) -> list[str]:
    load, drift = allowances(problem, replay)
    if not (problem.rests_on_evidence or load.any() or drift.any()):
        return []
    load, drift = (
        load * problem.inputs.radius / problem.inputs.steepest,
        drift * problem.measured.radius / problem.measured.steepest,
    )
    return [
        f"The design assumes that no sudden load on an input is over limits.load = {show(load, 3)}, and no slow drift "
        f"of an output over limits.drift = {show(drift, 3)}, one at a time. A larger one may break the bound."
    ]


def of_outliers(logged: LoggedOutputs, replay: Replay) -> list[str]:
    (rows, factor), places = outliers(replay.errors), logged.places(replay)
    return [name_outliers([places[row] for row in rows], factor)] if rows and places else []
