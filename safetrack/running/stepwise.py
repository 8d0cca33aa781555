"""An in-process run that its caller moves on one step at a time, and the code through which an agent acts in it."""

import dataclasses
import struct
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from attacker_proxy.message import Message
from safetrack.running.in_process import Loop
from safetrack.running.records import Records
from safetrack.running.settings import RunSettings
from safetrack.running.wiring import Wiring
from safetrack_common.network import wire
from safetrack_common.network.keys import new_key
from safetrack_common.network.wire import Actuation, Measurement
from safetrack_common.node.records import controller_row
from safetrack_common.scenario.schema import Attack, Scenario
from safetrack_common.sets.design import Design
from safetrack_common.sets.polytopes import Vector


class Offsets:
    """An attack script that adds the move of each step to its messages."""

    def __init__(self, parts: dict[str, slice], moves: Sequence[Vector] = ()) -> None:
        self.parts, self.moves = parts, list(moves)  # the part of a move that is for each channel

    def measurement(self, message: Message) -> None:
        if (part := self.parts.get(message.channel)) is not None and 0 <= message.step < len(self.moves):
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
    """A `Loop` that pauses after each measurement. Each step is `deliver`, then `finish`.

    `names` are two names of one `Offsets` or `Inputs`, kept together: a node gets it by one, and `agent` by the other.
    """

    def __init__(
        self,
        scenario: Scenario,
        design: Design,
        settings: RunSettings,
        names: Sequence[str],
        kind: type[Offsets | Inputs],
    ) -> None:
        # The agent joins only now, since it could not act in any run that the making of the settings plays.
        joined = kind.placed(scenario, names[0])
        proxy = replace(
            settings.proxy, attacks=settings.proxy.attacks + joined.attack[len(scenario.attack) :]
        )
        told = replace(settings.controller, defence=joined.defence.for_the_controller)
        key = new_key() if scenario.network.auth else None
        self._loop = loop = Loop(
            Wiring.of_one(RunSettings(settings.plant, proxy, told), design, key), names[1]
        )
        self.agent: Any = loop.in_proxy if kind is Offsets else loop.in_controller
        _, self._of_proxy, self._of_controller = loop.written[0]
        fields: Any = controller_row(*scenario.sizes).fields
        self._read_alarm = struct.Struct(f"<{fields['alarm'][1]}xd").unpack_from
        self.step = self._tamperings = 0
        try:
            loop.start()
            self._measure()
        except BaseException:
            self.close()
            raise

    def deliver(self) -> None:
        """Takes this step's measurement through the proxy."""
        self._loop.deliver()

    def finish(self) -> list[float]:
        """The controller answers, the plant moves, and is measured for the next step. Returns the input as sent."""
        answer = self._loop.finish()[0]
        self.step, self._tamperings = self.step + 1, len(self._of_proxy)
        self._measure()
        sent = wire.decode_payload(answer)
        assert isinstance(sent, Actuation)
        return sent.values

    def received(self) -> list[float] | None:
        """The values of the measurement that was delivered for this step, if the controller will accept one."""
        if self._loop.arrived[0] == self._loop.reports:
            return self.measurement.values
        for payload in self._loop.arrived[0]:
            message = wire.decode_payload(payload)
            if self._loop.controllers[0].step_of(payload) == self.step and isinstance(message, Measurement):
                return message.values
        return None

    @property
    def alarm(self) -> bool:
        """At the last step that was finished."""
        return bool(self._of_controller) and self._read_alarm(self._of_controller[-1])[0] == 1

    def records(self) -> Records:
        """Of the steps that were finished."""
        return dataclasses.replace(
            self._loop.records()[0], proxy=b"".join(self._of_proxy[: self._tamperings])
        )

    def close(self) -> None:
        self._loop.close()

    def _measure(self) -> None:
        self._loop.measure()
        measurement = wire.decode_payload(self._loop.reports[0])
        assert isinstance(measurement, Measurement)
        self.measurement = measurement  # as the plant sent it
