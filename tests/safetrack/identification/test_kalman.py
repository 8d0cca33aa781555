"""`defence.estimator = "kalman"`, against the Riccati equation of the true plant."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import safetrack
from support import plants

A, B, C, W, V = np.array([[0.9, 0.1], [0, 0.95]]), [[0], [3]], np.array([[1.0, 0]]), 1.0, 0.1


def test_its_innovations_have_the_least_variance_and_are_white():
    least = solve_discrete_are(A.T, C.T, W**2 / 3 * np.eye(2), [[V**2 / 3]])[0, 0] + V**2 / 3

    def innovations_of(estimator):
        scenario = safetrack.make_scenario(
            steps=2000,
            plant={"A": A, "B": B, "C": C, "x0": [0, 0], "w": [[-W, W]] * 2, "v": [[-V, V]]},
            limits={"y": [[-200, 200]], "u": [[-5, 5]]},
            reference=[0],
            defence={"estimator": estimator, "detector": lambda residual: residual[0], "threshold": 1e9},
        )
        run = safetrack.run(scenario)
        assert run.safe
        innovations = np.array(run.trace.score[1:])
        return innovations.var(), np.corrcoef(innovations[1:], innovations[:-1])[0, 1]

    of_kalman, correlation = innovations_of("kalman")
    assert of_kalman == pytest.approx(least, rel=0.08)
    assert abs(correlation) < 0.08
    assert innovations_of("tube")[0] > 1.3 * least


def test_it_needs_outputs():
    with pytest.raises(safetrack.InputError, match=r"needs limits\.y"):
        plants.scenario(defence__estimator="kalman")
