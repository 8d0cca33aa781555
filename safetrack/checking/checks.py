"""Each claim of a design, with the margin by which it holds."""

import hashlib
import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from safetrack.checking.actuators import has_exact_states
from safetrack.checking.curves import curve_claims, has_curves, straightened_data, straightened_design
from safetrack.checking.data import Transitions, as_the_actuators_moved, data_margins
from safetrack.checking.enumeration import Array
from safetrack.checking.estimator import Logged, start_margin
from safetrack.checking.geometry import Set, nearest, numbers
from safetrack.checking.plants import Plants
from safetrack_common.errors import InputError

_STEP = 1e-7  # a step must land this far inside its target: the per-step QP needs the room
_TOUCH = -1e-10  # a set may touch the one around it, up to round-off
_BATCH = 2000  # levels

STARTS_RIGHT = "estimator: a start at rest keeps within the bound"

Table = dict[str, Any]


@dataclass(frozen=True)
class Check:
    name: str
    margin: float | None  # a distance in half-ranges of the limits; None for a claim that is no distance
    passed: bool


def inside(name: str, margin: float) -> Check:
    return Check(name, margin + 0.0, bool(margin >= _TOUCH))


def _step(name: str, margin: float) -> Check:
    return Check(name, margin, bool(margin >= _STEP))


def _definite(metric: Array, inputs: int) -> Check:
    """Else the QP of a step can fail to find an input that exists."""
    sound = metric.shape == (inputs, inputs) and np.linalg.eigvalsh(metric + metric.T).min() > 0
    return Check("steering: its cost is convex", None, bool(sound))


def check_design(content: bytes, origin: object, data: Transitions | Logged | None = None) -> list[Check]:
    """Checks each claim of a design's file. Without the data, the model set is taken as given."""
    logging.getLogger("safetrack.design").info("checking the design")
    try:
        document = json.loads(content)
        known = document["format"] == "safetrack-design"
    except (ValueError, KeyError, TypeError, RecursionError):
        known = False
    if not known:
        raise InputError(f"{origin}: this is not a safetrack design. Make one with `safetrack design`.")
    if document.get("version") not in (1, 2, 3, 4):
        raise InputError(
            f"{origin}: format version {document.get('version')!r} is not known. Upgrade safetrack."
        )
    try:
        with np.errstate(all="ignore"):
            checks = _checks(document["design"], data)
        digest = hashlib.sha256(msgspec.msgpack.encode(document["design"], order="sorted")).hexdigest()
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(
            f"{origin}: the design is damaged ({error!r}). Run `safetrack design` again."
        ) from None
    return [*checks, Check("the file is as it was written", None, digest == document.get("sha256"))]


def _checks(design: Table, data: Transitions | Logged | None) -> list[Check]:
    of_curves, of_actuators = [], []
    if "du" in design:
        of_actuators = [
            Check("actuators: a step in the safe set keeps to limits.du", None, has_exact_states(design))
        ]
    if data is not None:
        data = as_the_actuators_moved(design, data)
    if has_curves(design):
        of_curves = [Check(name, None, holds) for name, holds in curve_claims(design)]
        if not all(check.passed for check in of_curves):  # the other claims then have no meaning
            return of_curves
        if isinstance(data, Logged):
            data = straightened_data(design, data)
        design = straightened_design(design)
    of_sets = list(_Checker(design).all())
    of_data = [] if data is None else [inside(*each) for each in data_margins(design, data)]
    return of_curves + of_data + of_sets + of_actuators


