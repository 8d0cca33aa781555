"""A user's systems and arrays as keys of a scenario."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safetrack.preparing.designs import cache_folder
from safetrack.scenarios.values import plain
from safetrack_common.errors import InputError
from safetrack_common.files import write_bytes
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.polytopes import Matrix

Logged = tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, ArrayLike]

_UNNAMED = re.compile(r"(.*_)?[xyu]\[\d+\]")  # python-control's own names, as x[0] or sys[2]_x[0]


def plant_keys(system: Any, plant: Any, by_outputs: bool) -> dict[str, Any]:
    given = plant if isinstance(plant, dict) else {}  # anything else is refused with the other keys
    if isinstance(system, Sequence) and len(system) == 2:
        return {"plant.A": plain(system[0]), "plant.B": plain(system[1])}
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise InputError("system must be a StateSpace or a pair (A, B). Convert others with control.ss().")
    # python-control's None leaves the time base open. SciPy's, whose systems have no `isctime`, is continuous.
    if system.dt is None and hasattr(system, "isctime") and "dt" not in given:
        raise InputError(
            "system.dt is None, so it does not say whether it is discrete or continuous. If A and B give the next "
            'state, build it with dt=True. If they give the derivative, add the step, as in plant={"dt": 0.1}.'
        )
    if not system.dt and "dt" not in given:
        raise InputError('system is continuous-time: give the step in seconds, as in plant={"dt": 0.1}.')
    if system.dt and "dt" in given:
        raise InputError("system is discrete-time already, so plant.dt has no meaning. Remove it.")
    keys = {"plant.A": np.asarray(system.A).tolist(), "plant.B": np.asarray(system.B).tolist()}
    if not (by_outputs and hasattr(system, "C")):
        return keys
    if np.any(getattr(system, "D", 0)):
        raise InputError(
            "system.D is not zero, but safetrack reads the outputs before it applies the input, so "
            "y = C x. Put a sensor's lag or one step of delay in series with the system."
        )
    if "C" in given:
        raise InputError("system.C and plant.C both say what is measured. Keep one.")
    return keys | {"plant.C": np.asarray(system.C).tolist()}


def label_keys(system: Any, tables: dict[str, Any], by_outputs: bool) -> dict[str, Any]:
    """The names that a python-control system gives its signals, unless the scenario has its own."""
    labels, keys = tables.get("labels", {}), {}
    if not isinstance(labels, dict):  # which is refused with the other keys
        return {}
    for signal in ("output" if by_outputs else "state", "input"):
        names = list(getattr(system, f"{signal}_labels", ()))
        taken = {"inputs"} if signal == "input" else {"states", "outputs"}
        if not taken & labels.keys() and not all(map(_UNNAMED.fullmatch, names)):
            keys[f"labels.{signal}s"] = names
    return keys


def log_file(trajectories: list[Logged], scenario: Scenario) -> Path:
    """The arrays as a log in the cache, so that a saved run carries its data like any other."""
    what, letter = ("outputs", "y") if scenario.by_outputs else ("states", "x")
    header, lines = "", []
    for index, pair in enumerate(trajectories):
        try:
            x, u, *measured = (np.array(part, float).reshape(np.shape(part)[0], -1) for part in pair)
        except (ValueError, TypeError, IndexError):
            raise InputError(
                f"log must be a pair ({what}, inputs) of arrays, or a list of such pairs. Any measured "
                "disturbances come as a third."
            ) from None
        names = [f"{letter}{i + 1}" for i in range(x.shape[1])] + [f"u{i + 1}" for i in range(u.shape[1])]
        d = np.hstack([np.empty((len(measured[0]) if measured else len(x), 0)), *measured[:1]])
        if len(measured) > 1 or d.shape[1] != scenario.q or len(x) - len(d) not in (0, 1):
            raise InputError(
                f"log: trajectory {index} has disturbances of shape {d.shape}, but needs a row for each step and a "
                f"column for each of the {scenario.q} in limits.d or data.disturbances."
            )
        names += [each if isinstance(each, str) else f"d{each}" for each in scenario.disturbance_columns]
        header = header or ",".join(names)
        if fault := _fault(x, u, what, scenario, header == ",".join(names)):
            raise InputError(
                f"log: trajectory {index} has {what} of shape {x.shape} and inputs of shape {u.shape}. {fault}"
            )
        padded = (np.pad(each, ((0, len(x) - len(each)), (0, 0)), constant_values=np.nan) for each in (u, d))
        rows = np.hstack([x, *padded]).tolist()
        lines += [",".join([str(index), *(repr(v) if v == v else "" for v in row)]) for row in rows]
    content = "\n".join([f"trajectory,{header}", *lines, ""]).encode()
    path = cache_folder() / f"log-{hashlib.sha256(content).hexdigest()[:16]}.csv"
    write_bytes(path, content)
    return path


def _fault(x: Matrix, u: Matrix, what: str, scenario: Scenario, alike: bool) -> str | None:
    parts = (what, x, scenario.n), ("inputs", u, scenario.m)
    if turned := [name for name, part, size in parts if len(part) == size != part.shape[1]]:
        return f"The {' and the '.join(turned)} are transposed: give one row for each step, as with .T."
    if len(x) - len(u) not in (0, 1) or not alike:
        return "Give one row for each step, and the same columns in each trajectory."
    return None
