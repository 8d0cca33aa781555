"""The plants of the design benchmarks that are not bundled, as the tables of a scenario."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import expm

LOGS = Path(__file__).parents[2] / "shared" / "logs"

Tables = dict[str, Any]


def _simulated(A: Any, B: Any, x: list[float], u: list[float], w: list[float], trajectories: int) -> Tables:
    return {
        "plant": {"A": np.asarray(A).tolist(), "B": np.asarray(B).tolist(), "x0": [0] * len(x)},
        "limits": {key: [[-each, each] for each in half] for key, half in (("x", x), ("u", u), ("w", w))},
        "data": {"trajectories": trajectories, "samples": 4},
    }


def rod(n: int, m: int) -> Tables:
    """Like the bundled rod, with n segments and m heaters."""
    A, B = 0.65 * np.eye(n) + 0.13 * (np.eye(n, k=1) + np.eye(n, k=-1)), 0.2 * np.eye(n)[:, 1 :: n // m]
    return _simulated(A, B, [10] * n, [15] * m, [1e-3] * n, 15 * n)


def slow() -> Tables:
    """A mass that takes some 350 steps to cross its range."""
    return _simulated([[1, 0.015], [0, 1]], [[1.125e-4], [0.015]], [5, 2], [1], [1e-5, 1e-5], 50)


def _logged(file: str, limits: Tables, **data: Any) -> Tables:
    return {"limits": limits, "data": {"file": str(LOGS / file)} | data}


def emps_state() -> Tables:
    limits = {"x": [[-1.2, 1.2], [-1.2, 1.2]], "u": [[-5, 5]], "w": "estimate"}
    return _logged("emps.csv", limits, states=["q_meas", "v_est"], inputs=["u_in"], offset=True)


def by_outputs() -> dict[str, Tables]:
    heaters = [[0, 100]] * 2
    cases = [
        ("dryer.dat", [[3, 6.5]], [[3.41, 6.41]], [2], [1], {}),
        ("tclab_prbs.csv", [[30, 55], [28, 50]], [[20, 40]] * 2, ["T1", "T2"], ["Q1", "Q2"], {}),
        ("tclab_step.xlsx", [[290, 340]], [[0, 100]], [3], [2], {}),
        ("tclab_two_heaters.csv", [[15, 65], [15, 55]], heaters, [4, 5], [2, 3], {}),
        ("emps.csv", [[-1.2, 1.2]], [[-5, 5]], ["q_meas"], ["u_in"], {}),
        ("building.csv", [[12, 24]], [[0, 160]], ["Ti"], ["Ph"], {}),
        ("building.csv", [[12, 24]], [[0, 160]], ["Ti"], ["Ph"], {"disturbances": ["Ta"]}),
    ]
    return {
        (f"{file} with the weather" if more else file): _logged(
            file, {"y": y, "u": u}, outputs=outputs, inputs=inputs, **more
        )
        for file, y, u, outputs, inputs, more in cases
    }


def completed(tables: Tables) -> Tables:
    """The tables, with the keys that a design does not read."""
    limits = tables["limits"]
    middle = np.mean(limits.get("x") or limits["y"], axis=1).tolist()
    return {"name": "case", "steps": 100, "reference": [{"start": 0, "value": middle}]} | tables


def chain(masses: int) -> Tables:
    """Masses on springs, pushed at one end."""
    K = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * K, np.eye(masses)], [-K, -0.05 * K]])
    stepped = expm(0.3 * np.pad(np.column_stack([A, np.eye(2 * masses)[masses]]), ((0, 1), (0, 0))))
    return _simulated(stepped[:-1, :-1], stepped[:-1, -1:], [1] * 2 * masses, [1], [1e-5] * 2 * masses, 60)


def tangled(n: int, m: int) -> Tables:
    """A random plant that is a little unstable, and in which every state moves every other."""
    rng = np.random.default_rng(n)
    A = np.eye(n) + 0.15 * rng.normal(size=(n, n))
    A *= 1.02 / np.abs(np.linalg.eigvals(A)).max()
    return _simulated(A, 0.3 * rng.normal(size=(n, m)), [1] * n, [1] * m, [1e-5] * n, 60)
