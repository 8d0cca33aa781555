"""A user's own class as the plant."""

from contextlib import suppress
from typing import Any

import numpy as np

from plant_node.plants.device import Device, LinkLost, is_measurement
from safetrack_common.errors import NodeError
from safetrack_common.node.plugins import USER_FAILURES, describe_failure, make_plugin, source_of
from safetrack_common.sets.polytopes import Values, Vector

_PASSING = (TimeoutError, ConnectionError)  # the failures that may be over at the next step
_REST_TRIES = 4  # of the rest input, so that one lost write does not leave a heater on


class PluginPlant(Device):
    """A user's plant, whose failures become messages. One that is only `watched` needs no method `apply`."""

    def __init__(
        self, name: str, options: dict[str, Any], n: int, rest: list[float] | None, watched: bool = False
    ) -> None:
        self._name, self._n, self._rest, self._started = name, n, rest, False
        self.rests_when_closed = rest is not None
        methods = ("reset", "measure", "applied" if watched else "apply")
        self._plant = make_plugin("plant.class", name, methods, **options)

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        self._call("reset", state.copy(), rng)
        self._started = True

    def measure(self) -> Vector:
        return self._numbers(self._call("measure"), "measured", self._n)

    def disturbances(self) -> Vector:
        answer = self._call("disturbances") if self._has("disturbances") else []
        return self._numbers(answer, "gave the disturbances")

    def applied(self) -> Vector | None:
        answer = self._call("applied") if self._has("applied") else None
        return None if answer is None else self._numbers(answer, "read back the input")

    def apply(self, applied: Values) -> None:
        self._call("apply", np.array(applied, float))

    def close(self) -> None:
        started, self._started = self._started, False
        try:
            if started and self._rest is not None:
                self._apply_rest(self._rest)
        finally:
            if hasattr(self._plant, "close"):
                self._call("close")

    def _apply_rest(self, rest: list[float]) -> None:
        for _ in range(_REST_TRIES):
            try:
                return self.apply(rest)
            except LinkLost as error:
                loss = error
        raise NodeError(
            f"THE REST INPUT WAS NOT WRITTEN, so the device may still hold its last input: {loss}"
        )

    def _has(self, method: str) -> bool:
        return callable(getattr(self._plant, method, None))

    def _numbers(self, answer: Any, did: str, count: int | None = None) -> Vector:
        """NaN or infinity among them is a lost reading. Anything else that is wrong is a fault of the class."""
        values = None
        with suppress(TypeError, ValueError):
            values = None if answer is None else np.array(answer, float).reshape(count or -1)
        if values is not None and is_measurement(values):
            return values
        wanted = f"{count} finite numbers" if count else "finite numbers"
        kind = NodeError if values is None else LinkLost
        raise kind(f"plant.class: {self._name} {did} {answer!r}, not {wanted}.")

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self._plant, method)(*arguments)
        except USER_FAILURES as error:
            kind = LinkLost if isinstance(error, _PASSING) else NodeError
            cause = describe_failure(error, source_of(self._name))
            raise kind(f"plant.class: {cause.rstrip(' .:')}.") from None
