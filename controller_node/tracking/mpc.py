"""`defence.tracker = "mpc"`: a predictive tracker, written on the protocol that a user's tracker has."""

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from controller_node.tracking.plugin import TrackerContext
from safetrack_common.sets.model_set import authority
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.qp import solve_qp

_MAX_HORIZON = 200  # steps; the dense QP grows with their square
_CHANGE = 1e-3  # of the largest weight, for a change at limits.du. With none, noise keeps a slow actuator at full speed
_CHECKED_STEPS = 5  # how far ahead the safe set is a constraint; it is invariant, so one would be safe


class PredictiveTracker:
    """Plans `horizon` inputs within U on the nominal model, taking the reference to stay as it is.

    A state's error weighs as the square of what the inputs can do to it, unless `weights` are given.
    It works on the distance from the equilibrium, in half-ranges of the limits.
    """

    straightened = True  # the units in which the model is linear, where the design has curves

    def __init__(
        self,
        context: TrackerContext,
        horizon: int = 20,
        effort: float = 1e-4,
        weights: list[float] | None = None,
    ) -> None:
        size, m = context.B.shape
        n = size if context.du is None else size - 2 * m  # without the states of slow actuators
        if not (isinstance(horizon, int) and 1 <= horizon <= _MAX_HORIZON and effort > 0):
            raise ValueError(f"horizon must be a whole number from 1 to {_MAX_HORIZON}, and effort positive")
        if weights is not None and (len(weights) != n or min(weights) <= 0):
            raise ValueError(f"weights must be {n} positive numbers")
        self._context, self._horizon = context, horizon
        self._x_unit = np.ptp(context.state_limits, axis=1) / 2
        self._u_unit = np.ptp(context.input_limits, axis=1) / 2
        A = context.A * self._x_unit / self._x_unit[:, None]
        B = context.B * self._u_unit / self._x_unit[:, None]
        powers = [np.linalg.matrix_power(A, k) for k in range(horizon + 1)]
        reach = authority(A[:n, :n], B[:n])
        Q = np.diag(np.maximum(reach / reach.max(), 0.1) ** 2 if weights is None else weights)
        R = effort * np.linalg.norm(np.sqrt(Q) @ B[:n], 2) ** 2 * np.eye(m)
        if context.du is not None:
            Q = block_diag(Q, np.zeros((m, m)), _CHANGE * Q.max() * np.eye(m))

        # The states of the horizon are free x + forced [u_0; u_1; ...].
        free, steps = np.vstack(powers[1:]), range(horizon)
        forced = np.block([[powers[i - j] @ B if j <= i else 0 * B for j in steps] for i in steps])
        weighted = forced.T @ block_diag(*[Q] * (horizon - 1), solve_discrete_are(A, B, Q, R))
        cost = weighted @ forced + np.kron(np.eye(horizon), R)
        self._cost, self._pull = (cost + cost.T) / (2 * cost.max()), weighted @ free / cost.max()
        self._checked = min(horizon, _CHECKED_STEPS)
        facets = np.kron(np.eye(self._checked, horizon), context.safe_set[0] * self._x_unit)
        self._drift = facets @ free
        inputs = np.kron(np.eye(horizon), context.input_set[0] * self._u_unit)
        changes = np.kron(np.eye(horizon), np.vstack([np.eye(size), -np.eye(size)]) * self._x_unit)
        changes = changes[np.tile(np.arange(size) >= n + m, 2 * horizon)]  # none, without limits.du
        self._drift = np.vstack([changes @ free, self._drift])
        self._rows = np.vstack([inputs, changes @ forced, facets @ forced])
        self._change_room = np.tile(
            [] if context.du is None else np.append(context.du[:, 1], -context.du[:, 0]), horizon
        )

    def input(self, state: Vector, reference: Vector) -> Vector:
        context = self._context
        aim, holding = context.equilibrium(reference)
        error = (state - aim) / self._x_unit
        (H, h), (G, g) = context.safe_set, context.input_set
        inputs = np.tile(g - G @ holding, self._horizon)
        states = np.append(self._change_room, np.tile(h - H @ aim, self._checked)) - self._drift @ error
        plan = solve_qp(self._cost, self._pull @ error, self._rows, np.concatenate([inputs, states]))
        if plan is None:  # a forged state can be too far out to bring back
            plan = solve_qp(self._cost, self._pull @ error, self._rows[: len(inputs)], inputs)
        if plan is None:
            raise ArithmeticError("the plan is too badly conditioned; try a shorter horizon")
        return np.asarray(holding + plan[: len(holding)] * self._u_unit)
