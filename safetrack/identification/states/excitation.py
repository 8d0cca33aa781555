"""Whether the data tells which way each input pushes, judged against the noise."""

import numpy as np

from safetrack.identification.outputs.subspace import unexplained
from safetrack.identification.problem import NoDesign, Problem
from safetrack_common.errors import InputError
from safetrack_common.sets.model_set import ModelSet
from safetrack_common.sets.polytopes import Matrix, Vector

_FOLLOWS = 0.2  # an input follows the other columns if they leave less than this share of it
_HARMLESS = 0.2  # doubt about an effect, beside the strongest effect
_VISIBLE = 1.5  # times the noise bound
_SIGNIFICANT = 3.5  # standard deviations


def check_effects(problem: Problem, model: ModelSet, inputs: int) -> None:
    """Refuses an input, or a combination of inputs, whose effect on every state may have either sign.

    Columns beyond the first `inputs` are measured disturbances, which need have no effect.
    """
    (n, m), samples = model.B.shape, problem.samples
    x, u = problem.states.scale(samples.states), problem.inputs.scale(samples.inputs)
    following = problem.states.scale(samples.following)
    _, sizes, axes = np.linalg.svd(
        unexplained(np.hstack([x, u[:, inputs:]]), u[:, :inputs]), full_matrices=False
    )
    weakest = [np.pad(axes[-1], (0, m - inputs))] if sizes[-1] < _FOLLOWS * sizes[0] else []
    for direction in [*np.eye(inputs, m), *weakest]:
        ends = [bound.interval(np.concatenate([np.zeros(n), direction, [0.0]])) for bound in model.bounds]
        low, high = np.max([each[0] for each in ends], axis=0), np.min([each[1] for each in ends], axis=0)
        told, doubt = (low > 0) | (high < 0), high - low
        moved = u @ direction
        others = np.hstack([x, u - np.outer(moved, direction)])
        if problem.stride is not None:
            shown, spread = _shown(problem, model, moved, others, following)
            told, doubt = told & shown, np.maximum(doubt, spread)
        # An input that is known to do next to nothing, like one of two that do the same, is harmless.
        if not told.any() and (inputs == 1 or doubt.max() > _HARMLESS * np.abs(model.B).max()):
            raise _refusal(problem, np.hstack([x, u]), n + int(np.abs(direction).argmax()))


def _leader(others: Matrix, moved: Vector) -> int | None:
    """The column that an input follows, if the others leave little of it, or no more than their rounding would."""
    centred = others - others.mean(axis=0)
    slopes = np.linalg.lstsq(centred, moved - moved.mean(), rcond=1e-12)[0]
    steps = [np.diff(np.unique(column)) for column in others.T]
    rounding = np.linalg.norm(slopes * [each.min() if len(each) > 2 else 0 for each in steps]) / np.sqrt(12)
    if (moved - centred @ slopes).std() < max(_FOLLOWS * moved.std(), _VISIBLE * rounding):
        return int(np.abs(slopes * others.std(axis=0)).argmax())
    return None


def _shown(
    problem: Problem, model: ModelSet, moved: Vector, others: Matrix, following: Matrix
) -> tuple[Vector, Vector]:
    """For each state: whether a log bears the effect out, and how much doubt it leaves.

    The model set alone may be too sure. An estimated bound hugs the data, and under feedback the rounding of a
    state shows in the input, as if it were an effect.
    """
    own, response = unexplained(others, moved), unexplained(others, following)
    size = float(np.linalg.norm(own)) + 1e-300
    effect = own / size @ response / size
    if _leader(others, moved) is not None:
        least = _VISIBLE * model.noise / (np.abs(own).max() + 1e-300)
    elif problem.noise is None:
        free = max(len(own) - others.shape[1] - 1, 1)
        least = _SIGNIFICANT * np.linalg.norm(response - np.outer(own, effect), axis=0) / np.sqrt(free) / size
    else:
        least = np.zeros_like(effect)
    return np.abs(effect) >= least, 2 * least


def _refusal(problem: Problem, columns: Matrix, j: int) -> InputError:
    own, others, name = columns[:, j], np.delete(columns, j, axis=1), problem.names[j]
    start = f"data is not rich enough: it does not tell which way {name} pushes the plant, since"
    if (index := _leader(others, own)) is not None:
        leader = np.delete(problem.names, j)[index]
        return InputError(
            f"{start} {name} follows {leader}. Move each input on its own; under feedback, move the set-point or "
            "add a signal to the input."
        )
    remedy = f"Move {name} over a wider range, or gather more data."
    if problem.stride is not None:
        remedy += (
            " If it acts after a dead time, or the sensors are noisy, use the output form, with limits.y."
        )
    error = NoDesign(f"{start} the noise (limits.w) outweighs what it does in a step. {remedy}")
    error.longer_step = problem.stride is not None
    return error
