"""The design for a plant whose whole state is measured."""

import dataclasses
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from safetrack.geometry.volume import share_of
from safetrack.identification import verdict
from safetrack.identification.evidence import evidence_of
from safetrack.identification.held_out import covariance
from safetrack.identification.problem import NoDesign, Problem
from safetrack.identification.progress import report_stage
from safetrack.identification.states.disturbances import as_inputs, set_apart, without_unread
from safetrack.identification.states.excitation import check_effects
from safetrack.identification.states.model_set import identify
from safetrack.identification.states.noise import estimate_noise, find_faults
from safetrack.synthesis.assembly import complete, judged
from safetrack.synthesis.diagnosis import no_design
from safetrack_common.errors import InputError
from safetrack_common.sets.design import Design
from safetrack_common.sets.facts import Facts
from safetrack_common.sets.model_set import ModelSet, unscale_model


def make_design(problem: Problem) -> Design:
    samples, doubts, fitted = problem.samples, [], as_inputs(problem)
    report_stage("fitting the data")
    try:
        noise, tested = estimate_noise(fitted) if problem.noise is None else (problem.noise, None)
        identified = identify(fitted, noise)
        model = set_apart(identified, len(problem.disturbances or ()), problem.unread)
        facts = Facts(len(samples.states), problem.model, noise, 0.0, None, [])
        if tested is not None:
            doubts = verdict.of_bound(tested, len(samples.states))
            facts = replace(
                facts,
                held_out_breaks=tested.share,
                held_out_fifths=tested.fifths,
                notices=[*find_faults(fitted), tested.what_it_shows()],
            )
        check_effects(fitted, identified, len(problem.inputs))
        try:
            design = _completed(problem, model, facts)
        except NoDesign as failure:
            raise _refusal(failure, problem, model, facts) from None
    except InputError:
        if faults := find_faults(fitted):  # then any other advice would mislead
            raise InputError(f"no design exists. {faults[0]}") from None
        raise
    A, B, c = unscale_model(identified.nominal, problem.states, fitted.inputs)
    design = replace(design, identified=identified if problem.disturbances else None)
    errors = samples.following - samples.states @ A.T - samples.inputs @ B.T - c
    design = replace(design, covariance=covariance(errors, noise, sum(B.shape) + problem.offset))
    return without_unread(judged(design, problem, doubts), problem.unread)


def _completed(problem: Problem, model: ModelSet, facts: Facts) -> Design:
    """Within the evidence, unless the plant is known to be linear or data.extrapolate is set."""
    samples, states, evidence = problem.samples, problem.states, None
    if problem.rests_on_evidence:
        evidence = evidence_of(problem, np.vstack([samples.states, samples.following]), samples.inputs)
    design = complete(problem, states, model, facts, evidence=evidence)
    if not design.keeps_to_evidence:
        return design
    whole = states.polytope if problem.du is None else design.states.polytope
    share = share_of(whole, design.safe_set, design.centres.mean(axis=0))
    return replace(design, facts=replace(design.facts, safe_share=share))


def _refusal(failure: NoDesign, problem: Problem, model: ModelSet, facts: Facts) -> NoDesign:
    """The error that says why no design exists. It advises data.extrapolate only where that gives a design."""
    if problem.rests_on_evidence and problem.tests_its_bound and not problem.extrapolate:
        with suppress(NoDesign):
            _completed(dataclasses.replace(problem, extrapolate=True), model, facts)
            return NoDesign(
                f"no design exists within what the data covers: {failure}. With data.extrapolate = true there is one "
                "that uses the whole limits, for which the data does not speak."
            )
        return no_design(f"{failure}, even with data.extrapolate", model, problem)
    return no_design(str(failure), model, problem)
