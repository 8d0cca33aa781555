"""A user's own class as the plant."""

from contextlib import suppress
from typing import Any

import numpy as np

from safetrack_common.errors import NodeError
from safetrack_common.node.plugins import USER_FAILURES, describe_failure, make_plugin, source_of
from safetrack_common.sets.polytopes import Values, Vector
from safetrack_common.tolerances import MAX_MAGNITUDE


class PluginPlant:
    """A user's plant, whose failures become messages."""

    def __init__(self, name: str, options: dict[str, Any], n: int, rest: list[float] | None = None) -> None:
        self._name, self._n, self._rest, self._started = name, n, rest, False
        self.rests_when_closed = rest is not None
        self._plant = make_plugin("plant.class", name, ("reset", "measure", "apply"), **options)

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        self._call("reset", state.copy(), rng)
        self._started = True

    def measure(self) -> Vector:
        answer = self._call("measure")
        try:
            state = np.array(answer, float).reshape(self._n)
            if np.abs(state).max() <= MAX_MAGNITUDE:
                return state
        except (TypeError, ValueError):
            pass
        raise NodeError(f"plant.class: {self._name} measured {answer!r}, not {self._n} finite numbers.")

    def disturbances(self) -> Vector:
        answer = self._call("disturbances") if callable(getattr(self._plant, "disturbances", None)) else []
        with suppress(TypeError, ValueError):
            if np.abs(values := np.array(answer, float).ravel()).max(initial=0) <= MAX_MAGNITUDE:
                return values
        raise NodeError(f"plant.class: the disturbances of {self._name} are {answer!r}, not finite numbers.")

    def apply(self, applied: Values) -> None:
        self._call("apply", np.array(applied, float))

    def close(self) -> None:
        started, self._started = self._started, False
        try:
            if started and self._rest is not None:
                self.apply(self._rest)
        finally:
            if hasattr(self._plant, "close"):
                self._call("close")

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self._plant, method)(*arguments)
        except USER_FAILURES as error:
            raise NodeError(f"plant.class: {describe_failure(error, source_of(self._name))}") from None
