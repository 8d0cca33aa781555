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
    """It also decides outside the safe set: to rescue it there would flatter it."""

    needs_the_safe_set = False

    def __init__(self, design: Design, name: str, options: dict[str, Any], fallback: Fallback) -> None:
        self._design, self._fallback, self._retreat = design, fallback, Retreat(design)
        self._stand_in = PaperFilter(design, 0, fallback)
        self._interrupted = self._fell_back = False
        states, inputs, model = design.states, design.inputs, design.model
        context = FilterContext._of(
            design,
            state_set=states.unscale_polytope(
                design.safe_set if design.keeps_to_evidence else states.polytope
            ),
            gain=inputs.radius[:, None] * design.feedback.gain / states.radius,
            uncertainty=states.radius[:, None] * np.hstack([np.diag(model.disturbance), model.pushes]),
            _fallback=self._own_input,
        )
        self._filter = InputPlugin(
            "defence.filter", _BUNDLED.get(name, name), context, options, "the paper's filter"
        )

    def choose(self, state: Vector, received: list[float] | None) -> Choice:
        design, self._fell_back = self._design, False
        offered = None if received is None or received == design.hand_over else np.array(received)
        answer = self._filter.input(design.states.unscale(state), offered, reset_first=self._interrupted)
        self._interrupted = answer is None
        if answer is None:
            choice = self._stand_in.choose(state, received)
            choice.failed = True
            return choice
        if not self._fell_back:  # so that the next descent begins in the region that the state is in by then
            self._stand_in.interrupt()
        values = design.saturated(answer)
        return Choice(values, PlantMode.NETWORK if values == received else PlantMode.FILTERED)

    def interrupt(self) -> None:
        self._stand_in.interrupt()
        self._interrupted = True

    def _own_input(self, state: Vector) -> list[float]:
        if not self._design.safe_set.contains(state):
            return self._retreat.input(state)
        self._fell_back = True
        return self._design.steering.actuate(self._fallback.controller.input(state))
