"""A Modbus device as the plant. No old value stands in for a new one, and every way out leads to the rest input."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from plant_node.plants.device import Device, LinkLost
from plant_node.plants.modbus.client import Client
from plant_node.plants.modbus.keys import ModbusTable
from plant_node.plants.modbus.lines import Fault
from plant_node.plants.modbus.read_back import ReadBack, values_in
from plant_node.plants.modbus.registers import Rounding, to_words
from plant_node.plants.modbus.requests import Refusal, Words, blocks, heartbeat, switching
from plant_node.plants.rest import insist_on_rest
from safetrack_common.errors import InputError, NodeError
from safetrack_common.sets.polytopes import Values, Vector, show


class ModbusPlant(Device):
    """It writes nothing until `reset` has read every output, and found the device fast enough; with no `rest`, never.

    A device that refuses a request is given up at once.
    """

    rests_when_closed = True

    def __init__(self, table: ModbusTable, rest: list[float] | None) -> None:
        self._table, self._rest, self._name = table, rest or [], f"plant.modbus at {table.where}"
        self._client, self._read_back = Client(table), ReadBack(table)
        self._rounding = Rounding(table.inputs, table.limits, rest) if table.limits and rest else None
        self._measured = blocks(table, table.measured)
        self._driven = blocks(table, table.driven, written=True)
        self._started = self._enabled = self._owes_rest = False
        self._beats, self._disturbances = 0, np.zeros(0)
        self._with_the_outputs: Words | None = None  # the read-back of this step, until an input is written
        self._reads_back = True  # at each step of a run, and not only at the first

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        try:
            speed = self._client.time_a_step()
        except Fault as fault:
            raise self._give_up(str(fault)) from None
        self._read_back.try_own_registers(self._client)
        if (period := self._table.period) is not None:
            if objection := speed.objection(period):
                raise InputError(f"{self._name}: {objection}. Nothing was written.")
            if not self._table.named_read_back:  # that is timed already
                slower = replace(speed, reads=speed.reads + len(self._read_back.blocks))
                self._reads_back = slower.step <= period / 2
                speed = slower if self._reads_back else speed
            self._client.keep_to(period, speed)
        self._started, self._owes_rest = True, self._rounding is not None

    def measure(self) -> Vector:
        """A run reads its inputs back with its outputs, so that they share one allowance for repeats."""
        self._with_the_outputs = None
        extra = self._read_back.blocks if self._rounding is not None and self._reads_back_now else []
        with self._asking():
            words = self._client.read(self._measured + extra)
            values = values_in(self._table.measured, words)
        self._with_the_outputs = words if extra else None
        outputs, self._disturbances = np.split(values, [len(self._table.outputs)])
        return outputs

    def disturbances(self) -> Vector:
        return self._disturbances

    def applied(self) -> Vector | None:
        read_back = self._read_back
        if not (read_back.blocks and self._reads_back_now):
            return None
        with self._asking():
            if self._enabled or read_back.acts(self._client):
                return read_back.inputs(self._with_the_outputs or self._client.read(read_back.blocks))
            if self._rounding is None:
                raise Fault("enable is off, so the inputs' registers do not act; name others in read_back")
        return None

    def apply(self, applied: Values) -> None:
        """The inputs come first, so that no old one is enabled, or kept alive by the heartbeat."""
        assert self._rounding is not None, "a device that is only watched is never written"
        table, words = self._table, self._words(self._rounding.contents(np.array(applied)))
        requests = [block.writing(words) for block in self._driven]
        if table.heartbeat is not None:
            self._beats = self._beats % 0x7FFF + 1  # never 0, and the same whether read as signed or not
            requests.append(heartbeat(table, table.heartbeat, self._beats))
        if table.enable is not None and not self._enabled:  # once: a device that trips stays off
            requests.append(switching(table, table.enable, on=True))
        self._with_the_outputs = None
        self._read_back.note_write(applied, words)
        with self._asking():
            self._client.ask(requests)
        self._enabled = True

    def close(self) -> None:
        if problem := self._leave():
            raise NodeError(problem)

    @property
    def _reads_back_now(self) -> bool:
        return self._reads_back or not self._enabled

    @contextmanager
    def _asking(self) -> Iterator[None]:
        if not self._started:
            raise NodeError(f"{self._name} is not started, or has been given up.")
        try:
            yield
        except Refusal as refusal:
            raise self._give_up(str(refusal)) from None
        except Fault as fault:
            raise LinkLost(f"{self._name}: {fault}.") from None

    def _words(self, contents: list[float]) -> Words:
        driven = zip(self._table.driven.items(), contents, strict=True)
        return {key: to_words(register, content) for (key, register), content in driven}

    def _give_up(self, cause: str) -> NodeError:
        done = (
            f"The rest input {show(self._rest)} was written." if self._owes_rest else "Nothing was written."
        )
        return NodeError(f"{self._name}: {cause}. {self._leave() or done}")

    def _leave(self) -> str | None:
        """Returns what went wrong. If a signal cuts it short, the rest input is still owed, and `close` tries anew."""
        self._started = False
        problem = self._insist_on_rest() if self._owes_rest else None
        self._owes_rest = False
        self._client.line.close()
        return problem

    def _insist_on_rest(self) -> str | None:
        """Tries each write until it is confirmed or `rest_for` is over, whatever becomes of the others."""
        assert self._rounding is not None
        table, line, words = self._table, self._client.line, self._words(self._rounding.at_rest)
        owed = [block.writing(words) for block in self._driven]
        if table.enable is not None:
            owed.append(switching(table, table.enable, on=False))

        def attempt() -> str | None:
            faults = []
            for request in list(owed):
                try:
                    self._client.ask_once(request, table.timeout)
                    owed.remove(request)
                except Fault as fault:
                    faults.append(str(fault))
            return next(iter(faults), None)

        return insist_on_rest(attempt, table.rest_for, self._name, line.now, line.sleep)
