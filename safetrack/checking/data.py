"""The first link of the chain: that the design's model set follows from the data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from safetrack.checking.actuators import moved, without_their_states
from safetrack.checking.enumeration import Array
from safetrack.checking.estimator import Logged, estimator_margins
from safetrack.checking.geometry import Set, numbers, scaling
from safetrack.checking.multipliers import extents

Table = dict[str, Any]

_ROUND_OFF = 1e-7  # of a noise bound. The design inflates it by ten times as much


@dataclass(frozen=True)
class Transitions:
    """The samples of a measured state, one in each row, in the user's units."""

    states: Array
    inputs: Array
    following: Array
    noise: Array | None  # [low, high] for each state, or None where the design estimated it
    offset: bool  # whether the plant may have a constant term


def as_the_actuators_moved(design: Table, data: Transitions | Logged) -> Transitions | Logged:
    if isinstance(data, Logged):
        stretches = [(y, moved(design, u, np.arange(len(u)) == 0)) for y, u in data.stretches]
        return replace(data, stretches=stretches)
    starts = np.append(True, (data.states[1:] != data.following[:-1]).any(axis=1))
    return replace(data, inputs=moved(design, data.inputs, starts))


def data_margins(design: Table, data: Transitions | Logged) -> Iterator[tuple[str, float]]:
    """Each claim, and the margin by which it holds."""
    if "du" in design and isinstance(data, Transitions):
        design = without_their_states(design)
    if isinstance(data, Logged):
        yield from estimator_margins(design, data)
    elif further := [design[key] for key in ("disturbances", "unread") if key in design]:
        both = {
            key: [end for each in (design["inputs"], *further) for end in each[key]]
            for key in ("low", "high")
        }
        yield from _of_model_set(design | {"inputs": both, "model": design["identified"]}, data)
        if "unread" not in design:  # else the check of the stations has it, with or without the data
            yield "data: the noise covers the doubt about G", set_apart_margin(design)
    else:
        yield from _of_model_set(design, data)


def set_apart_margin(design: Table) -> float:
    """The model set must be the identified one without the disturbances' columns, and with more noise for them."""
    identified, model, doubts = design["identified"], design["model"], []
    unread = np.zeros((len(model["noise"]), len(design.get("unread", {}).get("low", ()))))
    G = np.hstack([numbers(model["G"]), unread]) if "G" in model else unread
    columns = np.arange(-1 - G.shape[1], -1)
    for whole, part in zip(identified["bounds"], model["bounds"], strict=True):
        cut = [key for key in ("vertices", "centre", "generators") if key in whole]
        if part != whole | {key: np.delete(whole[key], columns, axis=-1).tolist() for key in cut}:
            return -np.inf
        if whole["kind"] == "vertices":
            doubts.append(
                np.abs(numbers(whole["vertices"])[:, :, columns] - G[:, None]).max(axis=1).sum(axis=1)
            )
        else:
            spans = np.abs(numbers(whole["weights"])) * np.abs(numbers(whole["generators"])[:, columns]).sum(
                axis=1
            )
            doubts.append(np.abs(numbers(whole["centre"])[:, columns] - G).sum(axis=1) + spans.sum(axis=1))
    return float((numbers(model["noise"]) - numbers(identified["noise"]) - np.min(doubts, axis=0)).min())


def _of_model_set(design: Table, data: Transitions) -> Iterator[tuple[str, float]]:
    (x0, x1), (u0, u1), model = scaling(design["states"]), scaling(design["inputs"]), design["model"]
    noise = numbers(design["facts"]["noise"]) if data.noise is None else data.noise
    widths, size = numbers(model["noise"]), len(x0) + len(u0)
    yield "data: the noise is bounded as stated", float((widths - np.ptp(noise, axis=1) / 2 / x1).min())
    if evidence := design.get("evidence"):
        logged = np.vstack([data.states, data.following])
        claimed = numbers(evidence["measured"]) - np.column_stack([logged.min(axis=0), logged.max(axis=0)])
        yield "data: it covers what the design says", float((claimed * [1, -1] / x1[:, None]).min())
    z = np.column_stack([(data.states - x0) / x1, (data.inputs - u0) / u1, np.ones(len(data.states))])
    # With no constant term, a plant steps from the user's zero to the middle of the noise.
    free, fixed = np.eye(size + 1), np.zeros((len(x0), size + 1))
    if not data.offset:
        free = np.column_stack([np.eye(size), np.append(x0 / x1, u0 / u1)])
        fixed[:, -1] = (noise.mean(axis=1) - x0) / x1
    left, sizes, right = np.linalg.svd(z @ free.T, full_matrices=False)
    if len(sizes) < len(free) or sizes[-1] < 1e-9 * sizes[0]:
        yield "data: the samples bound the plant", -np.inf
        return
    even, axes = left * np.sqrt(len(z)), np.sqrt(len(z)) * right / sizes[:, None] @ free
    rows = []
    for following, known, width in zip(((data.following - x0) / x1).T, fixed, widths, strict=True):
        fitted = known + even.T @ (following - z @ known) / len(z) @ axes
        rows.append(_Row(fitted, width * axes, even, (following - z @ fitted) / width, width))
    yield "data: some plant explains every sample", (least := min(row.room for row in rows))
    held = [row.margin_in(bound, i) for bound in model["bounds"] for i, row in enumerate(rows) if least > 0]
    yield "data: the model set holds every such plant", min(held, default=-np.inf)


