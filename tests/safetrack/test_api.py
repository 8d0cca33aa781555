import control
import numpy as np
import pytest

import safetrack

KEYS = {
    "limits": {"x": np.array([[-4, 4]]), "u": [(-1, 1)], "w": [[-0.001, 0.001]]},
    "reference": np.ones(1),
    "steps": 40,
}


def test_arrays_and_both_kinds_of_state_space_give_the_same_run():
    continuous = control.ss(-1, 4, 1, 0)
    discrete = control.c2d(continuous, 0.5)
    runs = [
        safetrack.run(safetrack.make_scenario(system=system, plant={"x0": [0]} | more, **KEYS))
        for system, more in ((continuous, {"dt": 0.5}), (discrete, {}), ((discrete.A, discrete.B), {}))
    ]
    assert runs[0].trace.x.shape == (40, 1)
    assert runs[0].trace.x[-1] == pytest.approx(1, abs=0.01)
    for other in runs[1:]:
        assert other.trace.x == pytest.approx(runs[0].trace.x, abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"system": control.ss(-1, 4, 1, 0)}, "continuous-time"),
        ({"system": control.tf(1, [1, 1])}, "StateSpace"),
        ({"log": (np.zeros(9), np.zeros(5))}, "one row for each step"),
        ({"log": ("a", "b")}, "pair"),
    ],
)
def test_bad_arguments_are_explained(keys, message):
    with pytest.raises(safetrack.InputError, match=message):
        safetrack.make_scenario(**keys, **KEYS)
