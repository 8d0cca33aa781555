"""The small dense quadratic programs of the control loop."""

import daqp
import numpy as np

from common.sets import Matrix, Vector


def solve_qp(cost: Matrix, linear: Vector, rows: Matrix, upper: Vector, boxed: int = 0) -> Vector | None:
    """Minimises v' cost v / 2 + linear' v over rows v <= upper, with the first `boxed` entries in [-1, 1].

    Returns None where there is no solution.
    """
    high = np.ones(boxed + len(upper))
    high[boxed:] = upper
    low = np.full(len(high), -1e30)
    low[:boxed] = -1.0
    solution, _, flag, _ = daqp.solve(
        np.ascontiguousarray(cost), linear, np.ascontiguousarray(rows), high, low, primal_tol=1e-11
    )
    return solution if flag > 0 else None