@dataclass(frozen=True)
class _Row:
    """One row of every plant that explains the samples: fitted + d axes, where |even d - errors| <= 1."""

    fitted: Array
    axes: Array
    even: Array  # its columns are orthogonal, with a mean square of 1, so that |d| <= 1
    errors: Array
    width: float

    @cached_property
    def _polytope(self) -> Set:
        return Set(np.vstack([self.even, -self.even]), 1 + np.append(self.errors, -self.errors))

    @cached_property
    def room(self) -> float:
        """By how much the noise bound exceeds the least that any plant needs."""
        H, h = self._polytope.H, self._polytope.h
        scale = max(1.0, float(np.abs(self.errors).max()))
        depth = (
            scale * extents(np.column_stack([H, np.ones(len(h))]), h / scale, np.eye(H.shape[1] + 1)[-1:])[0]
        )
        return float(depth * self.width) if np.isfinite(depth) else -np.inf

    def _extent(self, directions: Array) -> Array:
        return extents(self._polytope.H, self._polytope.h, directions)

    def margin_in(self, bound: Table, index: int) -> float:
        """The margin of one bound, as a change of the state in one step.

        Where no distance is known, it is 0 if the bound holds.
        """
        if bound["kind"] == "vertices":
            return self._in_hull(numbers(bound["vertices"][index]))
        generators, shift = numbers(bound["generators"]), self.fitted - numbers(bound["centre"][index])
        weights = np.broadcast_to(np.abs(numbers(bound["weights"][index])), len(generators))
        if len(generators) == len(self.errors) and self._same(
            np.vstack([-self.errors, self.even.T]) @ generators * self.width, np.vstack([shift, self.axes])
        ):
            # The paper's lemma: a plant is the centre less its own errors times the generators.
            return float(weights.min() - self.width)
        mixes = np.vstack([shift, self.axes]) @ np.linalg.pinv(generators)
        if not self._same(mixes @ generators, np.vstack([shift, self.axes])):
            return -np.inf
        slopes = mixes[1:].T / self.width
        reach = self.width * self._extent(np.vstack([slopes, -slopes])) + np.append(mixes[0], -mixes[0])
        return float((np.tile(weights, 2) - reach).min())

    def _same(self, ours: Array, theirs: Array) -> bool:
        allowed = _ROUND_OFF * np.abs(self.axes).max() + 1e-12 * (1 + np.abs(self.fitted).max())
        return bool(np.abs(ours - theirs).max() <= allowed)

    def _in_hull(self, stored: Array) -> float:
        from scipy.optimize import nnls  # slow to import

        points = (stored - self.fitted) @ np.linalg.pinv(self.axes)
        if not self._same(points @ self.axes, stored - self.fitted):
            return -np.inf
        # The set can be a millionth of the noise wide, so it is first stretched to fill a box.
        H, h, eye = self._polytope.H, self._polytope.h, np.eye(len(self.axes))
        high, low = self._extent(eye), -self._extent(-eye)
        if (
            beyond := max((high - points.max(axis=0)).max(), (points.min(axis=0) - low).max())
        ) > 100 * _ROUND_OFF:
            return float(-self.width * beyond)  # and its vertices may be past counting
        middle, radius = numbers((high + low) / 2), (high - low) / 2
        H, h = H * radius, h - H @ middle
        cutting = np.abs(H).sum(axis=1) > h
        if (corners := Set.normalised(H[cutting], h[cutting]).corners_within_box()) is None:
            return -np.inf
        blends = np.vstack([((points - middle) / radius).T, np.ones(len(points))])
        gap = max(nnls(blends, np.append(corner, 1), maxiter=100 * len(points))[1] for corner in corners)
        return float(self.width * (_ROUND_OFF - gap * radius.max()))
