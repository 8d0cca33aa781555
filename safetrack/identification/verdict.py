"""What speaks against a design: each doubt is a sentence that says what is wrong, and what to do."""

import numpy as np

from safetrack.identification.held_out import HeldOut
from safetrack.identification.outputs.excitation import growth_by_regression
from safetrack.identification.outputs.moves import FEWEST_MOVES, is_two_sines_at_most, own_moves
from safetrack.identification.outputs.predictor import Replay, Series, powers, radius_of
from safetrack.identification.problem import OutputProblem, Task
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.polytopes import show
from safetrack_common.tolerances import TRUSTED_BREAKS

# Of a log. With fewer, even no break at all does not show a rate of under 1 %.
FEWEST_SAMPLES = round(3 / TRUSTED_BREAKS)
_FEWEST_SWINGS = 10  # time constants that a log must last, so that its held-out part has something new
_GROWS, _DECAYS = 1.01, 0.995  # in a step. Between the two, a plant integrates for all that a log can tell
_A_LITTLE = 0.1  # half-ranges by which a design may extrapolate with no doubt


def of_bound(tested: HeldOut, samples: int) -> list[str]:
    doubts = []
    if samples < FEWEST_SAMPLES:
        more = "Log for longer" if tested.places else "Raise data.samples or data.trajectories"
        doubts.append(
            f"{samples:,} samples are too few to test a bound: that takes {FEWEST_SAMPLES} at the very least. {more}."
        )
    if tested.share > TRUSTED_BREAKS:
        doubts.append(f"{tested.share:.1%} of held-out samples break the noise bound. {tested.advice()}")
    return doubts


def of_log(problem: OutputProblem, replay: Replay, unused: int) -> list[str]:
    """A simulated experiment on a linear plant leaves none of these doubts."""
    if problem.linear and problem.stride is None:
        return []
    doubts = _of_stability(replay) + _of_moves(problem, replay.series)
    return doubts + (
        _of_length(replay.series, time_constant(replay), unused) if problem.noise is None else []
    )


def _of_stability(replay: Replay) -> list[str]:
    ours, others = radius_of(replay.predictor.plant.A), growth_by_regression(replay.series)
    if not ((ours < 1 and others > _GROWS) or (ours > _GROWS and others < _DECAYS)):
        return []
    return [
        f"The log does not tell whether the plant is stable: the model's slowest mode is at {ours:.3f}, and that of "
        f"other fits at {others:.3f}. A fit of a closed loop can be the loop's, and not the plant's. Move the "
        "set-point more often and farther, or add a signal to the input."
    ]


def _of_moves(problem: OutputProblem, series: Series) -> list[str]:
    remedy = "Move it many times, by different amounts; under feedback, move the set-point more."
    for j, name in enumerate(problem.input_names):
        if (moves := round(own_moves(series, j))) < FEWEST_MOVES:
            count = "1 move" if moves == 1 else f"{moves} moves"
            return [f"{name} makes only about {count} of its own, too few to test a model. {remedy}"]
        if is_two_sines_at_most(series.u[:, j]):
            return [
                f"{name} is little more than one or two sines, which test a model at no other speed. {remedy}"
            ]
    return []


def _of_length(series: Series, memory: int, unused: int) -> list[str]:
    rows, typical = len(series.y), series.typical_length
    if 3 * unused > rows or (len(series.lengths) > 1 and typical < 2 * memory):
        return [
            f"The log has too many gaps: it is fitted from {rows:,} of its {rows + unused:,} rows, in stretches of "
            f"about {typical} steps, each of which may start where it fits best. Log without gaps."
        ]
    if rows < _FEWEST_SWINGS * memory:
        return [
            f"The log is too short for so slow a plant: its outputs take about {memory:,} steps to change, and it has "
            f"only {rows:,}. Log for at least {_FEWEST_SWINGS * memory:,} steps."
        ]
    return []


def time_constant(replay: Replay) -> int:
    """The steps that the slowest output takes to go most of its way: by the model, or if that is less, in the log.

    The log's own figure serves for a plant that does not come to rest.
    """
    plant, memory = replay.predictor.plant, replay.series.memory
    if radius_of(plant.A) >= 1:
        return memory
    responses = np.abs((powers(plant.C, plant.A, len(replay.errors)) @ plant.B).cumsum(axis=0)).sum(axis=2)
    return min(memory, 1 + int((responses >= (1 - 1 / np.e) * responses.max(axis=0)).argmax(axis=0).max()))


def of_extrapolation(task: Task, evidence: Evidence) -> list[str]:
    """The doubts for a design that uses the whole limits, as data.extrapolate asks."""
    covered = np.vstack([evidence.measured, evidence.inputs])
    limits = np.vstack([task.measured.box, task.inputs.box])
    gaps = [
        f"{name} within {show(own, 3)}"
        for name, own, whole in zip(task.names, covered, limits, strict=False)
        if ((own - whole) * [1, -1]).max() > _A_LITTLE * np.ptp(whole) / 2
    ]
    if not gaps:
        return []
    return [
        f"With data.extrapolate the design uses the whole limits, but its data has only {', '.join(gaps)}. "
        "Unless the plant is linear, nothing speaks for the bound beyond that."
    ]
