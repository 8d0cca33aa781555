"""A PID controller for each input, which steers the measured value of the same place."""

import numpy as np

from controller_node import TrackerContext


class Pid:
    """In velocity form: it adds a change to the input that was applied, so that it cannot wind up.

    The gains are for one step. The derivative is the measurement's, so that a new reference gives it no kick.
    """

    straightened = False

    def __init__(self, context: TrackerContext, kp: list[float], ki: list[float], kd: list[float]) -> None:
        self.context, self.kp, self.ki, self.kd = context, np.array(kp), np.array(ki), np.array(kd)
        self.last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # reading, correction and input

    def input(self, state: np.ndarray, reference: np.ndarray) -> np.ndarray:
        context, loops = self.context, len(self.kp)
        reading = (context.measurement if context.believed else state)[:loops]
        error = reference[:loops] - reading
        last_reading, last_correction, last_input = self.last or (reading, 0, context.equilibrium(state)[1])
        if context.believed and context.applied is not None:
            last_input = context.applied
        correction = self.kp * error - self.kd * (reading - last_reading)
        wanted = last_input + correction - last_correction + self.ki * error
        self.last = reading, correction, wanted.clip(*context.input_limits.T)
        return wanted
