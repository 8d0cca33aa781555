"""Puts a user's safety filter, or a bundled rival, in the place of the paper's, and keeps a faulty one harmless."""

from typing import Any

import numpy as np

from plant_node.filters.context import FilterContext
from plant_node.filters.emergency import Fallback, Retreat
from plant_node.filters.interface import Choice, Filter
from plant_node.filters.paper import PaperFilter
from safetrack_common.network.wire import PlantMode
from safetrack_common.node.context import InputPlugin
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

_BUNDLED = {
    "barrier": "plant_node.filters.barrier:BarrierFilter",
    "predictive": "plant_node.filters.predictive:PredictiveFilter",
}


class PluginFilter(Filter):
    """A user's filter. It stays in control outside the safe set too, since a rescue there would hide its mistakes."""

    needs_the_safe_set = False

    def __init__(self, design: Design, name: str, options: dict[str, Any], fallback: Fallback) -> None:
        self._design, self._fallback, self._retreat = design, fallback, Retreat(design)
        self._stand_in = PaperFilter(design, 0, fallback)
        self._interrupted = self._fell_back = False
        self._filter = InputPlugin(
            "defence.filter", _BUNDLED.get(name, name), design, self._context, options, "the paper's filter"
        )

    def _context(self, seen: Design) -> FilterContext:
        states, inputs, model = seen.states, seen.inputs, seen.model

        def fallback(state: Vector) -> list[float]:
            applied = self._own_input(state)
            return (
                applied if seen is self._design else list(self._design.inputs.straighten(np.array(applied)))
            )

        return FilterContext._of(
            seen,
            state_set=states.unscale_polytope(seen.safe_set if seen.keeps_to_evidence else states.polytope),
            gain=inputs.radius[:, None] * seen.feedback.gain / states.radius,
            uncertainty=states.radius[:, None] * np.hstack([np.diag(model.disturbance), model.pushes]),
            _fallback=fallback,
        )

    def choose(self, state: Vector, received: list[float] | None) -> Choice:
        design, plugin, self._fell_back = self._design, self._filter, False
        is_input = received is not None and received != design.hand_over
        offered = plugin.to_its_units(np.array(received)) if is_input else None
        unchanged = None if offered is None else offered.tolist()  # the filter may write into its argument
        answer = plugin.input(plugin.seen.states.unscale(state), offered, reset_first=self._interrupted)
        self._interrupted = answer is None
        if answer is None:
            choice = self._stand_in.choose(state, received)
            choice.failed = True
            return choice
        if not self._fell_back:  # so that the next descent begins in the region that the state is in by then
            self._stand_in.interrupt()
        # A way through a curve and back would change the last digit of an input that the filter has passed.
        passed = answer.tolist() == unchanged
        values = design.saturated(np.array(received) if passed else plugin.to_the_plants_units(answer))
        return Choice(values, PlantMode.NETWORK if values == received else PlantMode.FILTERED)

    def start_from(self, found: list[float]) -> None:
        self._stand_in.start_from(found)

    def interrupt(self) -> None:
        self._stand_in.interrupt()
        self._interrupted = True

    def slowed(self, choice: Choice, values: list[float]) -> Choice:
        slowed = super().slowed(choice, values)
        if slowed.mode is PlantMode.NETWORK:
            slowed.mode = PlantMode.FILTERED
        return slowed

    def _own_input(self, state: Vector) -> list[float]:
        if not self._design.safe_set.contains(state):
            return self._retreat.input(state)
        self._fell_back = True
        return self._design.steering.actuate(self._fallback.controller.input(state))
