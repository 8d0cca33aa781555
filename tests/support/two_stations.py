"""A small plant with stations, whose design takes no time."""

import numpy as np

import safetrack


def two_stations(**keys):
    """Of unlike sizes, and not in the plant's order."""
    tables = {
        "steps": 40,
        "plant": {"A": np.diag([0.9, 0.8, 0.95]), "B": [[0, 0.3], [0.4, 0], [0, 0.1]], "x0": [0, 0, 0]},
        "limits": {"x": [[-4, 4], [-2, 2], [-4, 4]], "u": [[-1, 1], [-2, 2]], "w": [[-1e-3, 1e-3]] * 3},
        "data": {"trajectories": 60, "samples": 2, "seed": 0},
        "defence": {"equilibria": 2},
        "station": [
            {"name": "a", "states": [2], "inputs": [1]},
            {"name": "b", "states": [1, 3], "inputs": [2], "reads": [2]},
        ],
        "reference": [1.5, 1, 1],
    }
    return safetrack.load_scenario(safetrack.make_scenario(**tables), keys)
