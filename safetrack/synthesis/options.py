"""Each estimator with its bound, its model and its backup law, and which of them holds the most."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from safetrack.identification.evidence import as_predicted, box_within, evidence_of, states_within
from safetrack.identification.outputs.bound import bound_of
from safetrack.identification.outputs.predictor import FOR_EVER, Replay
from safetrack.identification.outputs.realisation import realise
from safetrack.identification.problem import NoDesign, OutputProblem
from safetrack.synthesis.safe_sets.backup_law import BackupLaw, BackupSearch
from safetrack.synthesis.slow_actuators import SlowActuators
from safetrack_common.sets.evidence import Evidence
from safetrack_common.tolerances import MAX_STATES

# How many times as far as in the log the hidden states may swing: in a stage of a recording, and in a design that uses
# the whole limits. There, less makes their limits bind.
_IN_A_STAGE, _FREELY = 1.5, 6.0


class Option:
    """All that follows from an estimator's errors on a log, up to the safe set; or NoDesign."""

    def __init__(self, problem: OutputProblem, replay: Replay) -> None:
        predictor = replay.predictor
        self.replay, self.bound = replay, bound_of(problem, replay)
        if (np.abs(replay.errors) > self.bound).any():
            raise NoDesign("limits.e is too small for the data")
        if self.bound.max() >= 0.98:
            raise NoDesign("the bound on the error is as wide as limits.y")
        of_actuators = 0 if problem.du is None else 2 * len(problem.du)
        if len(predictor.M) + sum(replay.series.dead_times) + of_actuators > MAX_STATES:
            raise NoDesign(f"the estimator needs more than {MAX_STATES} states")
        self.evidence = _evidence(problem, replay)
        made = realise(
            replay, self.bound, problem.measured, _swing(problem, replay), not problem.rests_on_evidence
        )
        self.made, held = made, self.evidence
        if held is not None and held.binding and problem.widened is None:
            held = as_predicted(held, problem.measured.unscale(replay.states @ predictor.C.T))
        inputs = problem.inputs if held is None else held.allowed(problem.inputs)
        # A longer horizon allows slower laws, but adds facets. Those of a model that errors do not push are few.
        horizon = FOR_EVER // 8 if predictor.L.any() else FOR_EVER
        searched = made.model, states_within(held, made.states), inputs.polytope
        low, high = box_within(held, made.states)
        if problem.du is not None:
            searched = SlowActuators(problem.inputs, problem.du).for_the_search(*searched)
            low, high = np.append(low, -np.ones(len(inputs))), np.append(high, np.ones(len(inputs)))
        self.search = BackupSearch(*searched, (low, high), horizon)

    @cached_property
    def law(self) -> BackupLaw:
        return self.search.best()

    @property
    def merit(self) -> float:
        """What the options are ranked by. Those with no safe set come last, by how much they lack."""
        return self.merit_of(self.law.band) if self.law.band > 0 else self.law.band - 1

    def merit_of(self, band: float) -> float:
        """The band in half-ranges of limits.y, less half the bound.

        A reading may stray beyond the band by the bound, to where no data has been, and an attacker may hide within it.
        """
        bound = float(self.bound.mean())
        return band * (1 - bound) - bound / 2


def best_first(problem: OutputProblem, estimators: list[Replay]) -> Iterator[Option]:
    """The options in order of merit. A law is only searched for while its estimator could still come next."""
    waiting: list[Option] = []
    for replay in estimators:
        with suppress(NoDesign, np.linalg.LinAlgError):
            waiting.append(Option(problem, replay))
    merits = {option: option.merit_of(option.search.ceiling) for option in waiting}
    while merits:
        best = max(merits, key=merits.__getitem__)
        if best in waiting:
            waiting.remove(best)
            merits[best] = best.merit
        else:
            del merits[best]
            yield best


def _evidence(problem: OutputProblem, replay: Replay) -> Evidence | None:
    if not problem.rests_on_evidence:
        return None
    outputs, inputs = (np.vstack(part) for part in zip(*replay.series.stretches, strict=True))
    return evidence_of(problem, problem.measured.unscale(outputs), problem.driving.unscale(inputs))


def _swing(problem: OutputProblem, replay: Replay) -> float:
    if problem.widened is not None:
        return _IN_A_STAGE
    if problem.rests_on_evidence and not problem.extrapolate:
        return 1.0
    return _FREELY / float(np.clip(np.ptp(replay.series.y, axis=0).min() / 2, 0.05, 1))
