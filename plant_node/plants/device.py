"""What the plant's side asks of whatever it controls: the simulator, a plug-in, or the driver of a protocol."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from safetrack_common.errors import NodeError
from safetrack_common.sets.polytopes import Values, Vector
from safetrack_common.tolerances import MAX_MAGNITUDE


class LinkLost(NodeError):
    """This step's reading or write did not get through. `Bridged` says for how many steps the caller may go on.

    It goes on to `apply` after a lost `measure`, and to the next step's `measure` after either.
    After a lost `apply`, each input of the device holds either its new value or the one before.
    """


class Plant(Protocol):
    """What `plant.class` must provide, in your units. It is built as `Class(**plant.options)`.

    Three methods are optional. `disturbances()` returns the measured disturbances now. `applied()` returns the input
    that is acting now, as the plant reads it back, or None if it cannot tell. `close()` releases a device: it is
    called on every exit short of a kill, after `plant.rest` is applied if there is one.

    A NaN, a `TimeoutError` or a `ConnectionError` loses one step, and `plant.bridge` such steps in a row are bridged.

    >>> class Lag:
    ...     def reset(self, state, rng):
    ...         self.x = state
    ...     def measure(self):
    ...         return self.x
    ...     def apply(self, applied):
    ...         self.x = 0.9 * self.x + 0.5 * applied
    >>> limits = {"x": [[-4, 4]], "u": [[-1, 1]], "w": [[-0.01, 0.01]]}
    >>> scenario = safetrack.make_scenario(plant={"class": Lag, "x0": [0]}, limits=limits, reference=[2], steps=50)
    >>> safetrack.run(scenario).safe
    True
    """

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        """Starts from this state, if the plant can be put in one. Draw any noise from `rng`."""

    def measure(self) -> ArrayLike:
        """The state now, or with `limits.y` the outputs."""

    def apply(self, applied: Vector) -> None:
        """Holds this input for one step. A simulator advances here."""


class Device:
    """The interface. After `reset`, each step is `measure`, then `apply`; or `let_a_step_pass`, if it is only watched.

    Readings are finite. A failure is a message: `LinkLost` if it may pass, and else `NodeError`.
    """

    rests_when_closed = False  # whether `close` itself applies `plant.rest`

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        """Starts from this state, if the plant can be put in one."""

    def measure(self) -> Vector:
        """The state now, or with `limits.y` the outputs."""
        raise NotImplementedError

    def disturbances(self) -> Vector:
        """The measured disturbances at the last `measure`. Empty if the plant offers none."""
        return np.zeros(0)

    def applied(self) -> Vector | None:
        """The input that is acting, as the plant reads it back. None if it has no read-back."""
        return None

    def apply(self, applied: Values) -> None:
        """Holds this input for one step. A simulation advances here."""
        raise NotImplementedError

    def let_a_step_pass(self) -> None:
        """Lets one step go by with nothing written. Only a simulation has to be told."""

    def close(self) -> None:
        """Releases the plant. It is called on every exit short of a kill."""


def is_measurement(values: Vector) -> bool:
    """False for NaN, and for a number too large to reckon with."""
    return bool((np.abs(values) <= MAX_MAGNITUDE).all())


def leave_at_rest(device: Device, rest: Values) -> None:
    """Gives the rest input exactly once, and closes the device even if that fails."""
    try:
        if not device.rests_when_closed:
            device.apply(rest)
    finally:
        device.close()


def read_back(device: Device, count: int) -> list[float] | None:
    """The input that is acting, which has so many values. None if the device cannot tell."""
    if (values := device.applied()) is None:
        return None
    if len(values) != count:
        raise NodeError(
            f"plant.class: its method applied() gives {len(values)} values, but limits.u has {count}."
        )
    return list(values.tolist())


def read_disturbances(device: Device, count: int) -> Vector:
    """Reads as many disturbances as the scenario names. If it names none, the plant is not asked."""
    if not count:
        return np.zeros(0)
    if len(values := device.disturbances()) != count:
        raise NodeError(
            f"plant.class: its method disturbances() gives {len(values)} values, but the scenario has {count}."
            if len(values)
            else "plant.class: the scenario has measured disturbances, so the plant needs a method disturbances()."
        )
    return values
