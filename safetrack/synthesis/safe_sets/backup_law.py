"""The linear law under which an estimator can hold the widest band of outputs, and its safe set.

The safe set is all the states from which this law keeps the limits for ever, whatever the errors. In
e = z - z_c about a central equilibrium, under u = u_c + K e, a limit h' e <= g asks of each step k ahead that

    h' M^k e <= g - sum over j < k of |h' M^j drive| / rate,        M = (A + B K) / rate

The band follows from these inequalities with no LP, so that hundreds of laws and estimators can be compared.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from safetrack.identification.gains import lqr
from safetrack.identification.outputs.predictor import powers, radius_of
from safetrack.identification.outputs.realisation import ROOM
from safetrack.identification.problem import NoDesign
from safetrack.synthesis.placement import central_equilibrium
from safetrack.synthesis.safe_sets.choice import Safe, reach_of
from safetrack.synthesis.safe_sets.contractive import ContractiveSearch
from safetrack_common.randomness import Stream, generator
from safetrack_common.sets.equilibria import Equilibria
from safetrack_common.sets.model_set import ModelSet
from safetrack_common.sets.polytopes import Matrix, Polytope, Vector

_EFFORTS = (0.03, 0.5, 4.0)  # weights of the input in the LQR gains to start from, from bold to gentle
_RAYS, _EVALUATIONS = 12, 150  # directions in which the band is measured; changes of the gain to try
_SLACK = 1e-3  # that the centre keeps to each inequality


@dataclass(frozen=True)
class BackupLaw:
    gain: Matrix
    rate: float  # by which a step must shrink the safe set
    band: float  # the mean distance from the centre to the last outputs that it can hold; negative if there are none


class BackupSearch:
    def __init__(
        self, model: ModelSet, states: Polytope, inputs: Polytope, box: tuple[Vector, Vector], horizon: int
    ) -> None:
        """The box holds the states. It must imply all inequalities from some step of the horizon on."""
        assert model.drive is not None
        if (centre := central_equilibrium(model, states, inputs)) is None:
            raise NoDesign("no input that it may use holds the plant still")
        self._model, self._p, self._horizon = model, model.drive.shape[1], horizon
        self._sets, (state, holding) = ContractiveSearch(model, states, inputs, centre), centre
        self._states, self._inputs = states.shrunk(states.H @ state), inputs.shrunk(inputs.H @ holding)
        self._middle, self._radius = (box[0] + box[1]) / 2 - state, (box[1] - box[0]) / 2

    @cached_property
    def _rays(self) -> tuple[Matrix, Vector]:
        """Directions of the equilibria, each of which moves the outputs by 1, and the share of U that each takes."""
        basis, p, n = Equilibria(self._model).basis, self._p, len(self._model.A)
        outputs = generator(0, Stream.DESIGN).normal(size=(_RAYS if p > 1 else 1, p))
        rays = np.vstack([outputs, -outputs]) @ np.linalg.pinv(basis[:p], 1e-6).T @ basis.T
        rays /= np.linalg.norm(rays[:, :p], axis=1)[:, None] + 1e-12
        return rays[:, :n], (rays[:, n:] @ self._inputs.H.T / self._inputs.h).max(axis=1).clip(min=0.1)

    @cached_property
    def ceiling(self) -> float:
        """The band, if errors took no room."""
        return self._band(self._states.H / self._states.h[:, None])

    def _band(self, rows: Matrix) -> float:
        """The band of outputs of the set in which each row times e is at most 1."""
        rays, by_inputs = self._rays
        return float((1 / np.maximum((rows @ rays.T).max(axis=0), by_inputs)).mean())

    def best(self) -> BackupLaw:
        """Improves the best LQR gain, by random changes that grow while they succeed (the 1+1 evolution strategy)."""
        law, rng, size = self._best_lqr(), generator(0, Stream.DESIGN), 0.2
        for _ in range(_EVALUATIONS):
            if not -1 < law.band < 0.99 * self.ceiling:  # it lacks as much as it has, or can gain nothing
                break
            scales = np.abs(law.gain) + 0.2 * np.abs(law.gain).max() + 0.02
            trial = self._judged(law.gain + size * scales * rng.normal(size=law.gain.shape))
            law, size = (trial, 1.5 * size) if trial.band > law.band else (law, max(0.93 * size, 0.01))
        return law

    def safe_set(self, law: BackupLaw) -> Safe:
        if law.band <= 0 or (found := self._sets.largest(law.rate, law.gain)) is None:
            raise NoDesign("the inputs cannot hold the plant against errors at the bound")
        return Safe(found, reach_of(self._model, found), 0.0)

    def _best_lqr(self) -> BackupLaw:
        """The gains weigh the outputs against the inputs, each by the room that it has."""
        A, B, p = self._model.A, self._model.B, self._p
        weights = np.append(self._radius[:p] ** -2.0, np.full(len(A) - p, 1e-3))
        unit = float(self._inputs.h.min()) ** -2
        laws = (lqr(A, B, weights, effort * unit) for effort in _EFFORTS)
        gains = [np.zeros_like(B.T), *(law.gain for law in laws if law)]
        return max(map(self._judged, gains), key=lambda law: law.band)

    def _judged(self, gain: Matrix) -> BackupLaw:
        model = self._model
        loop = model.A + model.B @ gain
        if (growth := radius_of(loop)) >= 1:
            return BackupLaw(gain, 1.0, -1e6 * growth)
        # A drift at its limits shrinks by (1 - rho) (1 - 1 / ROOM), and no law can hurry it. We ask for half of that.
        rate = 1 - (1 - growth) * (1 - 1 / ROOM) / 2
        steps = min(self._horizon, len(loop) + round(12 / (1 - growth)))  # by then nothing is left
        rows = powers(np.vstack([self._states.H, self._inputs.H @ gain]), loop / rate, steps)
        pushes = model.driven(rows.reshape(-1, len(loop))).reshape(steps, -1) / rate
        limits = np.append(self._states.h, self._inputs.h)
        room = limits - (pushes.cumsum(axis=0) - pushes)
        beyond_the_box = (rows @ self._middle + np.abs(rows) @ self._radius - room)[1:].min(axis=0) / limits
        if (lack := max(float(beyond_the_box.max()), float((_SLACK - room / limits).max()))) > 0:
            return BackupLaw(gain, rate, -lack)
        # A set-point keeps one more step's push from the edge.
        room = np.maximum(room - pushes, _SLACK * limits)
        return BackupLaw(gain, rate, self._band((rows / room[:, :, None]).reshape(-1, len(loop))))
