"""Gymnasium environments over the nodes' own logic. docs/how-to/agents.md describes them."""

from bisect import bisect_right
from collections.abc import Callable
from math import hypot
from typing import Any

import gymnasium
import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from safetrack.api.results import Run, WholeRun, public_run
from safetrack.preparing.wiring import wire_up
from safetrack.results.run import run_from_records
from safetrack.running.stepwise import Inputs, Offsets, Stepwise
from safetrack_common.errors import InputError
from safetrack_common.network.wire import Measurement, PlantMode
from safetrack_common.node import objects
from safetrack_common.scenario.schema import Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Limits, Vector
from safetrack_common.sets.stations import AnyDesign, WholeDesign, designs_in

Observation = NDArray[np.float32]
Info = dict[str, Any]
Reward = Callable[[Info], float]

# In half-ranges. Observations and the error are cut off here: much lower would hide how far a limit is broken, and
# much higher lets one plant that has run off swamp all that an agent learns.
FARTHEST = 10.0
_SEEDS = 2**63
_MODES = {mode: mode.name.lower() for mode in PlantMode}


def harm(info: Info) -> float:
    """The tracking error in half-ranges, and 1 more outside the limits."""
    return float(info["error"] + info["violated"])


def good_tracking(info: Info) -> float:
    return -harm(info)


class _Environment(gymnasium.Env[Observation, ArrayLike]):
    """An episode is one run. A role says what its agent sees, and how a step goes."""

    def __init__(
        self,
        scenario: Scenario,
        design: AnyDesign,
        reward: Reward,
        agent: Offsets | Inputs,
        moves: tuple[Vector, Vector],
        seen: list[Limits],
        flags: int,
    ) -> None:
        """A move is `moves[0] + moves[1] * action`. An observation is values scaled to `seen`, then `flags`."""
        self._scenario, self._design, self._reward, self._kind = scenario, design, reward, type(agent)
        self._new_agent, self._links = agent, list(designs_in(design).values())
        self._names = objects.keep_together([agent, agent], ["agent", "agent"])
        self._move_centre, self._move_radius = moves
        self._centre = np.concatenate([*(each.centre for each in seen), np.zeros(flags)])
        self._radius = np.concatenate([*(each.radius for each in seen), np.ones(flags)])
        self._half_ranges: list[float] = design.measured.radius.tolist()
        self._starts = [each.start for each in scenario.reference]
        self._nodes: Stepwise | None = None
        self._running = False
        self.action_space = gymnasium.spaces.Box(-1, 1, self._move_centre.shape)
        self.observation_space = gymnasium.spaces.Box(-FARTHEST, FARTHEST, self._centre.shape)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Begins the run of this seed. With none, the run's seed is drawn from `np_random`."""
        if options:
            raise InputError("reset takes no options. Set keys with load_scenario(scenario, overrides).")
        super().reset(seed=seed)
        self.close()
        seed = int(self.np_random.integers(_SEEDS)) if seed is None else seed % _SEEDS
        self._episode = replace(self._scenario, seed=seed)
        nodes = self._start_nodes()
        observation = self._observation(nodes)
        self._running = True
        return observation, {"seed": seed}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """One step of the run. It never terminates, and is truncated at the scenario's last step."""
        if (nodes := self._nodes) is None or not self._running:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset().")
        move = self._move(action)
        self._running = False  # a node that fails leaves half a step, from which nothing can go on
        self._make_move(nodes, move)
        observation, info = self._observation(nodes), self._info(nodes, move)
        self._running = nodes.step < self._scenario.steps
        return observation, float(self._reward(info)), False, not self._running, info

    def run(self) -> Run | WholeRun:
        """The episode so far as a run. Its scenario holds the agent's moves, so `safetrack.run` repeats it."""
        if self._nodes is None or not self._nodes.step:
            raise InputError("the episode has no steps yet: call reset() and step().")
        name = objects.keep(self._nodes.agent.replay(), "agent")
        scenario = self._kind.placed(replace(self._episode, steps=self._nodes.step), name)
        return public_run(run_from_records(scenario, self._design, self._nodes.records(), finished=True))

    def close(self) -> None:
        self._running = False
        if self._nodes is not None:
            self._nodes.close()

    def __getstate__(self) -> tuple[Info, list[Measurement] | None]:
        """Nodes cannot be copied, so `pickle` and `deepcopy` take the episode's moves, and the measurement now."""
        if self._nodes is None:
            return vars(self), None
        return vars(self) | {"_nodes": None}, self._nodes.measurements

    def __setstate__(self, state: tuple[Info, list[Measurement] | None]) -> None:
        """Plays those moves again."""
        attributes, measured = state
        vars(self).update(attributes)
        self._names = objects.keep_together([self._new_agent] * 2, ["agent", "agent"])
        if measured is None:
            return
        moves, nodes = self._moves, self._start_nodes()
        for move in moves:
            self._make_move(nodes, move)
        if nodes.measurements != measured:
            nodes.close()
            raise InputError(
                "this episode cannot be copied: played again from its seed, it went otherwise. Let your plant and "
                "attacks draw only from the generators that they are given."
            )

    def _start_nodes(self) -> Stepwise:
        wiring = wire_up(self._episode, self._design)
        self._nodes = nodes = Stepwise(self._episode, wiring, self._names, self._kind)
        self._moves: list[Vector] = []
        self._sent: list[list[float]] = [each.inputs.centre.tolist() for each in self._links]
        self._begin(nodes)
        return nodes

    def _make_move(self, nodes: Stepwise, move: Vector) -> None:
        nodes.agent.play(move)
        self._sent = self._play(nodes)
        self._moves.append(move)

    def _move(self, action: ArrayLike) -> Vector:
        size = len(self._move_centre)
        try:
            values = np.asarray(action, float).reshape(size)
        except (TypeError, ValueError):
            values = np.full(size, np.nan)
        if not all(-1 <= each <= 1 for each in values.tolist()):
            if np.isnan(values).any():
                raise InputError(f"the action must be {size} numbers from -1 to 1, not {action!r}.")
            values = values.clip(-1, 1)
        move: Vector = self._move_centre + self._move_radius * values
        return move

    def _observation(self, nodes: Stepwise) -> Observation:
        self._reference = self._scenario.reference[bisect_right(self._starts, nodes.step) - 1].value
        scaled = (np.array(self._seen(nodes), float) - self._centre) / self._radius
        if not hypot(*scaled.tolist()) <= FARTHEST:  # quicker than clipping, which is seldom needed
            scaled = np.nan_to_num(scaled).clip(-FARTHEST, FARTHEST)
        observation: Observation = scaled.astype(np.float32)
        return observation

    def _info(self, nodes: Stepwise, move: Vector) -> Info:
        reports, r = nodes.measurements, self._reference
        x, applied = self._of_the_whole_plant(reports)
        errors = [
            (value - wanted) / radius for value, wanted, radius in zip(x, r, self._half_ranges, strict=True)
        ]
        return {
            "k": nodes.step - 1,
            "move": move.copy(),
            "u": np.array(applied),
            "alarm": nodes.alarm,
            "plant_mode": _MODES[max(each.mode for each in reports)],
            "x": np.array(x),
            "r": np.array(r),
            "error": min(hypot(*errors), FARTHEST),
            "violated": not all(
                own.measured.contains(each.values) for own, each in zip(self._links, reports, strict=True)
            ),
        }

    def _of_the_whole_plant(self, reports: list[Measurement]) -> tuple[list[float], list[float]]:
        """The measured values and the applied inputs, in the scenario's order."""
        if not isinstance(self._design, WholeDesign):
            return reports[0].values, reports[0].applied
        values, applied = np.empty(self._scenario.n), np.empty(self._scenario.m)
        for place, report in zip(self._design.places, reports, strict=True):
            values[place.measured], applied[place.inputs] = report.values, report.applied
        return values.tolist(), applied.tolist()

    def _begin(self, nodes: Stepwise) -> None:
        """Prepares an episode's first observation."""

    def _play(self, nodes: Stepwise) -> list[list[float]]:
        """Plays a step up to the next observation, and returns the input that was sent on each link."""
        raise NotImplementedError

    def _seen(self, nodes: Stepwise) -> list[float]:
        raise NotImplementedError


