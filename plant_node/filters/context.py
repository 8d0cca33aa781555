"""The protocol for a user's safety filter, and what it may know."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from safetrack_common.node.context import Context
from safetrack_common.sets.model_set import ModelSet, VertexBound, regressor
from safetrack_common.sets.polytopes import Matrix, Vector


class SafetyFilter(Protocol):
    """What `defence.filter` must provide. It is built as `Class(context, **defence.filter_options)`.

    A method `reset()` is optional. It is called before `input` if something else has steered since the last call.

    >>> class Halved:
    ...     def __init__(self, context):
    ...         self.context = context
    ...     def input(self, state, received):
    ...         return self.context.fallback(state) if received is None else received / 2
    >>> summary = safetrack.run(safetrack.load_scenario("cstr", {"defence.filter": Halved, "attack": []})).summary
    >>> summary["filtered_steps"], summary["alarm_steps"]
    (600, 0)
    """

    def input(self, state: Vector, received: Vector | None) -> ArrayLike:
        """The input to apply, in your units. `received` is None if no valid one arrived, and in a hand-over."""


@dataclass(frozen=True)
class FilterContext(Context):
    """What a safety filter may know, in your units: all that a `TrackerContext` has, and more.

    Attributes:
        state_set: the pair (H, h) of where the state must stay: the limits, or for a design that keeps to its evidence
            the safe set.
        gain: K of the design's feedback u = u_e + K (x - x_e), which makes A + B K stable.
        uncertainty: a matrix D. Within the limits, the next state is A x + B u + c + D v for some v in [-1, 1].

    >>> class Verifier:
    ...     def __init__(self, context):
    ...         self.context, (self.H, self.h) = context, context.safe_set
    ...     def input(self, state, received):
    ...         safe = received is not None and (self.context.worst_case(self.H, state, received) <= self.h).all()
    ...         return received if safe else self.context.fallback(state)
    >>> safetrack.run(safetrack.load_scenario("hijack", {"defence.filter": Verifier})).safe
    True
    """

    state_set: tuple[Matrix, Vector]
    gain: Matrix
    uncertainty: Matrix
    _fallback: Callable[[Vector], list[float]] = field(repr=False)

    def fallback(self, state: ArrayLike) -> Vector:
        """The input of the plant's own controller, by `defence.fallback`. It never leaves the safe set."""
        return np.array(self._fallback(self._design.states.scale(np.asarray(state, float))))

    def worst_case(self, H: Matrix, state: Any, applied: Any) -> Any:
        """The largest that each row of H x can be at the next step, for any plant of the model set and any noise.

        It takes arrays, or cvxpy expressions. It is convex, so it can stand in a constraint. Where the design
        has curves, H and the result are in straightened units, and expressions need `straightened = True`.
        """
        states, inputs, model = self._design.states, self._design.inputs, self._design.model
        x, u = states.scale(state), inputs.scale(applied)
        if isinstance(x, np.ndarray) and isinstance(u, np.ndarray):
            low, high = model.interval(regressor(x, u))
        else:
            low, high = _interval_in_cvxpy(model, x, u)
        rows = H * states.radius
        fixed = H @ states.centre + np.abs(rows) @ model.noise + model.driven(rows)
        return np.maximum(rows, 0) @ high + np.minimum(rows, 0) @ low + fixed


def _interval_in_cvxpy(model: ModelSet, state: Any, applied: Any) -> tuple[Any, Any]:
    """`ModelSet.interval`, by the bound that the design planned with."""
    import cvxpy as cp  # slow to import, and the paper's filter needs none of it

    z, bound = cp.hstack([state, applied, np.ones(1)]), model.bounds[0]
    if isinstance(bound, VertexBound):
        values = cp.vstack([vertices @ z for vertices in bound.vertices])
        return cp.min(values, axis=1), cp.max(values, axis=1)
    if not bound.generators.size:
        return bound.centre @ z, bound.centre @ z
    weights = np.broadcast_to(bound.weights, (len(bound.centre), len(bound.generators)))
    radius = weights @ cp.abs(bound.generators @ z)
    return bound.centre @ z - radius, bound.centre @ z + radius
