"""The offline design, which is all that the defence knows about the plant, and its file."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes
from safetrack_common.sets.design_versions import VERSION, from_plain, upgraded
from safetrack_common.sets.equilibria import Equilibria
from safetrack_common.sets.evidence import Evidence
from safetrack_common.sets.facts import Facts
from safetrack_common.sets.levels import Region, SafeSet, ScaledLevels, scaled_levels, voronoi_cell
from safetrack_common.sets.model_set import ModelSet, unscale_model
from safetrack_common.sets.polytopes import Limits, Matrix, Polytope, Value, Values, Vector
from safetrack_common.sets.sensor_profile import SensorProfile
from safetrack_common.sets.sensors import Sensors
from safetrack_common.sets.steering import Steering
from safetrack_common.text import read_text
from safetrack_common.tolerances import SMALLEST_TERMINAL

FORMAT = "safetrack-design"

_WILD = 1.5  # half-ranges, at which a disturbance is cut: a failed sensor of it must not throw the prediction
_FAR_BEYOND = 2.0  # half-ranges of a limits.d that came from the log, beyond which a disturbance is a break


class Feedback(Value, frozen=True):
    """The linear law u = u_e + gain (x - x_e) about any equilibrium: the tracker and the terminal laws."""

    weights: Vector  # of each state's squared error
    effort: float  # weight of each input's
    gain: Matrix
    cost_to_go: Matrix
    metric: Matrix  # what it costs to depart from the law's input


class Design(Value, frozen=True):
    """Everything is in scaled units, except `covariance`, and `states` and `inputs`, which define the scaling.

    With `sensors` the states are an estimator's: the predicted outputs, then hidden ones.
    With `du` they end with two exact ones for each input: the last inputs, and then their last changes. So the rate
    limit is a limit on the state like any other.
    """

    source: str  # digest of the data and settings that it was made from
    facts: Facts
    states: Limits
    inputs: Limits
    model: ModelSet
    feedback: Feedback
    safe: SafeSet
    regions: list[Region]
    # What parking in one region costs while the reference is in another: [parked in, reference in].
    I1: Matrix  # the distance to the reference's equilibrium, at worst
    I2: Matrix  # the steps that it takes to get back to the reference's cell
    reach: Vector  # how far towards each facet of the safe set a step from it can end
    sensors: Sensors | None = None
    covariance: Matrix | None = None  # of a measurement less its prediction in the data, in the user's units
    evidence: Evidence | None = None  # where the bound is estimated, for a plant not known to be linear
    disturbances: Limits | None = None  # of those that are measured; the equilibria are for their middle
    unread: Limits | None = None  # of a station: the others' states and inputs, whose effect is in its noise
    identified: ModelSet | None = None  # with disturbances: the model set that has them as further inputs
    sensor_profiles: list[SensorProfile] | None = msgspec.field(default=None, name="habits")
    du: Matrix | None = None  # [low, high] of each input's change in one step, in the user's units
    du_in_data: Matrix | None = None  # the same for the actuators of the data, if they lagged its commands

    def __post_init__(self) -> None:
        for region in self.regions:
            if isinstance(region.levels, ScaledLevels):
                region.levels.of_shape(self.safe_set)

    @cached_property
    def measured(self) -> Limits:
        """The limits of what the plant's sensors read."""
        if self.sensors is not None:
            return self.sensors.outputs
        if self.du is None:
            return self.states
        states, n = self.states, self.last_inputs.start
        return Limits(states.low[:n], states.high[:n], states.H.reshape(-1, len(states))[:, :n], states.h)

    @property
    def last_inputs(self) -> slice:
        """Where the last inputs are among the states, with `du`. They are scaled like the inputs."""
        return slice(len(self.states) - 2 * len(self.inputs), len(self.states) - len(self.inputs))

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many values are measured, how many are inputs, and how many measured disturbances."""
        return len(self.measured), len(self.inputs), len(self.disturbances or ())

    def disturbed(self, values: Values | None) -> tuple[Vector | float, bool]:
        """G d: what these disturbances add to the next scaled state; and whether the design allows for them."""
        if self.disturbances is None or self.model.G is None or values is None:
            return 0.0, True
        given = np.array(values)
        scaled = self.disturbances.scale(given)
        if self.evidence is not None and self.evidence.open_to_disturbances:
            # The sets allow for no more than limits.d, so the rest is left in the error, for the bound to judge.
            return self.model.G.dot(scaled.clip(-1, 1)), bool(np.abs(scaled).max() <= _FAR_BEYOND)
        return self.model.G.dot(scaled.clip(-_WILD, _WILD)), self.disturbances.contains(given)

    def disturbance_gain(self) -> Matrix:
        """G in the user's units: x+ = A x + B u + c + G (d - the middle of limits.d), with those of `nominal`."""
        if self.disturbances is None or self.model.G is None:
            return np.zeros((len(self.states), 0))
        return self.states.radius[:, None] * self.model.G / self.disturbances.radius

    @cached_property
    def allowed_inputs(self) -> Limits:
        """The inputs that the defence uses and accepts: U, or as much of it as the data has tried."""
        return self.inputs if self.evidence is None else self.evidence.allowed(self.inputs)

    @property
    def keeps_to_evidence(self) -> bool:
        return self.evidence is not None and self.evidence.binding

    @property
    def doubts(self) -> list[str]:
        """A sentence for each thing that speaks against the design."""
        return self.facts.doubts or []

    @property
    def trusted(self) -> bool:
        """True only if nothing known speaks against the design."""
        return not self.doubts

    @cached_property
    def _scaling(self) -> Limits | Sensors:
        return self.sensors or self.measured

    def scale(self, measured: Vector) -> Vector:
        """A measurement or a reference, scaled like the first of the states."""
        return self._scaling.scale(measured)

    def unscale(self, scaled: Vector) -> Vector:
        """The inverse of `scale`."""
        return self._scaling.unscale(scaled)

    @property
    def unit(self) -> Vector:
        """For each measured value, the size of one scaled unit."""
        return self._scaling.radius

    @cached_property
    def reading_error(self) -> Vector:
        """How far a reading may be from the first of the states, scaled."""
        return np.zeros(len(self.measured)) if self.sensors is None else self.sensors.width

    def scale_reference(self, values: list[float]) -> Vector:
        """A reference, scaled. One that is absurdly far is cut, so that nothing overflows."""
        return self.scale(np.array(values)).clip(-1e3, 1e3)

    def levels_about(self, state: Vector, holding: Vector) -> ScaledLevels | None:
        return scaled_levels(
            self.model, self.safe_set, self.reach, (state, holding), smallest_terminal(self.sensors)
        )

    @property
    def safe_set(self) -> Polytope:
        return self.safe.polytope

    @cached_property
    def centres(self) -> Matrix:
        return np.array([region.state for region in self.regions])

    @cached_property
    def middle(self) -> tuple[Vector, Vector]:
        """The mean of the regions' equilibria, which is one too, and its input."""
        return self.centres.mean(axis=0), np.mean([region.input for region in self.regions], axis=0)

    @cached_property
    def cells(self) -> list[Polytope]:
        return [voronoi_cell(self.centres, index, self.safe_set) for index in range(len(self.regions))]

    @cached_property
    def rests(self) -> Equilibria:
        return Equilibria(self.model)

    @cached_property
    def steering(self) -> Steering:
        return Steering(self.model, self.allowed_inputs, self.feedback.metric, self.safe_set)

    @cached_property
    def steering_in_all_of_U(self) -> Steering:
        """Steering that may use all of limits.u, for when nothing is defended or no guarantee is left."""
        return Steering(self.model, self.inputs, self.feedback.metric, self.safe_set)

    def saturated(self, wanted: Vector) -> list[float]:
        """What the actuator makes of any input. Both are in the user's units."""
        clipped, steering = self.inputs.clip(wanted), self.steering_in_all_of_U
        if self.inputs.contains(clipped):
            return list(clipped.tolist())
        return steering.actuate(steering.saturate(self.inputs.scale(clipped)))

    @cached_property
    def digest(self) -> str:
        return _checksum(self._plain)

    @cached_property
    def _plain(self) -> Any:
        return msgspec.to_builtins(self, enc_hook=lambda array: array.tolist())

    @cached_property
    def hand_over(self) -> list[float]:
        """The input by which the controller gives up control: one well outside U."""
        return list((self.inputs.high + 2 * self.inputs.radius).tolist())

    def region_of(self, state: Vector) -> int:
        """The index of the region that holds a state, or a reference, which has only a state's first entries."""
        return int(((self.centres[:, : len(state)] - state) ** 2).sum(axis=1).argmin())

    def to_bytes(self) -> bytes:
        """A design that was read from a file is written as it came, so that it keeps its digest."""
        version = vars(self).get("_version", VERSION)
        document = {"format": FORMAT, "version": version, "sha256": self.digest, "design": self._plain}
        return msgspec.json.encode(document) + b"\n"

    def halfspaces(self) -> tuple[Matrix, Vector]:
        """H and h of the safe set H x <= h."""
        return self.states.unscale_polytope(self.safe_set)

    def equilibria(self) -> Matrix:
        """A row for each region: the state, or the outputs, that its emergency controller leads to."""
        return self.states.unscale(self.centres)[:, : len(self.measured)]

    def nominal(self) -> tuple[Matrix, Matrix, Vector]:
        """A, B and c of one plant in the middle of the model set."""
        return unscale_model(self.model.nominal, self.states, self.inputs)

    def save(self, path: str | Path) -> None:
        """Writes the design's file."""
        write_bytes(Path(path), self.to_bytes())