class _Checker:
    def __init__(self, design: Table) -> None:
        self._design, self._plants = design, Plants(design["model"])
        self._X, self._U = Set.limits(design["states"]), Set.limits(design["inputs"])
        if design.get("evidence", {}).get("binding"):
            self._U = _within(self._U, design["inputs"], design["evidence"]["inputs"])
        self._safe = Set.read(design["safe"]["polytope"])
        self._centres = numbers([region["state"] for region in design["regions"]])
        if not len(self._centres):
            raise ValueError("it has no regions")

    def all(self) -> Iterator[Check]:
        safe, table = self._safe, self._design["safe"]
        yield inside("safe set: within X", safe.margin_within(self._X))
        if (evidence := self._design.get("evidence", {})).get("binding"):
            covered = _within(self._X, self._design["states"], evidence["measured"])
            yield inside("safe set: within what the data covers", safe.margin_within(covered))
        if table["kind"] == "polygon":
            reach, room = self._from_vertices(table, safe, safe.H)
        elif table["kind"] == "carved":
            reach, room = self._by_parts(table["parts"])
        else:
            reach, room = self._under_law(numbers(table["gain"]), numbers(table["offset"]))
        yield _step("safe set: invariant", float((safe.h - reach).min()))
        yield inside("safe set: inputs within U", room)
        if "reach" in self._design:
            stated = numbers(self._design["reach"])
            yield inside("set-points: the stored reach of a step holds", float((stated - reach).min()) + 1e-8)
            yield Check(
                "set-points: levels exist about each", margin := float((safe.h - stated).min()), margin > 5e-7
            )
        yield _definite(numbers(self._design["feedback"]["metric"]), self._U.H.shape[1])
        if "sensors" in self._design:
            yield inside("estimator: it is the plant of the model set", -self._plants.doubt())
            yield inside(
                "outputs: within Y for any error in the bound", self._outputs(self._design["sensors"])
            )
            yield inside(STARTS_RIGHT, start_margin(self._design))
        for index, region in enumerate(self._design["regions"]):
            levels = region["levels"]
            if levels["kind"] == "projected":
                sets, steps, inputs = self._projected(levels["polygons"])
                within = min(each.margin_within(safe) for each in sets)
            else:
                sets, steps = self._scaled(region, reach)
                inputs, within = room, min(float((safe.h - each.h).min()) for each in sets)
            name, cell = f"region {index}", safe.cell(self._centres, index)
            yield inside(f"{name}: equilibrium in the terminal set", sets[0].margin(self._centres[index]))
            yield _step(f"{name}: terminal set invariant", steps[0])
            yield _step(f"{name}: each level steps into the next", min(steps[1:] or steps))
            yield inside(f"{name}: inputs within U", min(inputs, self._U.margin(numbers(region["input"]))))
            yield inside(f"{name}: levels within the safe set", within)
            # A last level that is the whole safe set covers any part of it.
            whole = levels["kind"] != "projected" and bool((sets[-1].h >= safe.h).all())
            yield inside(f"{name}: levels cover the cell", 0.0 if whole else cell.margin_within(sets[-1]))

    def _outputs(self, sensors: Table) -> float:
        """The outputs are the first of the states, in the user's units, plus the error."""
        own, states, bound = sensors["outputs"], self._design["states"], numbers(sensors["bound"])
        Y, p = Set.limits(own), len(bound)
        (low, high), (z_low, z_high) = (
            (numbers(each["low"])[:p], numbers(each["high"])[:p]) for each in (own, states)
        )
        H = Y.H * 2 / (high - low)
        rows = np.hstack([H * (z_high - z_low) / 2, np.zeros((len(H), self._safe.H.shape[1] - p))])
        reach = self._safe.extent(rows) + H @ (z_high + z_low - high - low) / 2 + np.abs(H) @ bound
        # The estimator scales a reading by the limits less the bound, which must be how its states are scaled.
        alike = np.allclose([z_low - low, high - z_high], bound, rtol=0, atol=1e-9 * (high - low))
        return float((Y.h - reach).min()) if alike and bound.min() > 0 else -np.inf

    def _from_vertices(self, polygon: Table, own: Set, H: Array) -> tuple[Array, float]:
        """How far along H a step from the set ends at worst, and the margin of its inputs in U.

        By convexity the vertices speak for the whole set. We find them anew, and lend each a stored input.
        """
        stored = np.hstack([numbers(polygon["vertices"]), numbers(polygon["inputs"])])
        n = own.H.shape[1]
        room = self._U.margin(stored[:, n:])
        if (corners := own.corners) is None:
            return np.full(len(H), np.inf), room
        return self._plants.reach(H, corners, nearest(corners, stored)[:, n:]), room

    def _by_parts(self, parts: list[Table]) -> tuple[Array, float]:
        """Like `_from_vertices`, for a product of sets.

        Each part takes the others' states and inputs to be anywhere in their boxes.
        """
        safe, U, nominal = self._safe, self._U, self._plants.nominal
        n, m = safe.H.shape[1], U.H.shape[1]
        for key, count in (("states", n), ("inputs", m)):
            if sorted(index for part in parts for index in part[key]) != list(range(count)):
                raise ValueError(f"its parts do not share out the {key}")
        reach = (
            safe.H @ nominal[:, -1] + np.abs(safe.H) @ self._plants.departure() + self._plants.driven(safe.H)
        )
        used = np.zeros(len(U.h))
        for part in parts:
            states, inputs = part["states"], part["inputs"]
            stored = np.hstack([numbers(part["vertices"]), numbers(part["applied"])])
            used += (U.H[:, inputs] @ stored[:, len(states) :].T).max(axis=1)
            if (corners := safe.factor(states).corners) is None:
                reach += np.inf
                continue
            pairs = np.hstack([corners, nearest(corners, stored)[:, len(states) :]])
            own, rows = states + [n + j for j in inputs], nominal[states, :-1]
            reach += (safe.H[:, states] @ rows[:, own] @ pairs.T).max(axis=1)
            reach += np.abs(safe.H[:, states]) @ np.abs(np.delete(rows, own, axis=1)).sum(axis=1)
        return reach, float((U.h - used).min())

    def _under_law(self, gain: Array, offset: Array) -> tuple[Array, float]:
        """Like `_from_vertices`, for the safe set under u = gain x + offset."""
        safe, U, n = self._safe, self._U, gain.shape[1]
        A, B, c = np.split(self._plants.nominal, [n, -1], axis=1)
        reach = safe.extent(safe.H @ (A + B @ gain)) + safe.H @ (B @ offset + c[:, 0])
        room = U.h - safe.extent(U.H @ gain) - U.H @ offset
        return reach + np.abs(safe.H) @ self._plants.departure() + self._plants.driven(safe.H), float(
            room.min()
        )

    def _projected(self, polygons: list[Table]) -> tuple[list[Set], list[float], float]:
        sets = [Set.read(polygon["polytope"]) for polygon in polygons]
        steps, rooms = [], []
        for polygon, own, target in zip(polygons, sets, [sets[0], *sets], strict=False):
            reach, room = self._from_vertices(polygon, own, target.H)
            steps.append(float((target.h - reach).min()))
            rooms.append(room)
        return sets, steps, min(rooms)

    def _scaled(self, region: Table, safe_reach: Array) -> tuple[list[Set], list[float]]:
        """A level blends the equilibrium with the safe set, so its successors are in the blend of theirs."""
        levels, safe = region["levels"], self._safe
        centre, scales = numbers(levels["centre"]), _scales(levels)
        own_reach, start = self._plants.reach(safe.H, centre, numbers(region["input"])), safe.H @ centre
        shape = self._design["safe"]["polytope"]
        blends = (
            levels.get("shape", shape) == shape and (np.diff(scales, prepend=0) >= 0).all() and scales[0] > 0
        )
        steps = []
        for first in range(0, len(scales), _BATCH):
            own = np.arange(first, min(first + _BATCH, len(scales)))
            scale, below = scales[own, None], scales[np.maximum(own - 1, 0), None]
            room = below * safe.h + (1 - below) * start - scale * safe_reach - (1 - scale) * own_reach
            steps += room.min(axis=1).tolist()
        ends = [Set(safe.H, scale * safe.h + (1 - scale) * start) for scale in scales[[0, -1]]]
        return ends, steps if blends else [-np.inf]


def _within(whole: Set, limits: Table, box: list[list[float]]) -> Set:
    """The set, with its first components cut to a box in the user's units."""
    ends, (low, high) = numbers(box), (numbers(limits[key])[: len(box), None] for key in ("low", "high"))
    scaled, eye = (2 * ends - low - high) / (high - low), np.eye(len(ends), whole.H.shape[1])
    return Set(np.vstack([whole.H, -eye, eye]), np.concatenate([whole.h, -scaled[:, 0], scaled[:, 1]]))


def _scales(levels: Table) -> Array:
    if levels["kind"] == "scaled":
        return numbers(levels["scales"])
    terminal, floor, rate = numbers([levels[key] for key in ("terminal", "floor", "rate")])
    if not (floor < terminal <= 1 and 0 < rate < 1):
        return np.zeros(1)
    count = np.ceil(np.log((1 - floor) / (terminal - floor)) / -np.log(rate))
    if count > 2e6:
        raise ValueError("it has too many levels")
    return np.append(np.minimum(floor + (terminal - floor) / rate ** np.arange(count), 1), 1.0)
