"""The equilibria of the emergency controller: checked where the user gives them, else spread out."""

import numpy as np

from safetrack.geometry.lp import deepest_point
from safetrack_common.errors import InputError
from safetrack_common.randomness import Stream, generator
from safetrack_common.sets.equilibria import Equilibria
from safetrack_common.sets.model_set import ModelSet, regressor
from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Vector, show
from safetrack_common.sets.qp import solve_qp
from safetrack_common.tolerances import EQUILIBRIUM

_ROOM = 1e-3  # that an equilibrium needs to the edges of the safe set and of U
_SPREAD = 0.85  # how far towards those edges the automatic ones may go
_SAMPLES, _ROUNDS = 2000, 30  # of k-means. It need only spread the equilibria, not converge
_APART = 1e-6  # equilibria nearer than this are the same
_NEARBY = 0.5  # a quarter of the range of the limits
_RESERVE = 0.1  # of the input, left free at a substitute so that its terminal set can be small

Pair = tuple[Vector, Vector]


def central_equilibrium(model: ModelSet, states: Polytope, inputs: Polytope) -> Pair | None:
    """An equilibrium deep inside both sets: of those nearly as deep as any, the nearest to the middle."""
    equilibria = Equilibria(model)
    rows, offsets = equilibria.within(states, inputs)
    deepest, depth = deepest_point(Polytope(rows, offsets))
    if depth < _ROOM:
        return None
    size = rows.shape[1]
    nearest = solve_qp(np.eye(size), np.zeros(size), rows, offsets - 0.95 * depth)
    pair = equilibria.origin + equilibria.basis @ (deepest if nearest is None else nearest)
    return pair[: equilibria.n], pair[equilibria.n :]


def place(count: int, model: ModelSet, safe_set: Polytope, inputs: Polytope) -> list[Pair] | None:
    """Spreads equilibria over all that can be held, by k-means. None if there is none."""
    central = central_equilibrium(model, safe_set, inputs)
    if central is None or count == 1:
        return central and [central]
    equilibria, rng, n = Equilibria(model), generator(0, Stream.DESIGN), len(model.A)
    rows, offsets = equilibria.within(safe_set, inputs)
    start = equilibria.basis.T @ (np.concatenate(central) - equilibria.origin)
    rays = rng.normal(size=(_SAMPLES, len(equilibria.origin))) @ equilibria.basis
    lengths = 1 / (rays @ rows.T / (offsets - rows @ start)).max(axis=1)
    steps = _SPREAD * lengths * rng.random(_SAMPLES) ** (1 / len(start))
    pairs = equilibria.origin + (start + rays * steps[:, None]) @ equilibria.basis.T

    def distances(centres: Matrix) -> Matrix:
        return np.asarray(np.linalg.norm(pairs[:, None, :n] - centres[:, :n], axis=2))

    centres = np.concatenate(central)[None]
    while len(centres) < count and (gaps := distances(centres).min(axis=1)).max() > 100 * _APART:
        centres = np.vstack([centres, pairs[gaps.argmax()]])
    for _ in range(_ROUNDS):
        nearest = distances(centres).argmin(axis=1)
        for index in np.unique(nearest):
            centres[index] = pairs[nearest == index].mean(axis=0)  # a mean of equilibria is one
    return [(pair[:n], pair[n:]) for pair in centres]


def check(
    given: Matrix, model: ModelSet, safe_set: Polytope, states: Limits, limits: Limits, narrowed_by: str = ""
) -> tuple[list[Pair], list[str]]:
    """The nominal equilibrium for each of the user's, which may be rounded, and a notice of each that moved.

    Two of the paper's five need an input beyond its own limits. So that its example runs, an equilibrium
    whose only fault is that gives way to the nearest that can be held, if there is one close by. So does one that is
    outside the safe set, where `narrowed_by` names what may have made that small.
    """
    equilibria, inputs, seen = Equilibria(model), limits.polytope, given.shape[1]
    ones, inside = np.where(np.arange(len(states)) < seen, 1.0, 0.0), safe_set.shrunk(_ROOM)
    pairs: list[Pair] = []
    notices = []
    for index, wanted in enumerate(given):
        key = f"defence.equilibria[{index}] = {show(wanted, 6)}"
        scaled = states.scale(np.resize(wanted, len(states))) * ones
        pair = equilibria.closest(scaled, ones, inside, inputs.shrunk(_ROOM))
        unlimited = equilibria.closest(scaled, ones, inside, inputs.shrunk(-1e3))
        if pair is None or unlimited is None:
            raise InputError(
                f"{key} cannot be held, nor can any other state of the safe set. Widen limits.u."
            )
        closest = show(states.unscale(pair[0])[:seen])
        scaled[seen:] = unlimited[0][seen:]  # the user gives no hidden state
        if narrowed_by and not (safe_set.contains(scaled) and _stands_for(pair, scaled, model)):
            pair = _short_of(pair, central_equilibrium(model, safe_set, inputs) or pair)
            used = show(states.unscale(pair[0])[:seen], 3)
            notices.append(f"{key} cannot be held within {narrowed_by}. Using {used} instead.")
            if all(np.abs(other[0] - pair[0]).max() >= _APART for other in pairs):
                pairs.append(pair)
            continue
        if not safe_set.contains(scaled):
            raise InputError(f"{key} is outside the safe set: the closest equilibrium inside is {closest}.")
        if not _stands_for(unlimited, scaled, model):
            raise InputError(
                f"{key} is not an equilibrium, so no input can hold it: the closest is {closest}."
            )
        if not _stands_for(pair, scaled, model):
            fault = f"{key} cannot be held: it needs u = {show(limits.unscale(unlimited[1]), 3)}"
            if np.linalg.norm((pair[0] - scaled)[:seen]) > _NEARBY:
                raise InputError(f"{fault}, far outside limits.u. The closest that can be held is {closest}.")
            pair = equilibria.closest(scaled, ones, inside, inputs.shrunk(_RESERVE)) or pair
            notices.append(
                f"{fault}, outside limits.u. Using {show(states.unscale(pair[0])[:seen], 3)} instead."
            )
        if twins := [i for i, other in enumerate(pairs) if np.abs(other[0] - pair[0]).max() < _APART]:
            raise InputError(f"{key} is the same equilibrium as defence.equilibria[{twins[0]}]. Remove one.")
        pairs.append(pair)
    return pairs, notices


def _short_of(edge: Pair, centre: Pair) -> Pair:
    return centre[0] + _SPREAD * (edge[0] - centre[0]), centre[1] + _SPREAD * (edge[1] - centre[1])


def _stands_for(pair: Pair, wanted: Vector, model: ModelSet) -> bool:
    """Whether the two differ only by rounding, or by less than the data can tell."""
    return bool(
        np.abs(pair[0] - wanted).max() <= EQUILIBRIUM or model.explains(regressor(wanted, pair[1]), wanted)
    )
