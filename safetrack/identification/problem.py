"""Everything that a design is made from."""

import hashlib
from dataclasses import dataclass, field, fields

import numpy as np

from safetrack.logs.samples import Samples, Stretch
from safetrack_common.errors import InputError
from safetrack_common.scenario.table import HalfSpaces, Rows
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Vector
from safetrack_common.tolerances import USUAL_MARGIN

# Raise it whenever the same problem would get another design, so that stored ones are not reused.
_METHOD = 16


class NoDesign(InputError):
    """The data is sound, but no defence can be made for it. `longer_step` says that one might help."""

    longer_step = False


@dataclass(frozen=True, kw_only=True)
class Task:
    """What the two forms share."""

    measured: Limits  # of the states, or of the outputs
    inputs: Limits
    du: Matrix | None = None  # [low, high] of each input's change in one step
    noise: Matrix | None  # [low, high] of w or e, or None to estimate it
    margin: float
    equilibria: int | Matrix
    weights: Vector | None
    # Whether the plant is known to be linear, so that its data speaks for all of its range.
    linear: bool = True
    extrapolate: bool = False
    disturbances: Limits | None = None  # of those that are measured
    disturbances_from_log: bool = False  # whether limits.d was left to its default
    widened: Evidence | None = None  # for a stage of a recording: stands in for what the data covers
    # These only word the messages.
    names: list[str] = field(compare=False)  # of the measured values, the inputs and the disturbances
    stride: int | None = field(compare=False)  # None for simulated data

    @property
    def input_names(self) -> list[str]:
        return self.names[len(self.measured) :][: len(self.inputs)]

    @property
    def driving(self) -> Limits:
        """The box of the inputs and then the measured disturbances, which a fit treats alike."""
        if self.disturbances is None:
            return self.inputs
        box = make_limits("", np.vstack([self.inputs.box, self.disturbances.box]).tolist())
        return Limits(box.low, box.high, box.H, box.h, self.inputs.curves)

    @property
    def rests_on_evidence(self) -> bool:
        return self.widened is not None or (self.noise is None and not self.linear)

    @property
    def tests_its_bound(self) -> bool:
        return self.noise is None and self.widened is None

    @property
    def tested_margin(self) -> float:
        return min(self.margin, USUAL_MARGIN)

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(f"method {_METHOD}".encode())
        parts = [getattr(self, each.name) for each in fields(self) if each.compare]
        while parts:
            part = parts.pop()
            if isinstance(part, Samples | Stretch):
                lines = np.array([line for _, line in part.places or ()])  # a design's notices name them
                parts += [lines, *(value for value in vars(part).values() if isinstance(value, np.ndarray))]
            elif isinstance(part, Limits):
                parts += [part.low, part.high, part.H, part.h]
            elif isinstance(part, Evidence):
                parts += [part.measured, part.inputs]
            elif isinstance(part, list):
                parts += part
            elif isinstance(part, np.ndarray):
                digest.update(repr(part.shape).encode() + part.tobytes())
            else:
                digest.update(repr(part).encode())
        return digest.hexdigest()


@dataclass(frozen=True, kw_only=True)
class Problem(Task):
    """A plant whose whole state is measured."""

    samples: Samples
    offset: bool
    model: str
    unread: int = (
        0  # how many of a station's disturbances, the last ones, are logged but not measured in a run
    )

    @property
    def states(self) -> Limits:
        return self.measured


@dataclass(frozen=True, kw_only=True)
class OutputProblem(Task):
    """A plant with noisy sensors and hidden states."""

    stretches: list[Stretch]
    order: int | None
    curves: bool = True  # whether curves may be fitted around the linear model
    # limits.load and limits.drift, in the user's units; None for their defaults.
    load: Vector | None = None
    drift: Vector | None = None
    least_variance: bool = False  # whether the estimator is to be Kalman's, and not the one that holds most


def make_limits(key: str, given: Rows | HalfSpaces) -> Limits:
    if not isinstance(given, HalfSpaces):
        low, high = np.array(given).T.copy()
        return Limits(low, high, np.zeros((0, len(low))), np.zeros(0))
    from safetrack.geometry.lp import LinearProgram, deepest_point  # not needed for a box

    H, h = np.array(given.H), np.array(given.h)
    rows, offsets = H, h
    if given.box is not None:
        box = Polytope.box(*np.array(given.box).T)
        rows, offsets = np.vstack([H, box.H]), np.concatenate([h, box.h])
    units = _units(rows, offsets)
    lengths = np.linalg.norm(rows * units, axis=1)
    whole = Polytope(rows * units / lengths[:, None], offsets / lengths)
    if deepest_point(whole)[1] <= 1e-9:
        raise InputError(f"{key} leaves no room: no open set satisfies all its half-spaces.")
    program, ends = LinearProgram(whole.H, whole.h), []
    for direction in np.vstack([-np.eye(len(units)), np.eye(len(units))]):
        index = int(np.abs(direction).argmax())
        if (point := program.argmax(direction)) is None:
            raise InputError(f"{key} does not bound component {index + 1}. Add a half-space or {key}.box.")
        ends.append(point[index] * units[index])
    low, high = np.reshape(ends, (2, -1))
    if given.box is not None:  # round-off must not widen it
        low, high = np.maximum(low, np.array(given.box)[:, 0]), np.minimum(high, np.array(given.box)[:, 1])
    return Limits(low, high, H, h)


def _units(rows: Matrix, offsets: Vector) -> Vector:
    """A rough size for each component, from where the half-spaces cut its axis."""
    units = np.ones(rows.shape[1])
    for index, column in enumerate(rows.T):
        if (cutting := (column != 0) & (offsets != 0)).any():
            units[index] = 2.0 ** np.round(np.median(np.log2(np.abs(offsets[cutting] / column[cutting]))))
    return units
