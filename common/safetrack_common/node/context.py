"""What a user's tracker or safety filter is told of the design, and how it is asked for an input."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from safetrack_common.node.plugins import (
    USER_FAILURES,
    build_plugin,
    describe_failure,
    find_plugin,
    source_of,
)
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Matrix, Vector
from safetrack_common.sets.set_points import SetPoints
from safetrack_common.sets.straightened import curves_of, straightened

log = logging.getLogger("safetrack")

_UNDECLARED = (
    "%s gets and returns the plant's own units. This design has curves, so the matrices and sets of its context are "
    "in straightened units. If it computes with those, give its class `straightened = True`, or else `False`."
)


@dataclass(frozen=True)
class Context:
    """`TrackerContext` describes each field, and its units."""

    A: Matrix
    B: Matrix
    c: Vector
    state_limits: Matrix
    input_limits: Matrix
    safe_set: tuple[Matrix, Vector]
    input_set: tuple[Matrix, Vector]
    _design: Design = field(repr=False)
    _set_points: SetPoints = field(repr=False)

    @classmethod
    def _of(cls, design: Design, **more: Any) -> Self:
        input_set = design.inputs.unscale_polytope(design.allowed_inputs.polytope)
        (A, B, c), safe_set = design.nominal(), design.halfspaces()
        return cls(
            A,
            B,
            c,
            design.states.box,
            design.inputs.box,
            safe_set,
            input_set,
            design,
            SetPoints(design),
            **more,
        )

    @property
    def du(self) -> Matrix | None:
        """[low, high] of each input's change in one step, or None where the actuators are not slow."""
        return self._design.du

    def equilibrium(self, reference: ArrayLike) -> tuple[Vector, Vector]:
        """The nearest state to the reference that can safely be held, and the input that holds it."""
        design = self._design
        measured = np.asarray(reference, float)[: len(design.measured)]
        state, holding = self._set_points.nearest(design.scale(measured))
        return design.states.unscale(state), design.inputs.unscale(holding)


class GuardedInput:
    """The user's code at `key`. Where it fails it gives None, and warns once that `stand_in` does its work."""

    def __init__(self, key: str, name: str, instance: Any, size: int, stand_in: str) -> None:
        self._key, self._source, self._stand_in = key, source_of(name), stand_in
        self._instance, self._size, self._warned = instance, size, False

    def input(self, *arguments: object, reset_first: bool = False) -> Vector | None:
        try:
            if reset_first and hasattr(self._instance, "reset"):
                self._instance.reset()
            answer = self._instance.input(*arguments)
        except USER_FAILURES as error:
            problem = describe_failure(error, self._source)
        else:
            if (usable := _as_input(answer, self._size)) is not None:
                return usable
            problem = f"it returned {answer!r}, not {self._size} finite numbers"
        if not self._warned:
            self._warned = True
            log.warning("%s failed, and %s stands in where it does: %s", self._key, self._stand_in, problem)
        return None


class InputPlugin(GuardedInput):
    """Such code for one design.

    It works in the plant's own units, unless its class says `straightened = True`. `seen` is the design in its units.
    """

    def __init__(
        self,
        key: str,
        name: str,
        design: Design,
        context_of: Callable[[Design], Context],
        options: dict[str, Any],
        stand_in: str,
    ) -> None:
        self._design, found = design, find_plugin(key, name)
        declared = getattr(found.func if isinstance(found, partial) else found, "straightened", None)
        if declared is None and curves_of(design):
            log.warning(_UNDECLARED, key)
        self.seen = straightened(design) if declared is True else design
        instance = build_plugin(key, name, found, ("input",), context_of(self.seen), **options)
        super().__init__(key, name, instance, len(design.inputs), stand_in)

    def to_its_units(self, applied: Vector) -> Vector:
        return applied if self.seen is self._design else self._design.inputs.straighten(applied)

    def to_the_plants_units(self, answer: Vector) -> Vector:
        return answer if self.seen is self._design else self._design.inputs.unstraighten(answer)


def _as_input(answer: ArrayLike, size: int) -> Vector | None:
    try:
        values = np.array(answer).astype(float, casting="same_kind").reshape(size)
    except USER_FAILURES:
        return None
    return values if np.isfinite(values).all() else None
