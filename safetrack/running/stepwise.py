"""An in-process run that its caller moves on one step at a time, and the code through which an agent acts in it."""

import dataclasses
import struct
from collections.abc import Sequence
from typing import Any, cast

from msgspec.structs import replace

from attacker_proxy.message import Message
from safetrack.running.in_process import Loop
from safetrack.running.records import Records
from safetrack.running.settings import RunSettings
from safetrack.running.wiring import Wiring
from safetrack_common.network import wire
from safetrack_common.network.wire import Actuation, Measurement
from safetrack_common.node.records import controller_row
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.sets.polytopes import Vector


class Offsets:
    """An attack script that adds the move of each step to its messages."""

    def __init__(self, parts: dict[tuple[str, str], slice], moves: Sequence[Vector] = ()) -> None:
        self.parts, self.moves = parts, list(moves)  # the part of a move that is for each station and channel

    def measurement(self, message: Message) -> None:
        part = self.parts.get((message.station or "", message.channel))
        if part is not None and 0 <= message.step < len(self.moves):
            message.values += self.moves[message.step][part]

    def actuation(self, message: Message) -> None:
        self.measurement(message)

    def play(self, move: Vector) -> None:
        self.moves.append(move)

    def replay(self) -> "Offsets":
        return Offsets(self.parts, self.moves)

    @staticmethod
    def placed(scenario: Scenario, name: str) -> Scenario:
        return replace(scenario, attack=[*scenario.attack, Attack(kind="script", file=name)])


class Inputs:
    """A tracker that answers with the latest move. A replay first gives the answers that were given before."""

    def __init__(self, answers: Sequence[Vector] = ()) -> None:
        self.answers, self.asked = list(answers), 0
        self.state: Vector | None = None  # that it was last asked about

    def input(self, state: Vector, reference: Vector) -> Vector:
        if self.asked == len(self.answers):
            self.answers.append(self._move)
        self.state, self.asked = state, self.asked + 1
        return self.answers[self.asked - 1]

    def play(self, move: Vector) -> None:
        self._move = move

    def replay(self) -> "Inputs":
        return Inputs(self.answers)

    @staticmethod
    def placed(scenario: Scenario, name: str) -> Scenario:
        return replace(scenario, defence=replace(scenario.defence, tracker=name, options={}))


class Stepwise:
    """A `Loop` that pauses after each measurement. Each step is `deliver`, then `finish`. Lists are by link.

    `names` are two names of one `Offsets` or `Inputs`, kept together: a node gets it by one, and `agent` by the other.
    """

    def __init__(
        self, scenario: Scenario, wiring: Wiring, names: Sequence[str], kind: type[Offsets | Inputs]
    ) -> None:
        # The agent joins only now, since it could not act in any run that the making of the settings plays.
        joined, links = kind.placed(scenario, names[0]), {}
        for name, link in wiring.links.items():
            proxy, told = link.settings.proxy, link.settings.controller
            if kind is Offsets:
                proxy = replace(proxy, attacks=[*proxy.attacks, joined.attack[-1]])
            else:
                told = replace(told, defence=joined.defence.for_the_controller)
            links[name] = dataclasses.replace(link, settings=RunSettings(link.settings.plant, proxy, told))
        self._loop = loop = Loop(dataclasses.replace(wiring, links=links), names[1])
        self.agent: Any = loop.in_proxy if kind is Offsets else loop.in_controller
        fields: Any = controller_row(*scenario.sizes).fields  # the alarm comes before any vector
        self._read_alarm = struct.Struct(f"<{fields['alarm'][1]}xd").unpack_from
        self.step, self._tamperings = 0, [0] * len(links)
        try:
            loop.start()
            self._measure()
        except BaseException:
            self.close()
            raise

    def deliver(self) -> None:
        """Takes this step's measurement through the proxy."""
        self._loop.deliver()

    def finish(self) -> list[list[float]]:
        """The controller answers, the plant moves, and is measured for the next step. Returns the inputs as sent."""
        answers = self._loop.finish()
        self.step, self._tamperings = self.step + 1, [len(of_proxy) for _, of_proxy, _ in self._loop.written]
        self._measure()
        return [cast(Actuation, wire.decode_payload(each)).values for each in answers]

    def received(self) -> list[float] | None:
        """On the only link: the values of this step's measurement as delivered, if the controller will accept one."""
        if self._loop.arrived[0] == self._loop.reports:
            return self.measurements[0].values
        for payload in self._loop.arrived[0]:
            message = wire.decode_payload(payload)
            if self._loop.controllers[0].step_of(payload) == self.step and isinstance(message, Measurement):
                return message.values
        return None

    @property
    def alarm(self) -> bool:
        """Whether the alarm was on on any link, at the last step that was finished."""
        return any(rows and self._read_alarm(rows[-1])[0] == 1 for _, _, rows in self._loop.written)

    def records(self) -> list[Records]:
        """The records of the steps that were finished."""
        links = zip(self._loop.records(), self._loop.written, self._tamperings, strict=True)
        return [dataclasses.replace(own, proxy=b"".join(rows[1][:count])) for own, rows, count in links]

    def close(self) -> None:
        self._loop.close()

    def _measure(self) -> None:
        self._loop.measure()
        self.measurements = [
            cast(Measurement, wire.decode_payload(each)) for each in self._loop.reports
        ]  # as sent
