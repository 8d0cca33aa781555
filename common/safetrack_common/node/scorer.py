"""Builds, trains and asks a detector, and keeps a faulty one harmless."""

import copy
import inspect
import logging
from collections.abc import Callable
from functools import partial
from math import inf, isnan
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from safetrack_common.errors import InputError
from safetrack_common.node import objects
from safetrack_common.node.detectors import DetectorContext
from safetrack_common.node.plugins import USER_FAILURES, describe_failure, is_class, make_plugin, source_of
from safetrack_common.node.settings import Training
from safetrack_common.scenario.tables.defence import DefenceTable
from safetrack_common.sets.polytopes import Vector

log = logging.getLogger("safetrack")

_BUILT_IN = {
    "chi2": "safetrack_common.node.detectors:ChiSquared",
    "cusum": "safetrack_common.node.detectors:Cusum",
}
_OF_SCORE, _OF_FIT = ("measurement", "input"), ("measurements", "inputs")  # besides the residuals

Step = tuple[Vector, Vector, Vector]  # a residual, its measurement, and the input that led to it


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (ValueError, TypeError):  # some compiled functions show no signature
        return []


def _extras(function: Callable[..., Any], offered: tuple[str, str]) -> dict[str, int]:
    """Its parameters after the first that take one of the offered values: by name, or if required by place."""
    found, taken = {}, getattr(function, "keywords", {})
    for place, each in enumerate(_parameters(function)[1:]):
        if each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) or each.name in taken:
            continue
        if each.name in offered:
            found[each.name] = offered.index(each.name)
        elif each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD and place < len(offered):
            found[each.name] = place
    return found


class Scorer:
    """A detector with its threshold. `problem` tells of its first failure."""

    def __init__(
        self, context: DetectorContext, defence: DefenceTable, threshold: float = inf, quiet: bool = False
    ) -> None:
        self._name = _BUILT_IN.get(defence.detector, defence.detector)
        self._context, self._options = context, defence.detector_options
        self._detector = self._built()
        self._extras = _extras(self._detector.score, _OF_SCORE)
        self.threshold, self._quiet = threshold, quiet
        self.resets = hasattr(self._detector, "reset")
        # Any other `fit` is the detector's own affair, as that of a model which was trained elsewhere.
        first = _parameters(getattr(self._detector, "fit", None))[:1]
        self.learns = [each.name for each in first] == ["residuals"]
        self.problem: str | None = None
        self.failed = False  # at the last step

    def _built(self) -> Any:
        if self._is_a_function_with_extras():
            return SimpleNamespace(score=partial(objects.fresh_copy(self._name), **self._options))
        return make_plugin("defence.detector", self._name, ("score",), self._context, **self._options)

    def _is_a_function_with_extras(self) -> bool:
        with objects.one_copy():  # a copy to look at, apart from the one that shares with the tracker
            thing: Any = objects.fresh_copy(self._name) if objects.name_in(self._name) else None
        is_function = callable(thing) and not is_class(thing) and not hasattr(thing, "score")
        return is_function and bool(_extras(partial(thing, **self._options), _OF_SCORE))

    def train(self, training: Training | None) -> None:
        """Shows the steps with no attack to a detector that learns."""
        if training is None or not self.learns:
            return
        fit, more = self._detector.fit, (training.measurements, training.inputs)
        try:
            extras = {name: np.array(more[place]) for name, place in _extras(fit, _OF_FIT).items()}
            fit(np.array(training.residuals), **extras)
        except USER_FAILURES as error:
            raise InputError(f"defence.detector failed to learn: {self._described(error)}") from None

    def copy(self) -> "Scorer":
        """A copy of the detector in its present state. Scoring with the copy leaves this one unchanged."""
        twin = copy.copy(self)
        try:
            twin._detector = copy.deepcopy(self._detector, {id(self._context): self._context})
        except USER_FAILURES as error:
            raise InputError(
                f"defence.detector cannot be copied, as training or a stealthy attack needs ({error}). "
                "Keep open files and locks out of its attributes."
            ) from None
        return twin

    def for_a_run(self, threshold: float) -> "Scorer":
        """A copy for another run, which need not be trained again. Call it before anything is scored."""
        twin = self.copy() if self.learns else copy.copy(self)
        if not self.learns:
            twin._detector = self._built()
        twin.threshold = threshold
        return twin

    def score(self, residual: Vector, measurement: ArrayLike, applied: ArrayLike) -> float | None:
        """The detector's score, or None while it warms up or after it has `failed`."""
        self.failed = False
        extras = {name: np.array((measurement, applied)[place]) for name, place in self._extras.items()}
        try:
            with np.errstate(over="ignore"):  # a forged value may be huge
                answer = self._detector.score(residual.copy(), **extras)
            if answer is None:
                return None
            score = float(np.asarray(answer).astype(float, casting="same_kind").item())
            if isnan(score):
                raise ValueError("the score is NaN")
            if score > self.threshold and self.resets:
                self._detector.reset()
        except USER_FAILURES as error:
            self._note(error)
            return None
        return score

    def fires(self, residual: Vector, measurement: ArrayLike, applied: ArrayLike) -> bool:
        score = self.score(residual, measurement, applied)
        return score is not None and score > self.threshold

    def _described(self, error: BaseException) -> str:
        return describe_failure(error, source_of(self._name))

    def _note(self, error: BaseException) -> None:
        self.failed = True
        if self.problem is None:
            self.problem = self._described(error)
            if hasattr(self._detector, "fit") and not self.learns:
                self.problem += (
                    " (its fit() was not called, since the first parameter is not named residuals)"
                )
            if not self._quiet:
                log.warning("defence.detector failed, and the set stands in where it does: %s", self.problem)
