"""The plants that the tests use, beyond the bundled ones."""

import numpy as np
import pytest

import safetrack
from support.processes import PROJECT

BUNDLED = ["cstr", "tanks", "batch_reactor", "rod"]


def _linear(A, B, x, u, reference, w=1e-3, **plant):
    return {
        "steps": 120,
        "plant": {"A": A, "B": B, "x0": [0] * len(A)} | plant,
        "limits": {"x": x, "u": u, "w": [[-each, each] for each in np.broadcast_to(w, len(A))]},
        "data": {"trajectories": 12, "samples": 3, "offset": "c" in plant},
        "defence": {"equilibria": 3, "tau": 2},
        "reference": reference,
    }


def _rescaled():
    plant, scale = safetrack.load_scenario("cstr").plant, np.array([1e6, 1e-3])
    A, B = scale[:, None] * np.array(plant.A) / scale, scale[:, None] * np.array(plant.B)
    return _linear(
        A, B, np.outer(scale * [10, 30], [-1, 1]), [[-2, 2], [-10, 10]], scale * [9, 20], 1e-3 * scale
    )


_DIAMOND = {"H": [[1, 1], [1, -1], [-1, 1], [-1, -1]], "h": [4, 4, 4, 4]}
OTHERS = {
    "double_integrator": lambda: _linear(
        [[1, 0.2], [0, 1]], [[0.02], [0.2]], [[-5, 5], [-2, 2]], [[-1, 1]], [4, 0]
    ),
    "oscillator": lambda: _linear(
        [[0, 1], [-4, -0.04]], [[0], [1]], [[-1, 1], [-2, 2]], [[-3, 3]], [0.5, 0], 2e-4, dt=0.1
    ),
    "one_state": lambda: _linear([[1.05]], [[0.5]], [[-4, 4]], [[-1, 1]], [3]),
    "rescaled": _rescaled,
    "oven": lambda: _linear([[0.9]], [[0.3]], [[80, 250]], [[10, 100]], [200], 0.05, c=[2], x0=[100]),
    "half_spaces": lambda: _linear(
        [[0.9, 0.1], [0, 0.95]], [[0.2, 0], [0, 0.3]], _DIAMOND, _DIAMOND | {"h": [2] * 4}, [2, 1]
    ),
}
ALL = [*BUNDLED, *OTHERS]


def scenario(name="cstr", /, **overrides):
    """In the keys, two underscores stand for a dot."""
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    if name not in OTHERS:
        return safetrack.load_scenario(name, overrides)
    tables = OTHERS[name]()
    for key, value in overrides.items():
        table, _, inner = key.partition(".")
        tables[table] = tables.get(table, {}) | {inner: value} if inner else value
    return safetrack.make_scenario(**tables)


def run(name="cstr", /, *, sockets=False, **overrides):
    return safetrack.run(scenario(name, **overrides), sockets=sockets)


def design(name="cstr", **overrides):
    return safetrack.design(scenario(name, **overrides))


def attack(kind, channel=None, start=0, end=None, **keys):
    table = {"kind": kind, "channel": channel, "start": start, "end": end} | keys
    return {key: value for key, value in table.items() if value is not None}


def outside_data(name):
    path = PROJECT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the outside data {name} is not beside this checkout")
    return path
