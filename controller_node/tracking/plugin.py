"""The protocol for a user's tracker, and the adapter that keeps a faulty one harmless."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from controller_node.tracking.linear import LinearTracker
from safetrack_common.network.wire import Measurement
from safetrack_common.node.context import Context, InputPlugin
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector


class Tracker(Protocol):
    """What `defence.tracker` must provide. It is built as `Class(context, **defence.options)`.

    >>> class FeedForward:
    ...     def __init__(self, context):
    ...         self.context = context
    ...     def input(self, state, reference):
    ...         return self.context.equilibrium(reference)[1]
    >>> safetrack.run(safetrack.load_scenario("cstr", {"defence.tracker": FeedForward})).summary["tracker_failures"]
    0
    """

    def input(self, state: Vector, reference: Vector) -> ArrayLike:
        """The input for this step, in the user's units."""


@dataclass
class _Heard:
    """What the controller received at this step, in the tracker's units."""

    measurement: Vector | None = None
    applied: Vector | None = None
    believed: bool = False


@dataclass(frozen=True)
class TrackerContext(Context):
    """What a tracker may know, in your units.

    With `limits.y` the state is the estimator's: the predicted outputs, then hidden states within [-1, 1].
    With `limits.du` it ends with the last inputs and then their last changes, so the safe set has that limit too.

    Where the design has curves, the model and the two sets are in straightened units. A class with the attribute
    `straightened = True` gets and returns everything in those.

    Attributes:
        A: the state matrix of the nominal model x+ = A x + B u + c.
        B: the input matrix of that model.
        c: the constant term of that model.
        state_limits: [low, high] of each state.
        input_limits: [low, high] of each input.
        safe_set: the pair (H, h) of H x <= h.
        input_set: the same for the inputs that the verifier may accept.
        du: [low, high] of each input's change in one step, or None.

    >>> class Shown:
    ...     def __init__(self, context):
    ...         print(context.input_limits.tolist())
    ...     def input(self, state, reference):
    ...         return [0, 0]
    >>> _ = safetrack.run(safetrack.load_scenario("cstr", {"defence.tracker": Shown}))
    [[-2.0, 2.0], [-10.0, 10.0]]
    """

    _heard: _Heard = field(default_factory=_Heard, repr=False, kw_only=True)

    @property
    def measurement(self) -> Vector | None:
        """The states or outputs as they were received at this step, or None if no valid message arrived."""
        return self._heard.measurement

    @property
    def applied(self) -> Vector | None:
        """The input that this message says was applied at the step before. None also at step 0."""
        return self._heard.applied

    @property
    def believed(self) -> bool:
        """Whether `state` rests on this message. If not, the message may be a lie."""
        return self._heard.believed


class PluginTracker(LinearTracker):
    """Asks a user's tracker, and stands in for it at each step where it fails."""

    def __init__(self, design: Design, name: str, options: dict[str, Any]) -> None:
        super().__init__(design)
        self._design, self._heard = design, _Heard()
        context_of = partial(TrackerContext._of, _heard=self._heard)
        self._tracker = InputPlugin(
            "defence.tracker", name, design, context_of, options, "the built-in tracker"
        )

    def hear(self, message: Measurement | None, believed: bool) -> None:
        heard = self._heard
        heard.measurement, heard.applied, heard.believed = None, None, believed and message is not None
        if message is None:
            return
        heard.measurement = np.array(message.values)
        if self._tracker.seen is not self._design:
            heard.measurement = self._design.measured.straighten(heard.measurement)
        if message.step > 0:
            heard.applied = self._tracker.to_its_units(np.array(message.applied))

    def wanted(self, state: Vector, reference: Vector) -> Vector:
        states, inputs = self._tracker.seen.states, self._tracker.seen.inputs
        is_whole = self.offset is None and len(reference) == len(state)
        whole = reference if is_whole else self.aim(reference)[0]
        answer = self._tracker.input(states.unscale(state), states.unscale(whole))
        self.failed = answer is None
        if answer is None:
            return super().wanted(state, reference)
        reach = 1e3 * inputs.radius  # any farther saturates alike, and would strain the QP
        return inputs.scale(np.clip(answer, inputs.low - reach, inputs.high + reach))
