"""`defence.filter = "predictive"`: a predictive safety filter. Copy this file to write your own filter.

After Wabersich and Zeilinger, "Linear model predictive safety certification for learning-based control". An input is
safe if it begins a plan that keeps the limits, and is back in the safe set after `horizon` steps:

    minimise |v_0 - wanted|    over the plan z_0 = x,  z_k+1 = A z_k + B v_k + c
    such that  z_k is within the limits,  v_k in U,  z_N in the safe set,  each with room for the error x_k - z_k

The feedback u = v_k + K (x_k - z_k) keeps that error within a tube. Where no new plan exists the filter follows the
last one to its end, and from there the plant's own controller is safe.
"""

import cvxpy as cp
import numpy as np

from plant_node import FilterContext
from safetrack_common.sets.polytopes import Matrix, Vector

MARGIN = 1e-4  # half-ranges: more than the solver's error, and than what `SAME` can add
SAME = 1e-7  # of an input's range: so small a change is the solver's round-off


class PredictiveFilter:
    straightened = True  # the units in which the model is linear, where the design has curves

    def __init__(self, context: FilterContext, horizon: int = 10) -> None:
        if not (isinstance(horizon, int) and 1 <= horizon <= 200):
            raise ValueError("horizon must be a whole number from 1 to 200")
        self.context, A, B, K = context, context.A, context.B, context.gain
        self.state, self.wanted = cp.Parameter(len(A)), cp.Parameter(len(K))
        self.z, self.v = _within(context.state_limits, horizon + 1), _within(context.input_limits, horizon)
        x_range, u_range = np.ptp(context.state_limits, axis=1), np.ptp(context.input_limits, axis=1)
        constraints, tube = [(self.z[0] - self.state) / x_range == 0], np.zeros((len(A), 0))
        for k in range(horizon):
            G, g = context.input_set
            constraints += [G @ self.v[k] <= g - np.abs(G @ K @ tube).sum(axis=1)]
            constraints += [(A @ self.z[k] + B @ self.v[k] + context.c - self.z[k + 1]) / x_range == 0]
            tube = np.hstack([(A + B @ K) @ tube, context.uncertainty])
            H, h = context.safe_set if k == horizon - 1 else context.state_set
            constraints += [H @ self.z[k + 1] <= h - np.abs(H @ tube).sum(axis=1) - MARGIN]
        self.problem = cp.Problem(cp.Minimize(cp.norm((self.v[0] - self.wanted) / u_range)), constraints)
        self.problem.get_problem_data(cp.CLARABEL)  # compiles it now, and not in the middle of a run
        self.reset()

    def reset(self) -> None:
        self.plan: list[tuple[Vector, Vector]] = []  # what is left of it: each state, and its input

    def input(self, state: Vector, received: Vector | None) -> Vector:
        context, (H, h), (G, g) = self.context, self.context.safe_set, self.context.input_set
        wanted = context.fallback(state) if received is None else received.clip(*context.input_limits.T)
        if (G @ wanted <= g + 1e-12).all() and (context.worst_case(H, state, wanted) <= h - 1e-9).all():
            self.reset()  # a plan of one step, which needs no solver
            return wanted
        self.state.value, self.wanted.value = state, wanted
        self.problem.solve(solver=cp.CLARABEL)
        if self.problem.status == cp.OPTIMAL:
            self.plan = list(zip(self.z.value[1:-1], self.v.value[1:], strict=True))
            return wanted if self.problem.value < SAME else np.asarray(self.v.value[0])
        if not self.plan:
            return context.fallback(state)
        planned_state, planned_input = self.plan.pop(0)
        return planned_input + context.gain @ (state - planned_state)


def _within(limits: Matrix, steps: int) -> cp.Expression:
    """A variable with a row for each step. The solver works in shares of the limits, whatever their units."""
    low, high = np.tile(limits.T[:, None], (1, steps, 1))
    return low + cp.multiply(high - low, cp.Variable(low.shape))
