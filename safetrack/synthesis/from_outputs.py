"""The design for a plant with noisy sensors and hidden states."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from safetrack.geometry.lp import LinearProgram, deepest_point
from safetrack.identification import verdict
from safetrack.identification.evidence import evidence_of
from safetrack.identification.held_out import covariance, name_outliers, outliers
from safetrack.identification.outputs.bound import held_out, needed_bound
from safetrack.identification.outputs.excitation import check_excitation, curvature
from safetrack.identification.outputs.logged import LoggedOutputs
from safetrack.identification.outputs.predictor import Replay, Series, radius_of
from safetrack.identification.outputs.realisation import Realisation, realise
from safetrack.identification.outputs.search import Candidate, candidates
from safetrack.identification.outputs.tube import narrow_fits, tubes
from safetrack.identification.problem import NoDesign, OutputProblem
from safetrack.identification.progress import report_stage
from safetrack.logs.samples import Place, Stretch
from safetrack.synthesis.assembly import complete, judged
from safetrack.synthesis.safe_sets.choice import Safe
from safetrack.synthesis.widest_band import widest_band
from safetrack_common.errors import InputError
from safetrack_common.sets.design import Design
from safetrack_common.sets.equilibria import Equilibria
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.facts import Facts
from safetrack_common.sets.polytopes import Matrix, Polytope, Vector, show

_TRIES = 4  # estimators of different kinds to try a design with, each of which takes a second or so
_CURVED = 0.25  # share of the error that curvature must explain to be worth a notice
_NARROW = 0.6  # share of an output's limits. If a design holds less, rows beyond them may have set its bound
_COVERED = 0.75  # share of limits.d. The default limits are a fifth wider than the log, and rounded outwards


def design_for_outputs(problem: OutputProblem) -> Design:
    logged = LoggedOutputs(problem)
    report_stage("fitting an estimator")
    check_excitation(Series(logged.to_fit, (0,) * len(problem.driving)), problem.names, len(problem.inputs))
    if not problem.rests_on_evidence:
        return _with_the_narrowest_tube(problem, logged, None)
    evidence = _evidence(problem, logged)
    design = _with_drift(problem, logged, evidence) or _with_disturbances_as_drift(problem, evidence)
    if problem.widened is not None and design is None:
        raise NoDesign("no design exists for the next stage")
    left_the_limits = ((evidence.measured - problem.measured.box) * [1, -1]).min() < 0
    if left_the_limits and (design is None or design.facts.safe_share < _NARROW ** len(problem.measured)):
        with suppress(InputError):  # too little may be left
            inside = LoggedOutputs(problem, inside_only=True)
            other = _with_drift(problem, inside, replace(_evidence(problem, inside), inside_only=True))
            if other and (
                design is None or (other.trusted and other.facts.safe_share > design.facts.safe_share)
            ):
                design = other
    return design or _with_the_narrowest_tube(problem, logged, replace(evidence, binding=False))


def _evidence(problem: OutputProblem, logged: LoggedOutputs) -> Evidence:
    outputs, inputs = (np.vstack(part) for part in zip(*logged.pairs, strict=True))
    evidence = evidence_of(problem, problem.measured.unscale(outputs), problem.driving.unscale(inputs))
    return replace(evidence, wild=logged.wild)


def _with_drift(problem: OutputProblem, logged: LoggedOutputs, evidence: Evidence) -> Design | None:
    for replay, made, safe in widest_band(problem, logged, evidence):
        with suppress(NoDesign):
            return _design(problem, logged, replay, made, evidence, safe)
    return None


def _with_disturbances_as_drift(problem: OutputProblem, evidence: Evidence) -> Design | None:
    """G = 0. A slow disturbance is hard to tell from drift, so its fitted G can be too large for any safe set.

    The bound then speaks only for disturbances like those of the log, so the log must cover most of limits.d.
    """
    if problem.disturbances is None:
        return None
    m = len(problem.inputs)
    seen = problem.disturbances.scale(np.vstack([each.inputs[:, m:] for each in problem.stretches]))
    if np.ptp(seen.clip(-1, 1), axis=0).min() < 2 * _COVERED:
        return None
    stretches = [Stretch(each.outputs, each.inputs[:, :m], each.places) for each in problem.stretches]
    names = problem.names[: len(problem.measured) + m]
    plain = dataclasses.replace(problem, disturbances=None, stretches=stretches, names=names)
    if (design := _with_drift(plain, LoggedOutputs(plain), evidence)) is None:
        return None
    notice = (
        "No design has room for the measured disturbances to jump about within limits.d, so their effect counts "
        "as drift, and does not narrow the bound. One outside limits.d is still a break."
    )
    return replace(
        design,
        source=problem.digest,
        facts=replace(design.facts, notices=[*design.facts.notices, notice]),
        model=replace(design.model, G=np.zeros((len(design.states), len(problem.disturbances)))),
        disturbances=problem.disturbances,
    )


def _with_the_narrowest_tube(
    problem: OutputProblem, logged: LoggedOutputs, evidence: Evidence | None
) -> Design:
    """With no states for drift, and over the whole limits."""
    failures = []
    for candidate in _distinct(
        candidates(logged.to_fit, problem.order, narrow_fits, len(problem.disturbances or ()))
    ):
        replay = logged.replay(candidate.replay)
        try:
            if (bound := _bound(problem, replay)).max() >= 0.98:
                raise NoDesign("the bound on the error is as wide as limits.y")
            return _design(problem, logged, replay, realise(replay, bound, problem.measured), evidence)
        except (NoDesign, np.linalg.LinAlgError) as failure:
            failures.append((failure, replay, logged.places(replay)))
    if not failures:
        raise InputError(
            f"data: no estimator{f' of order {problem.order}' if problem.order else ''} can be fitted to it. "
            "Check that no output repeats another, and log for longer."
        )
    raise _no_design(problem, *failures[0])


def _distinct(ranked: list[Candidate]) -> Iterator[Candidate]:
    seen: set[tuple[int, int | None]] = set()
    for each in ranked:
        predictor = each.replay.predictor
        kind = len(predictor.M), round(np.log(1 - radius_of(predictor.F))) if predictor.L.any() else None
        if kind not in seen and len(seen) < _TRIES:
            seen.add(kind)
            yield each


def _design(
    problem: OutputProblem,
    logged: LoggedOutputs,
    replay: Replay,
    made: Realisation,
    evidence: Evidence | None,
    safe: Safe | None = None,
) -> Design:
    outputs, places, predictor = problem.measured, logged.places(replay), replay.predictor
    noise = np.outer(made.sensors.bound, [-1, 1])
    facts = Facts(
        len(replay.errors), "estimator", noise, 0.0, None, logged.notices + _remarks(replay, places),
        order=predictor.order, dead_times=list(replay.series.dead_times[: len(problem.inputs)]),
        drift_states=predictor.drift,
    )  # fmt: skip
    design = complete(problem, made.states, made.model, facts, made.sensors, evidence, safe)
    band, doubts = _band(design), verdict.of_log(problem, replay, logged.unused)
    facts = replace(
        design.facts, band=band, safe_share=float(np.prod(np.ptp(band, axis=1) / 2 / outputs.radius))
    )
    if problem.noise is None:
        tested = held_out(replay, problem.tested_margin)
        facts = replace(facts, held_out_breaks=tested.share, held_out_fifths=tested.fifths)
        doubts += verdict.of_bound(tested, places)
    covered = covariance(replay.errors * outputs.radius, noise, 0)
    return judged(replace(design, facts=facts, covariance=covered), problem, doubts, fell_back=safe is None)


def _bound(problem: OutputProblem, replay: Replay) -> Vector:
    if problem.noise is None:
        return needed_bound(replay, problem.margin)
    stated: Vector = np.abs(problem.noise).max(axis=1) / problem.measured.radius
    if (np.abs(replay.errors).max(axis=0) > stated).any():
        needed = np.outer(needed_bound(replay, 1.0) * problem.measured.radius, [-1.001, 1.001])
        raise NoDesign(
            "limits.e is too small for the data. With room for the noise of a run's first reading, the smallest "
            f"that fits is [{', '.join(map(show, needed))}]"
        )
    return np.maximum(stated, 1e-6)


def _band(design: Design) -> Matrix:
    """How far each output can be held, less the bound on its error."""
    equilibria, p = Equilibria(design.model), len(design.measured)
    held = design.safe_set
    if design.facts.drift_states:  # whose errors push so hard that a set-point keeps well clear of the edge
        held = held.shrunk(design.model.pushed(held))
    rows, offsets = equilibria.within(held, design.allowed_inputs.polytope)
    if deepest_point(Polytope(rows, offsets))[1] <= 0:
        raise NoDesign("no state of the safe set can be held still")
    program = LinearProgram(rows, offsets)
    ends = [equilibria.origin[:p] + sign * program.supports(sign * equilibria.basis[:p]) for sign in (-1, 1)]
    return design.states.unscale(np.pad(ends, ((0, 0), (0, len(design.states) - p))))[:, :p].T


def _remarks(replay: Replay, places: list[Place]) -> list[str]:
    rows, factor = outliers(replay.errors)
    remarks = [name_outliers([places[row] for row in rows], factor)] if rows and places else []
    if not rows and np.abs(replay.errors).max() > 0.1 and (share := curvature(replay)) > _CURVED:
        remarks.append(
            f"The plant drifts, or is not linear over the range of the data: "
            f"curvature explains {share:.0%} of the error. "
            "Data from a narrower range of the inputs, with limits.u to match, would give a tighter bound."
        )
    return remarks


def _no_design(problem: OutputProblem, failure: Exception, replay: Replay, places: list[Place]) -> InputError:
    p, radius = len(problem.measured), problem.measured.radius
    bound = needed_bound(replay, problem.margin)
    worst, causes = int(bound.argmax()), _remarks(replay, places)
    text = (
        f"no design exists: {failure}. The best estimator, of order {len(replay.predictor.M)}, needs a bound of "
        f"±{bound[worst] * radius[worst]:.3g} on {problem.names[worst]}, whose limits are "
        f"±{radius[worst]:.3g} about their middle."
    )
    if replay.predictor.L.any() and (found := tubes(replay.predictor)):
        outputs, inputs = min(
            ((y @ bound, u @ bound) for y, u in found), key=lambda each: max(map(max, each))
        )
        text += (
            " The plant does not come to rest by itself, so its errors add up: against the worst of them, feedback "
            f"needs {outputs.max():.0%} of the range of {problem.names[int(outputs.argmax())]} and {inputs.max():.0%} "
            f"of that of {problem.names[p + int(inputs.argmax())]}."
        )
    remedy = (
        "What would help: wider limits.y or limits.u; a log with less noise and drift; "
        "a narrower range, if the plant is not linear."
    )
    return NoDesign(" ".join([text, *causes, remedy]))
