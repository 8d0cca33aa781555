"""Replays a log through the plant's own step: what it predicts at each step, and where the data breaks its bound."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from plant_node.filters.interface import NoFilter
from plant_node.sensing.instruments import Logged, Sample
from plant_node.step import Step
from safetrack.identification.outputs.logged import SHORTEST, within_limits
from safetrack.identification.outputs.predictor import powers
from safetrack.identification.problem import OutputProblem, Problem
from safetrack.logs.samples import Place, Stretch
from safetrack_common.errors import InputError
from safetrack_common.estimators.estimator import make_estimator
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.sets.qp import solve_qp
from safetrack_common.sets.rate_limit import positions
from safetrack_common.tolerances import AGREEMENT


@dataclass(frozen=True)
class Fit:
    """One row for each predicted step, in the user's units."""

    logged: Matrix
    predicted: Matrix
    low: Matrix  # of the band that the guarantees count on
    high: Matrix
    inputs: Matrix  # that led to the step
    disturbances: Matrix
    places: list[Place] | None

    @property
    def sizes(self) -> Matrix:
        """The size of each error, as a share of the band; above 1 it breaks the bound."""
        return np.asarray(
            np.abs(2 * self.logged - self.low - self.high) / np.maximum(self.high - self.low, 1e-300)
        )


def fit_of(design: Design, problem: Problem | OutputProblem, agreement: int = AGREEMENT) -> Fit:
    if isinstance(problem, Problem):
        return fit_of_stretches(design, problem.samples.stretches(), agreement)
    stretches = problem.stretches
    if design.evidence is not None and design.evidence.inside_only:
        stretches = within_limits(stretches, design.measured)
    # A shorter stretch has a start that fits any plant, or none; the design leaves it out too.
    if not (stretches := [each for each in stretches if len(each.outputs) >= SHORTEST]):
        raise InputError(
            f"the log has no unbroken stretch of {SHORTEST} steps, which it takes to test an estimator."
        )
    return fit_of_stretches(design, stretches, agreement)


def fit_of_stretches(design: Design, stretches: list[Stretch], agreement: int = AGREEMENT) -> Fit:
    if (du := design.du_in_data) is not None:
        stretches = [replace(each, inputs=positions(each.inputs, du)) for each in stretches]
    bands = np.concatenate([_best_replay(design, each, agreement) for each in stretches])
    predicted, low, high = design.unscale(bands.transpose(1, 0, 2))
    inputs, disturbances = np.hsplit(
        np.vstack([each.inputs[:-1] for each in stretches]), [len(design.inputs)]
    )
    return Fit(
        np.vstack([each.outputs[1:] for each in stretches]),
        predicted,
        low,
        high,
        inputs,
        disturbances,
        [place for each in stretches for place in (each.places or [])[1:]] or None,
    )


def _best_replay(design: Design, stretch: Stretch, agreement: int) -> Matrix:
    """Replays from rest, as in a run. A log that does not begin at rest gets the start that fits it best."""
    readings = design.scale(stretch.outputs[1:])

    def breaks(bands: Matrix) -> int:
        return int(((readings < bands[:, 1]) | (readings > bands[:, 2])).sum())

    from_rest = _replay(design, stretch, agreement, None)
    if design.sensors is None or not breaks(from_rest):
        return from_rest
    return min(from_rest, _replay(design, stretch, agreement, best_start(design, stretch)), key=breaks)


def _replay(design: Design, stretch: Stretch, agreement: int, start: Vector | None) -> Matrix:
    """For each row but the first: the prediction, and the two ends of its band. All is scaled."""
    inputs, disturbances = np.hsplit(stretch.inputs[:-1], [len(design.inputs)])
    step = Step(
        design, Logged(map(Sample, stretch.outputs, disturbances.tolist())), NoFilter(design), agreement
    )
    estimator, bands = step.monitor.estimator, []
    estimator.state = start
    for applied in inputs.tolist():
        step.sense()
        step.follow(applied)
        bands.append((estimator.expected, *estimator.band()))
    return np.array(bands).reshape(-1, 3, len(design.measured))


def best_start(design: Design, stretch: Stretch, plausible: bool = False) -> Vector:
    """The start that fits best, by least squares.

    Between breaks the predictions are linear in the start, and forget it as A - L C does.

    A `plausible` start has its hidden states within their limits, so that no made-up drift explains a changed plant.
    """
    model, width, p = design.model, design.reading_error, len(design.measured)
    assert model.drive is not None
    readings, (inputs, disturbances) = (
        design.scale(stretch.outputs[:-1]),
        np.hsplit(stretch.inputs[:-1], [len(design.inputs)]),
    )
    pushes = [design.disturbed(each)[0] for each in disturbances]
    rest, gain, n = make_estimator(design).start(readings[0], pushes[0]), model.drive / width, len(model.A)
    forgetting, C = model.A - gain @ np.eye(p, n), np.eye(p, n)
    driving = (
        design.inputs.scale(inputs) @ model.B.T
        + model.c
        + np.array(pushes).reshape(len(pushes), -1)
        + readings @ gain.T
    )
    states = accumulate(driving[:-1], lambda state, driven: forgetting @ state + driven, initial=rest)
    predicted = np.array(list(states))[:, :p]
    rows = (powers(C, forgetting, len(readings)) / width[:, None]).reshape(-1, n)
    errors = ((readings - predicted) / width).ravel()
    # The slight pull towards rest keeps a start within the limits of the states.
    cost, pull = rows.T @ rows + 1e-4 * np.eye(n), rows.T @ errors
    hidden = np.vstack([np.eye(n)[p:], -np.eye(n)[p:]])
    shift = solve_qp(cost, -pull, hidden, 1 - hidden @ rest) if plausible and n > p else None
    return np.asarray(rest + (np.linalg.solve(cost, pull) if shift is None else shift))
