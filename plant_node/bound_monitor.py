"""The state that the plant's side defends, from its own readings, and whether each keeps to the noise bound."""

import numpy as np

from plant_node.authority import Event
from safetrack_common.errors import InputError
from safetrack_common.estimators.estimator import first_state, make_estimator, settled_state
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Values, Vector, largest_size, show
from safetrack_common.sets.steering import Prediction
from safetrack_common.tolerances import WILD

_NEAR_THE_LIMITS = 100  # half-ranges. Farther out, round-off alone can exceed the noise bound of a full state


def check_start(design: Design, measured: Vector, key: str, rest: list[float] | None = None) -> None:
    """A design that keeps to its evidence takes any start within the limits, and steers into its safe set first."""
    estimator, reading = make_estimator(design), design.scale(measured)
    first_state(design, estimator, reading, 0.0, rest)
    state, within_limits = estimator.correct(reading), design.measured.contains(measured)
    if within_limits and (design.keeps_to_evidence or design.safe_set.contains(state)):
        return
    limits, size = "limits.x", f"is {design.facts.safe_share:.0%} of limits.x"
    if design.facts.band is not None:
        limits, size = "limits.y", f"holds the outputs within [{', '.join(map(show, design.facts.band))}]"
    where = "the safe set" if within_limits else f"{limits}, and so outside the safe set"
    given = f"{key} = {show(measured, 8)}"
    if design.du is not None and rest is not None and within_limits:
        given += f", with the slow actuators at {show(rest)},"
    raise InputError(
        f"{given} is outside {where}. The safe set {size}; "
        f"start nearer to an equilibrium, such as {show(design.equilibria()[design.region_of(state)])}."
    )


class BoundMonitor:
    """Each step is `read` or `pass_over`, which set `state`, and then `predict`. All but the reading is scaled."""

    def __init__(self, design: Design, rest: list[float] | None = None) -> None:
        self._design, self._rest, self.estimator = design, rest, make_estimator(design)
        self.state = np.zeros(0)
        self.push: Vector | float = 0.0  # G d, of the last reading
        self.prediction: Prediction | None = None  # of the step before
        self._lost_track = False
        self.found: list[float] | None = None  # the input that acts at the first reading, if it is read back

    @property
    def expected(self) -> Vector | None:
        """The prediction of this step's reading, in the user's units. The first has none."""
        return None if self.prediction is None else self._design.unscale(self.estimator.expected)

    def read(self, measured: Vector, disturbances: Values, may_be_wild: bool) -> Event:
        """Where it `may_be_wild`, a reading far beyond the bound does not enter an estimator that would remember it."""
        estimator, reading = self.estimator, self._design.scale(measured)
        self.push, within_limits = self._design.disturbed(disturbances)
        lost_track, self._lost_track = self._lost_track, False
        if estimator.state is None:
            self._start(reading)
        if lost_track and within_limits:
            self.state = estimator.resynchronise(reading)
            return Event.UNCHECKED
        misfit = estimator.misfit(reading)
        if misfit > WILD and may_be_wild and self._design.sensors is not None:
            self.state = estimator.pass_over()
            return Event.WILD_READING if within_limits else Event.BREAK
        self.state = estimator.correct(reading)
        return Event.FITS if within_limits and (misfit <= 1 or self._drowns_in_round_off()) else Event.BREAK

    def pass_over(self) -> Event:
        """Skips a reading that is lost or not believed: the prediction stands in."""
        self.state = self.estimator.pass_over()
        return Event.UNCHECKED

    def lose_track(self) -> None:
        """The next reading is not one known step from the last, so it puts the state right and breaks no bound."""
        self._lost_track = True

    def predict(self, prediction: Prediction) -> None:
        """Advances the estimator, with the prediction for the input that was applied."""
        self.prediction = prediction
        self.estimator.predict(prediction, self.push)

    def _start(self, reading: Vector) -> None:
        design, found = self._design, self.found
        first_state(design, self.estimator, reading, self.push, found or self._rest)
        if found and (settled := settled_state(design, reading, self.push, found)) is not None:
            self.estimator.state = settled

    def _drowns_in_round_off(self) -> bool:
        if self.prediction is None or self._design.sensors is not None:
            return False
        return largest_size(self.prediction.z) >= _NEAR_THE_LIMITS
