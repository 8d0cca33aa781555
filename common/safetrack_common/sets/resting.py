"""Whether the plant can be left to its rest input, as far as its design's model tells."""

import numpy as np

from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Values, show

# A plant has not settled if a pulse of its input still shows after so many steps, at such a share of its peak. That
# is a time constant of over 200 steps. An integrator's, fitted to a log of 3,000 rows, came out at 450.
_HORIZON, _STILL_SHOWS = 500, 0.1
# In half-ranges from the middle of the limits, so a whole range beyond them. Less may be only the model's error, far
# from its data: a linear model of a tank empties to below zero.
_FAR_OUT = 3.0
_RUNAWAY = 1e6  # half-ranges, at which the model is no longer followed


def rest_warning(design: Design, rest: Values) -> str | None:
    """What to tell before and after a run, if nothing will hold the plant within its limits once that is over."""
    model, p = design.model, len(design.measured)
    state, pulse, peak = design.middle[0], model.B, 0.0
    driving = model.B @ design.inputs.scale(np.array(rest)) + model.c
    for _ in range(_HORIZON):
        peak = max(peak, np.abs(pulse[:p]).max())
        state, pulse = model.A @ state + driving, model.A @ pulse
        if np.abs(pulse).max() > _RUNAWAY:
            break
    if np.abs(pulse[:p]).max() > _STILL_SHOWS * peak:
        why = "the plant is unstable or integrating, or too slow to tell from one that is"
    elif np.abs(state[:p]).max() > _FAR_OUT:
        why = "the plant settles far outside its limits"
    else:
        return None
    return (
        f"WARNING: the rest input {show(rest)} will not hold the plant once the run ends: by the design's model "
        f"{why}. A safe run says nothing of the time after it. Have another controller or an interlock take over."
    )
