"""The sets for a plant behind slow actuators. With p for the last input and d for its change, scaled:

    for the search:   the state is [x; p] and the input is d,      u = p+ = p + d
    in the design:    the state is [x; p; d] and the input is u,   p+ = u,  d+ = u - p

The first has fewer states. In the second limits.du is a limit on the state, so nodes and filters need nothing more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace
from scipy.linalg import block_diag

from safetrack.synthesis.safe_sets.choice import Safe, reach_of
from safetrack_common.sets.levels import Carved, Contractive, Part
from safetrack_common.sets.model_set import ModelSet, VertexBound, ZonotopeBound
from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Vector
from safetrack_common.sets.sensors import Sensors

_USED = 0.98  # of limits.du, by the search. The rest lets a step shrink the safe set along d too


@dataclass(frozen=True)
class SlowActuators:
    inputs: Limits
    du: Matrix

    def for_the_search(
        self, model: ModelSet, states: Polytope, inputs: Polytope
    ) -> tuple[ModelSet, Polytope, Polytope]:
        """The model, and the limits on its states and on its inputs."""
        n, m = model.B.shape
        applied = np.hstack([np.zeros((m, n)), np.eye(m), np.diag(self._unit), np.zeros((m, 1))])
        old = np.vstack([np.eye(n, n + 2 * m + 1), applied, np.eye(n + 2 * m + 1)[-1]])
        low, high = _USED * self._du.T / self._unit
        return _with_rows(model, old, applied), _product(states, inputs), Polytope.box(low, high)

    def model(self, model: ModelSet) -> ModelSet:
        """The design's."""
        n, m = model.B.shape
        x, last, _, applied, one = np.split(np.eye(n + 3 * m + 1), n + m * np.arange(4))
        centre, radius = self._du.mean(axis=1)[:, None], np.ptp(self._du, axis=1)[:, None] / 2
        change = (applied - last - centre * one) / radius
        return _with_rows(model, np.vstack([x, applied, one]), np.vstack([applied, change]))

    def states(self, states: Limits) -> Limits:
        low, high = np.vstack([states.box, self.inputs.box, self.du]).T
        H = np.pad(states.H.reshape(-1, len(states)), ((0, 0), (0, 2 * len(self.du))))
        return Limits(low, high, H, states.h, states.curves)

    def sensors(self, sensors: Sensors, model: ModelSet) -> Sensors:
        """A start at rest has the input that holds it, and no break of the bound moves the new states."""
        n, m = model.B.shape
        lacking = (np.eye(n) - model.A) @ sensors.rest - np.outer(model.c, np.eye(len(sensors) + 1)[-1])
        still = np.outer(self._no_change, np.eye(len(sensors) + 1)[-1])
        catch_up = sensors.rest[:, :-1] if sensors.catch_up is None else sensors.catch_up
        return replace(
            sensors,
            rest=np.vstack([sensors.rest, np.linalg.lstsq(model.B, lacking)[0], still]),
            catch_up=np.pad(catch_up, ((0, 2 * m), (0, 0))),
        )

    def safe_set(self, safe: Safe, model: ModelSet) -> Safe:
        """The search's set, with any d within its limits. `model` is the design's."""
        found, m = safe.certified, len(self.du)
        size = found.polytope.H.shape[1]
        polytope = _product(found.polytope, Polytope.box(-np.ones(m), np.ones(m)))
        certified: Contractive | Carved
        if isinstance(found, Contractive):
            gain = np.pad(self._unit[:, None] * found.gain + np.eye(m, size, size - m), ((0, 0), (0, m)))
            certified = Contractive(polytope, gain, self._unit * found.offset)
        else:
            assert isinstance(found, Carved)
            certified = Carved(polytope, [self._part(part, size) for part in found.parts])
        return Safe(certified, reach_of(model, certified), safe.share)

    def _part(self, part: Part, size: int) -> Part:
        """Each input is in one part with its own p. No step depends on d, so a vertex is stored only for its middle."""
        last = part.vertices[:, [part.states.index(size - len(self.du) + j) for j in part.inputs]]
        vertices = np.pad(part.vertices, ((0, 0), (0, len(part.inputs))))
        applied = (last + self._unit[part.inputs] * part.applied).round(10)
        return Part(part.states + [size + j for j in part.inputs], part.inputs, vertices, applied)

    @cached_property
    def _du(self) -> Matrix:
        """The rate limits, scaled like the inputs."""
        return self.du / self.inputs.radius[:, None]

    @cached_property
    def _unit(self) -> Vector:
        """The unit of the change d, in the search."""
        return np.asarray(np.abs(self._du).max(axis=1))

    @property
    def _no_change(self) -> Vector:
        """The design's scaled value of d for an input that does not change."""
        return np.asarray(-self.du.sum(axis=1) / np.ptp(self.du, axis=1))


def _product(first: Polytope, second: Polytope) -> Polytope:
    return Polytope(block_diag(first.H, second.H), np.append(first.h, second.h))


def _with_rows(model: ModelSet, old: Matrix, rows: Matrix) -> ModelSet:
    """The same plants for a new z, where the old one is `old` z, with further states that are exactly `rows` z."""

    def padded(each: Matrix) -> Matrix:
        return np.concatenate([each, np.zeros((len(rows), *each.shape[1:]))])

    bounds: list[VertexBound | ZonotopeBound] = []
    for bound in model.bounds:
        if isinstance(bound, VertexBound):
            exact = rows[:, None].repeat(bound.vertices.shape[1], axis=1)
            bounds.append(VertexBound(np.concatenate([bound.vertices @ old, exact])))
        else:
            centre = np.vstack([bound.centre @ old, rows])
            bounds.append(ZonotopeBound(centre, bound.generators @ old, padded(bound.weights)))
    drive, G = (None if each is None else padded(each) for each in (model.drive, model.G))
    return ModelSet(np.vstack([model.nominal @ old, rows]), padded(model.noise), bounds, drive, G)
