"""`defence.filter = "barrier"`: a discrete-time control barrier function. Copy this file to write your own filter.

Each facet of the safe set H x <= h is a barrier, whose slack h - H x may shrink by the share `gamma` in a step:

    minimise |u - wanted|^2 + penalty (1 - kept)^2    over u in U, and kept in [0, 1]
    such that  h - H x+ >= kept (1 - gamma) (h - H x)    for every plant of the model set, and every noise

The factor `kept` gives way where no input can brake so early. With kept = 0 the program asks only for a step within
the safe set, which always exists.
"""

import cvxpy as cp
import numpy as np

from plant_node import FilterContext
from safetrack_common.sets.polytopes import Vector

MARGIN = 5e-7  # half-ranges: more than the solver's error, and less than the room that a design leaves


class BarrierFilter:
    straightened = True  # the units in which the model is linear, where the design has curves

    def __init__(self, context: FilterContext, gamma: float = 0.5, penalty: float = 100.0) -> None:
        if not (0 < gamma <= 1 and penalty > 0):
            raise ValueError("gamma must be above 0 and at most 1, and penalty positive")
        self.context, self.gamma = context, gamma
        (H, h), (G, g), (low, high) = context.safe_set, context.input_set, context.input_limits.T
        self.state, self.wanted = cp.Parameter(len(context.A)), cp.Parameter(len(low))
        self.slack, kept = cp.Parameter(len(h), nonneg=True), cp.Variable(bounds=[0, 1])
        # The solver works in shares of the range.
        self.u = low + cp.multiply(high - low, cp.Variable(len(low)))
        barrier = h - context.worst_case(H, self.state, self.u) >= kept * self.slack + MARGIN
        cost = cp.sum_squares((self.u - self.wanted) / (high - low)) + penalty * cp.square(1 - kept)
        self.problem = cp.Problem(cp.Minimize(cost), [barrier, G @ self.u <= g])
        self.problem.get_problem_data(cp.CLARABEL)  # compiles it now, and not in the middle of a run

    def input(self, state: Vector, received: Vector | None) -> Vector:
        context, (H, h), (G, g) = self.context, self.context.safe_set, self.context.input_set
        wanted = context.fallback(state) if received is None else received.clip(*context.input_limits.T)
        slack = (1 - self.gamma) * np.maximum(h - H @ state, 0)
        if (G @ wanted <= g + 1e-12).all() and (
            h - context.worst_case(H, state, wanted) >= slack + MARGIN
        ).all():
            return wanted
        if (H @ state > h).any():  # only a start, or a break of the noise bound, puts it there
            return context.fallback(state)
        self.state.value, self.wanted.value, self.slack.value = state, wanted, slack
        self.problem.solve(solver=cp.CLARABEL)
        return np.asarray(self.u.value) if self.problem.status == cp.OPTIMAL else context.fallback(state)