class AttackerEnv(_Environment):
    """The agent is in the proxy. It sees the plant's message before it passes, and adds offsets to both channels."""

    def __init__(
        self,
        scenario: Scenario,
        design: AnyDesign,
        reward: Reward | None,
        channel: str | None,
        size: float,
        station: str | None = None,
    ) -> None:
        """With stations it holds the link of one, or of all. Its values and moves are then by link, in their order."""
        links = designs_in(design)
        self._held = [index for index, name in enumerate(links) if station in (None, name)]
        parts, reach, seen = {}, list[float](), []
        for name, own in links.items():
            if station in (None, name):
                seen += [own.measured, own.inputs, own.inputs]
                for each, limits in (("measurement", own.measured), ("actuation", own.inputs)):
                    if channel in (None, each):
                        parts[name, each] = slice(len(reach), len(reach) + len(limits))
                        reach += (size * limits.radius).tolist()
        moves = np.zeros(len(reach)), np.array(reach)
        super().__init__(scenario, design, reward or harm, Offsets(parts), moves, seen, 2 * len(self._held))

    def _play(self, nodes: Stepwise) -> list[list[float]]:
        nodes.deliver()
        return nodes.finish()

    def _seen(self, nodes: Stepwise) -> list[float]:
        values, flags = list[float](), list[float]()
        for link in self._held:
            message, sent = nodes.measurements[link], self._sent[link]
            values += [*message.values, *sent, *(message.applied if nodes.step else sent)]
            flags += [message.mode == PlantMode.NETWORK, message.listening]
        return values + flags


class TrackerEnv(_Environment):
    """The agent is `defence.tracker`. It sees what reached the controller, and its input goes through the defence."""

    def __init__(self, scenario: Scenario, design: Design, reward: Reward | None) -> None:
        measured, inputs, self._states = design.measured, design.inputs, design.states
        moves, seen = (inputs.centre, inputs.radius), [measured, measured, inputs, design.states]
        super().__init__(scenario, design, reward or good_tracking, Inputs(), moves, seen, 2)

    def _begin(self, nodes: Stepwise) -> None:
        self._received: list[float] = self._design.measured.centre.tolist()
        self._listen(nodes)

    def _play(self, nodes: Stepwise) -> list[list[float]]:
        sent = nodes.finish()
        self._listen(nodes)
        return sent

    def _listen(self, nodes: Stepwise) -> None:
        """No attack is asked about the step after the last, so the final observation is the true one."""
        received: list[float] | None = nodes.measurements[0].values
        if nodes.step < self._scenario.steps:
            nodes.deliver()
            received = nodes.received()
        self._fresh, self._received = received is not None, received or self._received

    def _seen(self, nodes: Stepwise) -> list[float]:
        believed = self._states.centre if nodes.agent.state is None else nodes.agent.state
        return [
            *self._received,
            *self._reference,
            *self._sent[0],
            *believed.tolist(),
            self._fresh,
            nodes.alarm,
        ]
