"""One plug-in tracker for all the stations. Each link's detector and supervisor stay its own."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller_node.tracking.linear import LinearTracker
from safetrack_common.network.wire import Measurement
from safetrack_common.node.context import GuardedInput
from safetrack_common.node.plugins import make_plugin
from safetrack_common.node.settings import HubSettings
from safetrack_common.sets.design import Design
from safetrack_common.sets.equilibria import Equilibria
from safetrack_common.sets.model_set import ModelSet
from safetrack_common.sets.polytopes import Polytope, Vector
from safetrack_common.sets.stations import Place, WholeDesign
from safetrack_common.sets.whole_model import WholeModel, side_by_side

_GATHER = 0.25  # periods for which a link waits, in real time, for the others' measurements of the same step


class WholeContext:
    """The fields of a `TrackerContext`, for the whole plant; and `stations` and `believed`."""

    def __init__(self, design: WholeDesign) -> None:
        model, own = WholeModel(design), list(design.stations.values())
        self.A, self.B, self.c = model.A, model.B, model.c
        self.state_limits, self.input_limits = model.states.box, design.inputs.box
        self.stations = {each.name: (model.positions[each.name], each.inputs) for each in design.places}
        self.believed = dict.fromkeys(design.stations, False)
        # As they were last received, with NaN for a station whose valid message did not arrive at that step.
        self.measurement, self.applied = (
            np.full(len(design.measured), np.nan),
            np.full(len(design.inputs), np.nan),
        )
        self.safe_set = side_by_side([each.halfspaces() for each in own], list(model.positions.values()))
        allowed = [each.inputs.unscale_polytope(each.allowed_inputs.polytope) for each in own]
        self.input_set = side_by_side(allowed, [each.inputs for each in design.places])
        self._states, self._inputs, self._measured = model.states, design.inputs, len(design.measured)
        self._found: dict[bytes, tuple[Vector, Vector]] = {}

    def equilibrium(self, reference: ArrayLike) -> tuple[Vector, Vector]:
        """The nearest state to the reference that all the stations together can hold, and the input that holds it."""
        wanted = np.asarray(reference, float)[: self._measured]
        if (key := wanted.tobytes()) not in self._found:
            self._found = {key: self._nearest(wanted)}
        return self._found[key]

    def _nearest(self, wanted: Vector) -> tuple[Vector, Vector]:
        x, u, hidden = self._states, self._inputs, len(self._states) - self._measured
        offset = x.scale(self.A @ x.centre + self.B @ u.centre + self.c)
        scaled = np.column_stack(
            [self.A * x.radius / x.radius[:, None], self.B * u.radius / x.radius[:, None], offset]
        )
        (H, h), (G, g) = self.safe_set, self.input_set
        sets = Polytope.of(H * x.radius, h - H @ x.centre), Polytope.of(G * u.radius, g - G @ u.centre)
        aim, weights = x.scale(np.pad(wanted, (0, hidden))), np.pad(np.ones(self._measured), (0, hidden))
        found = Equilibria(ModelSet(scaled, np.zeros(len(x)), [])).closest(aim, weights, *sets)
        if found is None:
            raise ArithmeticError("the stations have no equilibrium in common")
        return x.unscale(found[0]), u.unscale(found[1])


class WholeTracker:
    """Asks the user's tracker once a step. A station that cannot be placed counts as where it last was."""

    def __init__(self, design: WholeDesign, name: str, options: dict[str, Any], period: float) -> None:
        self.design, self.context = design, WholeContext(design)
        instance = make_plugin("defence.tracker", name, ("input",), self.context, **options)
        self._tracker = GuardedInput(
            "defence.tracker", name, instance, len(design.inputs), "each station's own"
        )
        self._state = self.context.state_limits.mean(axis=1)
        self._reference = np.zeros(len(design.measured))
        self._told = dict.fromkeys(design.stations, -1)  # the last step of each
        self._asked = -1
        self._answer: Vector | None = None
        self._news, self._wait = threading.Condition(), _GATHER * period

    def tell(
        self, place: Place, step: int, state: Vector | None, believed: bool, reference: list[float]
    ) -> None:
        with self._news:
            if state is not None:
                self._state[self.context.stations[place.name][0]] = state
            self._reference[place.measured] = reference
            self._told[place.name], self.context.believed[place.name] = step, believed
            self._news.notify_all()

    def answer(self, step: int) -> Vector | None:
        """In real time each link has a thread of its own, and one that is late counts as not believed."""
        with self._news:
            self._news.wait_for(lambda: self._asked == step or set(self._told.values()) == {step}, self._wait)
            if self._asked != step:
                self.context.believed.update(
                    {name: False for name, told in self._told.items() if told != step}
                )
                self._asked, self._answer = (
                    step,
                    self._tracker.input(self._state.copy(), self._reference.copy()),
                )
                self._news.notify_all()
            return self._answer


class StationTracker(LinearTracker):
    """One station's share of that tracker, and its stand-in."""

    def __init__(self, whole: WholeTracker, place: Place) -> None:
        self._whole, self._place, self._design = whole, place, whole.design.stations[place.name]
        super().__init__(self._design)

    def hear(self, message: Measurement | None, believed: bool) -> None:
        context, place = self._whole.context, self._place
        context.measurement[place.measured] = np.nan if message is None else message.values
        context.applied[place.inputs] = np.nan if message is None or message.step == 0 else message.applied

    def tell(self, step: int, state: Vector | None, believed: bool, reference: list[float]) -> None:
        self._step = step
        known = None if state is None else self._design.states.unscale(state)
        self._whole.tell(self._place, step, known, believed, reference)

    def wanted(self, state: Vector, reference: Vector) -> Vector:
        answer, inputs = self._whole.answer(self._step), self._design.inputs
        self.failed = answer is None
        if answer is None:
            return super().wanted(state, reference)
        reach = 1e3 * inputs.radius  # any farther saturates alike, and would strain the QP
        return inputs.scale(np.clip(answer[self._place.inputs], inputs.low - reach, inputs.high + reach))


def station_trackers(hub: HubSettings | None, designs: list[Design]) -> list[StationTracker | None]:
    """For each link: its share of the tracker of the whole plant, or None if it has only its own."""
    if hub is None or hub.tracker is None:
        return [None] * len(designs)
    design = WholeDesign(hub.places, dict(zip(hub.stations, designs, strict=True)))
    whole = WholeTracker(design, hub.tracker, hub.options, hub.period)
    return [StationTracker(whole, each) for each in hub.places]