def smallest_terminal(sensors: Sensors | None) -> float:
    """With sensors a terminal set leaves room to remove an offset as large as the bound."""
    return SMALLEST_TERMINAL if sensors is None else float(np.clip(2 * sensors.width.max(), 0.02, 0.3))


def _checksum(plain: Any) -> str:
    # MessagePack spells a float in one way only; JSON writers differ.
    return hashlib.sha256(msgspec.msgpack.encode(plain, order="sorted")).hexdigest()


def parse_design(content: bytes, origin: object) -> Design:
    try:
        document = msgspec.json.decode(content)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{origin}: this is not a safetrack design. Make one with `safetrack design`.")
    if type(document.get("version")) is not int:
        raise InputError(
            f"{origin}: the design is damaged: its version is no number. Run `safetrack design` again."
        )
    if document["version"] not in range(1, VERSION + 1):
        raise InputError(
            f"{origin}: the design has format version {document.get('version')!r}, and this safetrack "
            f"reads up to {VERSION}. Upgrade safetrack."
        )
    try:
        if _checksum(document["design"]) != document["sha256"]:
            raise ValueError("its checksum does not match")
        plain = upgraded(document["design"], document["version"])
        design = from_plain(plain, Design)
    except (LookupError, TypeError, ValueError, OverflowError, msgspec.ValidationError) as error:
        raise InputError(f"{origin}: the design is damaged: {error}. Run `safetrack design` again.") from None
    vars(design).update(digest=document["sha256"], _plain=document["design"], _version=document["version"])
    return design


def load_design(path: str | Path) -> Design:
    """Opens a file that `safetrack design` or `Design.save` wrote."""
    return parse_design(read_text(Path(path)).encode(), path)
