"""The input nearest to a wanted one that lands every plant of the model set in a target."""

import numpy as np
from msgspec import Struct

from safetrack_common.sets.model_set import ModelSet, regressor
from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Vector, largest, largest_size
from safetrack_common.sets.qp import solve_qp
from safetrack_common.tolerances import PLANNING_MARGIN, SOLVER_MARGIN, VERIFIER_MARGIN

# Rounds of `towards`, which mostly needs one or two. The limit only ends a cycle of round-off.
_MAX_CUTS = 200
_HAIR = 1e-12  # by which round-off may put a scaled input beyond its limit


class Prediction(Struct, frozen=True):
    """The prediction of one step, in scaled units."""

    z: Vector  # [x; u; 1]
    next_state: Vector  # of the nominal plant
    # A sufficient test, which settles most steps. False only means that the exact one is needed.
    clearly_safe: bool


class Steering:
    """Solves the per-step problem of both the tracker and the emergency controller, in scaled units.

        minimise (u - wanted)' metric (u - wanted)  over u in U,  such that  H (M z + w) <= h  for every M and w

    That is the paper's one-step problem for the emergency controller.
    The worst successor is convex and piecewise linear in the input. Instead of listing its pieces, of
    which there can be millions, we add those that the last answer broke until none is broken.
    """

    def __init__(self, model: ModelSet, inputs: Limits, metric: Matrix, safe_set: Polytope) -> None:
        self._model = model
        self._metric = np.ascontiguousarray(metric)
        self._size = len(inputs)
        self._cut_rows = inputs.cuts.H
        self._cut_offsets = inputs.cuts.h - VERIFIER_MARGIN
        self._safe_set = safe_set
        # Within the limits no plant strays from the nominal one by more than `disturbance`.
        size = model.nominal.shape[1] - 1
        within = np.vstack([np.eye(size), -np.eye(size)])
        envelope = safe_set.H @ model.nominal
        envelope[:, -1] += model.strayed(safe_set.H) + SOLVER_MARGIN - safe_set.h
        self._ahead = np.vstack(
            [model.nominal, envelope, np.column_stack([within, np.full(2 * size, -1 - _HAIR)])]
        )
        self._n, self._inputs = len(model.nominal), inputs

    def predict(self, state: Vector, applied: list[float]) -> Prediction:
        """The input is in the user's units."""
        z = np.array([*state.tolist(), *self._inputs.scale_list(applied), 1.0])
        rows = self._ahead.dot(z)
        return Prediction(z, rows[: self._n], largest(rows[self._n :]) <= 0)

    def actuate(self, scaled: Vector) -> list[float]:
        """A scaled input in the user's units, with no round-off beyond a limit."""
        values = self._inputs.unscale_list(scaled)
        return values if self._inputs.contains(values) else list(self._inputs.clip(np.array(values)).tolist())

    def keeping_safe(self, state: Vector, wanted: Vector) -> tuple[list[float], Prediction]:
        """The nearest input that the verifier accepts, or else the least bad, in the user's units."""
        values = self._inputs.unscale_list(wanted)
        if not self._inputs.contains(values):
            values = self.actuate(self.saturate(wanted))
        if not (prediction := self.predict(state, values)).clearly_safe:
            chosen = self.towards(state, wanted, self._safe_set)
            values = self.actuate(self.least_bad(state, self._safe_set) if chosen is None else chosen)
            prediction = self.predict(state, values)
        return values, prediction

    def saturate(self, wanted: Vector) -> Vector:
        """The nearest input in U."""
        if not len(self._cut_offsets) and largest_size(wanted) <= 1:
            return wanted
        nearest = self._nearest(wanted, self._cut_rows, self._cut_offsets)
        return np.clip(wanted, -1, 1) if nearest is None else nearest

    def towards(self, state: Vector, wanted: Vector, target: Polytope) -> Vector | None:
        """The nearest input in U whose successors all lie in the target, or None if there is none."""
        model, n = self._model, len(state)
        room = target.h - model.pushed(target)
        rows, offsets = self._cut_rows, self._cut_offsets
        answer: Vector | None = self.saturate(wanted)
        for _ in range(_MAX_CUTS):
            if answer is None:
                break
            z = regressor(state, answer)
            worst = model.worst_rows(target, z)
            excess = worst.dot(z) - room
            if largest(excess) <= -PLANNING_MARGIN:
                return answer
            slopes = worst[:, n:-1]
            rows = np.concatenate((rows, slopes))
            offsets = np.concatenate((offsets, slopes.dot(answer) - excess - SOLVER_MARGIN))
            answer = self._nearest(wanted, rows, offsets)
        return None

    def least_bad(self, state: Vector, target: Polytope) -> Vector:
        """The input that brings the nominal plant nearest the target, for when no guarantee is left."""
        model, m = self._model, self._size
        rows = np.block(
            [
                [target.H @ model.B, -np.ones((len(target.h), 1))],
                [self._cut_rows, np.zeros((len(self._cut_offsets), 1))],
            ]
        )
        drift = np.clip(model.A @ state + model.c, -1e3, 1e3)
        upper = np.concatenate((target.h - target.H @ drift, self._cut_offsets))
        solution = solve_qp(1e-4 * np.eye(m + 1), np.eye(m + 1)[m], rows, upper, boxed=m)
        return self.saturate(np.zeros(m) if solution is None else solution[:m])

    def _nearest(self, wanted: Vector, rows: Matrix, offsets: Vector) -> Vector | None:
        return solve_qp(self._metric, -self._metric.dot(wanted), rows, offsets, self._size)
