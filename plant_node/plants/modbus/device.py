"""A Modbus device as the plant. No old value stands in for a new one, and every way out leads to the rest input."""

import logging

import numpy as np

from plant_node.plants.device import LinkLost
from plant_node.plants.modbus.client import Client
from plant_node.plants.modbus.keys import ModbusTable
from plant_node.plants.modbus.lines import Fault
from plant_node.plants.modbus.registers import Rounding, from_words, to_words
from plant_node.plants.modbus.requests import Refusal, Request, blocks, heartbeat, switching
from safetrack_common.errors import InputError, NodeError
from safetrack_common.sets.polytopes import Values, Vector, show
from safetrack_common.tolerances import MAX_MAGNITUDE

log = logging.getLogger("safetrack")

_REST_EVERY = 0.05  # seconds between tries of the rest input: soon after the link is back, yet no flood
_SAY_EVERY = 5.0  # seconds between the warnings meanwhile


class ModbusPlant:
    """It writes nothing until `reset` has read every output, and found the device fast enough.

    A step begins with `measure`. It is lost if that or its `apply` fails, which raises `LinkLost` for up to
    `bridge` steps in a row. After those, or once the device refuses a request, it is given up.
    """

    rests_when_closed = True

    def __init__(self, table: ModbusTable, rest: list[float]) -> None:
        assert table.limits is not None
        self._table, self._rest, self._name = table, rest, f"plant.modbus at {table.where}"
        self._client = Client(table)
        self._rounding = Rounding(table.inputs, table.limits, rest)
        self._measured = blocks(table, table.measured)
        self._driven = blocks(table, table.driven, written=True)
        self._started = self._enabled = self._owes_rest = False
        self._beats, self._disturbances = 0, np.zeros(0)
        self._lost_in_a_row, self._this_step_lost = 0, False

    def reset(self, state: Vector, rng: np.random.Generator) -> None:
        try:
            speed = self._client.time_a_step()
            self._read()
        except Fault as fault:
            raise self._give_up(str(fault)) from None
        if (period := self._table.period) is not None:
            if objection := speed.objection(period):
                raise InputError(f"{self._name}: {objection}. Nothing was written.")
            self._client.keep_to(period, speed)
        self._started = self._owes_rest = True

    def measure(self) -> Vector:
        self._check_started()
        if not self._this_step_lost:
            self._lost_in_a_row = 0
        self._this_step_lost = False
        try:
            return self._read()
        except Fault as fault:
            raise self._lose_step(fault) from None

    def disturbances(self) -> Vector:
        return self._disturbances

    def apply(self, applied: Values) -> None:
        """The inputs come first, so that no old one is enabled, or kept alive by the heartbeat."""
        self._check_started()
        table, requests = self._table, self._writes(self._rounding.contents(np.array(applied)))
        if table.heartbeat is not None:
            self._beats = self._beats % 0x7FFF + 1  # never 0, and the same whether read as signed or not
            requests.append(heartbeat(table, table.heartbeat, self._beats))
        if table.enable is not None and not self._enabled:  # once: a device that trips stays off
            requests.append(switching(table, table.enable, on=True))
        try:
            self._client.ask(requests)
        except Fault as fault:
            raise self._lose_step(fault) from None
        self._enabled = True

    def close(self) -> None:
        if problem := self._leave():
            raise NodeError(f"{self._name}: {problem}")

    def _check_started(self) -> None:
        if not self._started:
            raise NodeError(f"{self._name} is not started, or has been given up.")

    def _read(self) -> Vector:
        words = self._client.read(self._measured)
        values = {key: from_words(each, words[key]) for key, each in self._table.measured.items()}
        for key, value in values.items():
            if not abs(value) <= MAX_MAGNITUDE:
                raise Refusal(
                    f"reading {key}: it holds {value}, which is no measurement; "
                    "check the sensor, and its orders with `safetrack probe`"
                )
        outputs, self._disturbances = np.split(np.array(list(values.values())), [len(self._table.outputs)])
        return outputs

    def _writes(self, contents: list[float]) -> list[Request]:
        driven = zip(self._table.driven.items(), contents, strict=True)
        words = {key: to_words(register, content) for (key, register), content in driven}
        return [block.writing(words) for block in self._driven]

    def _lose_step(self, fault: Fault) -> NodeError:
        if isinstance(fault, Refusal):
            return self._give_up(str(fault))
        self._lost_in_a_row += not self._this_step_lost
        self._this_step_lost = True
        if self._lost_in_a_row <= (bridge := self._table.bridge):
            return LinkLost(f"{self._name}: {fault}.")
        return self._give_up(f"{fault}. More steps in a row were lost than plant.modbus.bridge = {bridge}")

    def _give_up(self, cause: str) -> NodeError:
        done = (
            f"The rest input {show(self._rest)} was written." if self._owes_rest else "Nothing was written."
        )
        return NodeError(f"{self._name}: {cause}. {self._leave() or done}")

    def _leave(self) -> str | None:
        """Returns what went wrong. If a signal cuts it short, the rest input is still owed, and `close` tries anew."""
        self._started = False
        fault = self._insist_on_rest() if self._owes_rest else None
        self._owes_rest = False
        self._client.line.close()
        if fault is None:
            return None
        return f"THE REST INPUT WAS NOT WRITTEN, so the device may still hold its last input: {fault}."

    def _insist_on_rest(self) -> Fault | None:
        """Tries each write until it is confirmed or `rest_for` is over, whatever becomes of the others."""
        table, line = self._table, self._client.line
        owed = self._writes(self._rounding.at_rest)
        if table.enable is not None:
            owed.append(switching(table, table.enable, on=False))
        began, said = line.now(), None
        faults = self._try_each(owed)
        while faults:
            last_round = line.now() >= began + table.rest_for
            line.sleep(_REST_EVERY)
            if not (faults := self._try_each(list(faults))):
                break
            fault = next(iter(faults.values()))
            if last_round:
                return fault
            if said is None or line.now() - said >= _SAY_EVERY:
                said = line.now()
                log.warning(
                    "%s may still hold its last input. Trying the rest input for %.2g s more: %s",
                    self._name, max(0.0, began + table.rest_for - said), fault,
                )  # fmt: skip
        if said is not None:
            log.warning("%s took the rest input after %.2g s", self._name, line.now() - began)
        return None

    def _try_each(self, requests: list[Request]) -> dict[Request, Fault]:
        faults = {}
        for request in requests:
            try:
                self._client.ask_once(request, self._table.timeout)
            except Fault as fault:
                faults[request] = fault
        return faults
