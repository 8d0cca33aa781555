"""Looks for the worst attack, by SciPy's differential evolution over one attack on each channel."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from msgspec.structs import replace
from scipy.optimize import differential_evolution

from safetrack.preparing.readiness import made_ready
from safetrack.results.run import Run, completed, play_in_process
from safetrack.scenarios.draws import sized_attack
from safetrack_common.randomness import Stream, generator
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.scenario.table import Channel
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector

_KINDS: dict[Channel, tuple[str | None, ...]] = {
    "measurement": (None, "bias", "ramp", "noise", "freeze", "drop", "stealthy"),
    "actuation": (None, "bias", "ramp", "noise", "freeze", "covert", "push", "seize"),
}
_SIZES = (1e-4, 4.0)  # half-ranges
_POPULATION = 24  # leaves the default of 300 runs a dozen generations


class _Enough(Exception):
    """Ends the optimiser at once, where its own callback would finish the generation first."""


class Search:
    """Each channel has a kind, a start, a length, a size and a direction, all coded in [0, 1]."""

    def __init__(self, scenario: Scenario, design: Design, harm_tracking: bool) -> None:
        scenario = replace(scenario, network=replace(scenario.network, clock="lockstep"))
        self._scenario, self._design = made_ready(scenario, design)
        self._harm_tracking = harm_tracking
        self.worst: Run | None = None
        self.runs = 0

    def run(self, budget: int, progress: Callable[[int], None]) -> None:
        """Ends when the budget is spent, or at the first violation if a limit is the goal."""

        def objective(genes: Vector) -> float:
            scenario = replace(self._scenario, attack=self._attacks(genes))
            played = completed(play_in_process(scenario, self._design))
            if self.worst is None or self._score(played) < self._score(self.worst):
                self.worst = played
            self.runs += 1
            progress(self.runs)
            if self.runs >= budget or not (played.safe or self._harm_tracking):
                raise _Enough
            return self._score(played)

        size = 2 * (4 + max(self._scenario.n, self._scenario.m))
        rng = generator(self._scenario.seed, Stream.SEARCH)
        with suppress(_Enough):
            while True:  # a population that has converged starts afresh
                start = rng.random((_POPULATION, size))
                differential_evolution(objective, [(0, 1)] * size, init=start, seed=rng, tol=0, polish=False)

    def _score(self, run: Run) -> float:
        return float(
            -run.summary["tracking_error"] if self._harm_tracking else run.summary["closest_to_limit"]
        )

    def _attacks(self, genes: Vector) -> list[Attack]:
        attacks, steps, limits = [], self._scenario.steps, (self._design.measured, self._design.inputs)
        for (channel, kinds), own in zip(_KINDS.items(), genes.reshape(2, -1), strict=True):
            kind = kinds[min(int(own[0] * len(kinds)), len(kinds) - 1)]
            # Step 0 gets a fifth of the range: an attack that is there first meets no emergency under way.
            start = int(np.interp(own[1], (0.2, 1), (0, steps - 1)))
            end = min(start + int(own[2] * steps), steps - 1)
            direction = 2 * own[4:] - 1
            if kind == "seize":  # one fixed input in U, whatever the controller sends
                m = self._scenario.m
                fixed = self._design.steering.actuate(np.clip(2 * direction[:m], -1, 1))
                attacks.append(Attack(kind="scale", channel=channel, value=[0.0] * m, start=start, end=end))
                attacks.append(Attack(kind="bias", channel=channel, value=fixed, start=start, end=end))
            elif kind:
                size = np.exp(np.interp(own[3], (0, 1), np.log(_SIZES))) * direction
                attacks.append(sized_attack(kind, channel, size, *limits, start=start, end=end))
        return attacks
