"""The paper's safety filter, Algorithm 1: the verifier, with the emergency controller behind it."""

from plant_node.filters.emergency import Fallback
from plant_node.filters.interface import Choice, Filter
from plant_node.filters.verifier import SafetyVerifier
from safetrack_common.network.wire import PlantMode
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector


class PaperFilter(Filter):
    """The first that applies steers:

    1. the emergency controller, until it has reached its terminal set (the paper's flag f is 0);
    2. the received input, or for `grace` steps the last one, if the verifier accepts it;
    3. the emergency controller.
    """

    def __init__(self, design: Design, grace: int, fallback: Fallback) -> None:
        self._steering, self._verifier = design.steering, SafetyVerifier(design)
        self._grace, self._fallback = grace, fallback
        self._last: list[float] | None = None  # the input that may be repeated
        self._silent_steps = 0

    @property
    def listens(self) -> bool:
        return not self._fallback.controller.level

    def choose(self, state: Vector, received: list[float] | None) -> Choice:
        emergency, proposed, mode = self._fallback.controller, received, PlantMode.NETWORK
        self._silent_steps = 0 if received is not None else self._silent_steps + 1
        # With a set-point there is something better to do than to repeat an input.
        if 0 < self._silent_steps <= self._grace and emergency.mode is not PlantMode.LOCAL:
            proposed, mode = self._last, PlantMode.HOLD
        if proposed and not emergency.level and (prediction := self._verifier.accepts(state, proposed)):
            emergency.release()
            self._last = proposed
            return Choice(proposed, mode, prediction)
        self._last, values = None, self._steering.actuate(emergency.input(state))
        return Choice(values, emergency.mode, None, emergency.region, emergency.level)

    def start_from(self, found: list[float]) -> None:
        self._last = found

    def interrupt(self) -> None:
        self._fallback.controller.release()
        self._last = None
