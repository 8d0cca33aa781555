"""A log holds commands, which a slow actuator did not follow. This gives the design what the actuators did."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from safetrack.identification.problem import OutputProblem, Problem
from safetrack.identification.slew import CLEARLY, IDEAL, SlewSearch
from safetrack.logs.samples import Stretch
from safetrack_common.sets.polytopes import Limits, Matrix, Vector, show
from safetrack_common.sets.rate_limit import positions, too_fast

P = TypeVar("P", bound=Problem | OutputProblem)


@dataclass(frozen=True)
class Rates:
    """Each is [low, high] of each input's change in one step, or None where no input is held back."""

    du: Matrix | None  # for the design to keep to
    in_data: Matrix | None
    notices: list[str]

    @property
    def notes_on_a_refusal(self) -> list[str]:
        if self.du is None:
            return []
        return self.notices or [
            "The inputs must also keep to limits.du, which leaves them less to work with."
        ]


def rates_of(problem: Problem | OutputProblem) -> Rates:
    """limits.du is taken for the actuators' own rate, unless the data clearly shows another."""
    stretches, m = _stretches_of(problem), len(problem.inputs)
    stated = np.tile(IDEAL, (m, 1)) if problem.du is None else problem.du
    du, in_data, notices = stated.copy(), stated.copy(), []
    is_simulated = problem.linear and problem.stride is None
    # A stage of a recording goes on with quick moves, or the finished log would not show the rate.
    searched = (
        [] if is_simulated or problem.widened is not None else problem.names[len(problem.measured) :][:m]
    )
    for j, name in enumerate(searched):
        search = SlewSearch(stretches, j, is_state=isinstance(problem, Problem))
        if not search.can_tell or search.advantage((shown := search.shown()).best, stated[j]) <= CLEARLY:
            continue
        in_data[j], du[j] = shown.best, shown.slowest.clip(*stated[j])
        if (du[j] != stated[j]).any():
            notices.append(_notice(name, shown.best, du[j], is_stated=problem.du is not None))
    changes = np.vstack([np.diff(each.inputs[:-1, :m], axis=0) for each in stretches] or [np.zeros(m)])
    return Rates(binding(du, problem.inputs), in_data if too_fast(changes, in_data).any() else None, notices)


def binding(du: Matrix | None, inputs: Limits) -> Matrix | None:
    """No wider than limits.u makes it anyway, and None if that is so of every input."""
    travel = np.ptp(inputs.box, axis=1)[:, None]
    return None if du is None or (np.abs(du) >= travel).all() else du.clip(-2 * travel, 2 * travel)


def as_the_actuators_moved(problem: P, du: Matrix | None) -> P:
    """The problem whose data has their positions in place of the commands."""
    if du is None:
        return problem
    moved = [replace(each, inputs=positions(each.inputs, du)) for each in _stretches_of(problem)]
    if isinstance(problem, OutputProblem):
        return replace(problem, stretches=moved)
    inputs = np.vstack([each.inputs[:-1] for each in moved])
    return replace(problem, samples=replace(problem.samples, inputs=inputs))


def _stretches_of(problem: Problem | OutputProblem) -> list[Stretch]:
    return problem.stretches if isinstance(problem, OutputProblem) else problem.samples.stretches()


def _notice(name: str, best: Vector, used: Vector, is_stated: bool) -> str:
    shown = f"The data shows a slow actuator: {name} changes by about {show(best, 2)} a step at most"
    if is_stated:
        return f"{shown}, which is less than limits.du allows. The design keeps to {show(used, 3)}."
    return f"{shown}. The design keeps to {show(used, 3)}. If you know the rate, give it as limits.du."
