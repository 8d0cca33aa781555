"""From a fitted predictor to the model that the design uses: dead times as states, and limits on every state."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from safetrack.identification.outputs.estimators import catch_up_gain
from safetrack.identification.outputs.predictor import FOR_EVER, Replay, powers, radius_of
from safetrack.identification.outputs.start import start_of
from safetrack_common.sets.model_set import ModelSet, ZonotopeBound
from safetrack_common.sets.polytopes import Limits, Matrix, Vector
from safetrack_common.sets.sensors import Sensors
from safetrack_common.tolerances import NOISE_FLOOR

_SOON = 20  # steps
# Of the limits of a drift, or of an input on its way, over the most that it can be. With less, a step gains less.
ROOM = 1.15


@dataclass(frozen=True)
class Realisation:
    states: Limits
    model: ModelSet
    sensors: Sensors


def realise(replay: Replay, bound: Vector, outputs: Limits, swing: float, linear: bool) -> Realisation:
    """`bound` is in half-ranges of the outputs' limits, like the replay. `swing` is that of `_coordinates`."""
    predictor, dead_times, p = replay.predictor, replay.series.dead_times, len(bound)
    n, m = predictor.B.shape
    T, shift = _coordinates(replay, bound, swing)
    size = n + sum(dead_times)
    nominal, drive, rest = np.zeros((size, size + m + 1)), np.zeros((size, p)), np.zeros((size, p + 1))
    A = T @ predictor.A @ np.linalg.inv(T)
    nominal[:n, :n], nominal[:n, -1] = A, T @ predictor.M[:, -1] + shift - A @ shift
    drive[:n] = T @ predictor.L * bound
    start, at_rest = start_of(replay)
    pair = start * np.append(1 - bound, 1)
    rest[:n] = T @ pair[:n]
    rest[:n, -1] += shift
    row = n
    for j, delay in enumerate(dead_times[:m]):
        source, unit = size + j, 1.0
        for _ in range(delay):  # a queue of the inputs that are on their way
            nominal[row, source], rest[row] = unit / ROOM, pair[n + j] / ROOM
            source, unit, row = row, ROOM, row + 1
        nominal[:n, source] = unit * T @ predictor.B[:, j]
    known = ZonotopeBound(nominal, np.zeros((1, size + m + 1)), np.zeros((size, 1)))
    e = bound * outputs.radius
    states = outputs.narrowed(e, hidden=size - p)
    G = np.pad(T @ predictor.G, ((0, size - n), (0, 0))) if predictor.disturbances else None
    settling = float(np.clip(0.5 / (1 - radius_of(predictor.F)), 20, 200))
    catch_up = None if linear else catch_up_gain(predictor)
    if catch_up is not None:
        catch_up = np.vstack([T @ catch_up * (1 - bound), np.zeros((size - n, p))])
    return Realisation(
        states,
        ModelSet(nominal, np.full(size, NOISE_FLOOR), [known], drive, G),
        Sensors(outputs, e, rest, settling, catch_up, usual_start=not at_rest),
    )


def _coordinates(replay: Replay, bound: Vector, swing: float) -> tuple[Matrix, Vector]:
    """T z + shift is the predicted outputs, how far the plant is from rest, and the drift, each within [-1, 1].

    A log that never swung the plant says nothing of a swing. So the hidden states may go `swing` times as far as in the
    log, and as much farther as errors at the bound soon push them, or disturbances that stay at their limits.
    """
    predictor, plant = replay.predictor, replay.predictor.plant
    n, z = plant.order, replay.states[:, : plant.order]
    if np.linalg.cond(plant.C) > 1e8:
        raise np.linalg.LinAlgError("the outputs are not independent")
    spread = np.atleast_2d(np.cov(z.T))
    spread += 1e-10 * np.trace(spread) * np.eye(n)
    rests = null_space(np.hstack([plant.A - np.eye(n), plant.B]))[:n]
    # Mostly rests, so that what is uncorrelated with the outputs is nearly the same at every rest.
    hidden = null_space(plant.C @ (spread + 100 * np.trace(spread) * rests @ rests.T / (rests**2).sum())).T
    sizes, axes = np.linalg.eigh(hidden @ spread @ hidden.T)
    hidden = np.pad(axes.T @ hidden / np.sqrt(sizes)[:, None], ((0, 0), (0, predictor.drift)))
    logged, pushes = replay.states @ hidden.T, predictor.L * bound
    responses = powers(hidden, predictor.A / max(1.0, radius_of(plant.A)), FOR_EVER)
    pushed = np.abs(responses[:_SOON] @ pushes).sum(axis=(0, 2))
    if predictor.disturbances:
        # They may integrate, and so count for one logged range at most.
        lasting = np.abs(responses @ predictor.G).sum(axis=(0, 2))
        pushed += np.minimum(lasting, np.ptp(logged, axis=0))
    middle, reach = (logged.max(axis=0) + logged.min(axis=0)) / 2, swing * np.ptp(logged, axis=0) / 2 + pushed
    most = np.abs(pushes[n:]).sum(axis=1) / (1 - np.diag(predictor.A)[n:])
    drift = np.eye(len(predictor.M))[n:] / (ROOM * most[:, None] + 1e-12)
    T = np.vstack([predictor.C / (1 - bound)[:, None], hidden / reach[:, None], drift])
    return T, np.concatenate([np.zeros(len(bound)), -middle / reach, np.zeros(predictor.drift)])
