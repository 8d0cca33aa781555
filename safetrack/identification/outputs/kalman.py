"""`defence.estimator = "kalman"`: the steady-state Kalman predictor, whose errors have the least variance.

The log gives no noise covariances, so the gain is fitted to it together with the model (the prediction-error method).
For a linear plant with white noise that tends to the gain of the Riccati equation.
"""

from safetrack.identification.outputs.predictor import Replay, refine

_ROUNDS = 40  # of refining, which ends by itself once a round gains little


def kalman_predictor(estimators: list[Replay]) -> list[Replay]:
    """A list of one, or of none. It starts from each estimator of the highest order, which must have no drift."""
    order = max((each.predictor.order for each in estimators), default=0)
    fits = [
        refine(each, 1 - each.series.least_speed / 2, _ROUNDS, with_gain=True)
        for each in estimators
        if each.predictor.order == order
    ]
    return sorted(fits, key=lambda fit: fit.cost)[:1]
