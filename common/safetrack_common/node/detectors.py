"""What a detector may know, and the two classic ones: chi-squared and CUSUM."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix, Vector


@dataclass(frozen=True)
class DetectorContext:
    """What a detector may know, in your units.

    Attributes:
        A: the state matrix of the nominal model x+ = A x + B u + c, or of the estimator.
        B: the input matrix of that model.
        c: the constant term of that model.
        limits: [low, high] of each measured value.
        bound: the largest size of the noise in each residual.
        covariance: the covariance of the residuals in the design's data.

    >>> class InBounds:
    ...     def __init__(self, context):
    ...         self.bound = context.bound
    ...     def score(self, residual):
    ...         return max(abs(residual) / self.bound)
    >>> keys = {"defence.detector": InBounds, "defence.threshold": 10}
    >>> safetrack.run(safetrack.load_scenario("demo", keys)).summary["first_alarm"]
    70
    """

    A: Matrix
    B: Matrix
    c: Vector
    limits: Matrix
    bound: Vector
    covariance: Matrix

    @classmethod
    def _of(cls, design: Design) -> "DetectorContext":
        bound = np.maximum(np.ptp(design.facts.noise, axis=1) / 2, 1e-9 * design.measured.radius)
        covariance = np.diag(bound**2 / 3) if design.covariance is None else design.covariance
        floor = np.diag((1e-9 * design.measured.radius) ** 2)  # of a plant without noise
        return cls(*design.nominal(), design.measured.box, bound, covariance + floor)


def _whitening(context: DetectorContext, covariance: ArrayLike | None) -> Matrix:
    given, n = np.array(context.covariance if covariance is None else covariance, float), len(context.bound)
    if given.shape != (n, n) or not np.allclose(given, given.T, rtol=1e-9, atol=0):
        raise ValueError(f"covariance must be a symmetric matrix of {n} rows")
    return np.asarray(np.linalg.inv(np.linalg.cholesky(given)), float)


class ChiSquared:
    """r' inv(covariance) r, which for Gaussian residuals has a chi-squared law with one degree for each."""

    def __init__(self, context: DetectorContext, covariance: ArrayLike | None = None) -> None:
        self._whitening = _whitening(context, covariance)

    def score(self, residual: Vector) -> float:
        white = self._whitening.dot(residual)
        return float(white.dot(white))


class Cusum:
    """Page's two-sided sum for each residual, in standard deviations. Each step forgives `drift` of them."""

    def __init__(
        self, context: DetectorContext, drift: float = 0.5, covariance: ArrayLike | None = None
    ) -> None:
        if not drift >= 0:
            raise ValueError("drift must not be negative")
        whitening = _whitening(context, covariance)
        self._rows, self._drift = np.vstack([whitening, -whitening]), drift
        self.reset()

    def reset(self) -> None:
        self._sums = np.zeros(len(self._rows))

    def score(self, residual: Vector) -> float:
        self._sums = np.maximum(self._sums + self._rows.dot(residual) - self._drift, 0.0)
        return float(max(self._sums.tolist()))
