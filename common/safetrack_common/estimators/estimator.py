"""What an estimator provides, and the making of a design's own."""

from typing import Protocol

import numpy as np

from safetrack_common.estimators.full_state import FullState, FullStateAndInputs
from safetrack_common.estimators.innovation import InnovationForm
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector
from safetrack_common.sets.steering import Prediction


class Estimator(Protocol):
    """Each step is one of `correct`, `pass_over` and `resynchronise`, and then `predict`. All is scaled.

    `push` is G d: what the measured disturbances add to the next state.
    """

    state: Vector | None  # None until the first reading
    remembers: bool  # whether the state holds more than the last reading

    @property
    def expected(self) -> Vector:
        """The prediction of this step's reading."""

    @property
    def error(self) -> Vector:
        """The last reading less its prediction, as the model takes it in."""

    def band(self) -> tuple[Vector, Vector]:
        """The lowest and the highest reading that keep to the noise bound at this step."""

    def start(self, reading: Vector, push: Vector | float = 0.0) -> Vector:
        """Takes the plant to be at rest at this reading."""

    def misfit(self, reading: Vector) -> float:
        """How far the reading is from its prediction, in noise bounds. Above 1 it breaks the bound."""

    def correct(self, reading: Vector) -> Vector:
        """Takes the reading in, and returns the state."""

    def pass_over(self) -> Vector:
        """For a reading that is lost or not believed: the state by the prediction alone."""

    def resynchronise(self, reading: Vector) -> Vector:
        """For the first reading after a step whose input or reading is not known: the state that it shows."""

    def predict(self, prediction: Prediction, push: Vector | float) -> None:
        """Moves on by one step, with the prediction for the input that was applied."""


def make_estimator(design: Design) -> Estimator:
    if design.sensors is not None:
        return InnovationForm(design.model, design.sensors)
    return FullState(design.model) if design.du is None else FullStateAndInputs(design)


def first_state(
    design: Design, estimator: Estimator, reading: Vector, push: Vector | float, rest: list[float] | None
) -> Vector:
    """Starts the estimator. Slow actuators stand at `plant.rest` if that is given, or else where it takes them to."""
    state = estimator.start(reading, push)
    if design.du is not None:
        last, m = design.last_inputs, len(design.inputs)
        before = design.inputs.unscale(state[last]) if rest is None else np.array(rest)
        state[last] = design.inputs.scale(np.array(design.saturated(before)))
        state[-m:] = design.middle[0][-m:]
    return state


def settled_state(
    design: Design, reading: Vector, push: Vector | float, applied: list[float]
) -> Vector | None:
    """With sensors: where the estimator would be, had it seen this reading and this input for long.

        z = (A - L C) z + B u + c + L y

    None if the plant cannot have settled so: that state is not safe, or the reading breaks its bound.
    """
    model, sensors = design.model, design.sensors
    if sensors is None or model.drive is None:
        return None
    gain, n, p = model.drive / sensors.width, len(model.A), len(sensors)
    driving = model.B @ design.inputs.scale(np.array(applied)) + model.c + push + gain @ reading
    state = np.asarray(np.linalg.lstsq(np.eye(n) - model.A + gain @ np.eye(p, n), driving)[0], float)
    fits = (np.abs(reading - state[:p]) <= sensors.width).all()
    return state if fits and design.safe_set.contains(state) else None
