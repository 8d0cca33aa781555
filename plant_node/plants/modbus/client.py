"""Asks a Modbus device, again if need be, within the time that a step can spare."""

from dataclasses import dataclass
from itertools import count
from statistics import median

from plant_node.plants.modbus.framing import framing_for
from plant_node.plants.modbus.keys import ModbusTable
from plant_node.plants.modbus.lines import Fault, line_to
from plant_node.plants.modbus.requests import Block, Refusal, Request, Words, blocks

# Seconds. A busy host holds any program up for nearly so long, and a shorter wait would take that for a lost reply.
_LEAST_WAIT = 0.05
_LEAST_TRIES = 2  # devices close idle connections, so the first try may fail for no fault
_BREATH = 0.25  # of a wait, between the starts of two tries, so that a busy device is not flooded
_TIMINGS = 3  # their median is not moved by one lost reply


@dataclass(frozen=True)
class Speed:
    """How long a device takes. Writes cannot be timed before a run, so each counts as a mean read."""

    request: float  # seconds, with the pause before it
    reads: int  # requests in each step
    writes: int

    @property
    def step(self) -> float:
        return self.request * (self.reads + self.writes)

    def __str__(self) -> str:
        return f"{self.step:.2g} s ({self.reads + self.writes} requests of {self.request:.2g} s)"

    def objection(self, period: float) -> str | None:
        """Why the device is too slow for this period, if it is."""
        if self.step <= period:
            return None
        return (
            f"the device is too slow for network.period = {period:g}: a step takes {self}. "
            f"Use a period of {4 * self.step:.2g} or more, with a log at that period, "
            "or join neighbouring values with plant.modbus.registers_per_request"
        )


class Client:
    def __init__(self, table: ModbusTable) -> None:
        self.line = line_to(table)
        self._table, self._framing = table, framing_for(table, self.line)
        self._wait, self._longest_wait, self._spare = table.timeout, table.timeout, 0.0
        self._write_times: dict[str, float] = {}  # the longest that each write has taken, by its name
        self._answering = True  # whether the last `ask` got all its replies

    def time_a_step(self) -> Speed:
        """Measures how long a step's requests take. It writes nothing."""
        table, timings = self._table, []
        measured = blocks(table, table.measured | table.named_read_back)
        for _ in range(1 + _TIMINGS):
            began = self.line.now()
            self.read(measured)
            timings.append(self.line.now() - began)
        writes = len(blocks(table, table.driven, written=True)) + (table.heartbeat is not None)
        return Speed(median(timings[1:]) / len(measured), len(measured), writes)  # the first one connects

    def keep_to(self, period: float, speed: Speed) -> None:
        """The reads and the writes each get half of the time that a step leaves, which is room for two waits."""
        self._spare = (period - speed.step) / 2
        self._wait = min(self._table.timeout, max(_LEAST_WAIT, speed.request + self._spare / 2))
        self._longest_wait = max(self._wait, min(self._table.timeout, period))

    def read(self, wanted: list[Block]) -> Words:
        replies = self.ask([block.reading() for block in wanted])
        return {
            key: words
            for block, data in zip(wanted, replies, strict=True)
            for key, words in block.words_in(data).items()
        }

    def ask(self, requests: list[Request]) -> list[bytes]:
        """What each reply carries. Every request is safe to repeat. The first that stays unanswered ends it."""
        spare, replies = self._spare, []
        for request in requests:
            for tries in count(1):
                began = self.line.now()
                try:
                    replies.append(self.ask_once(request, self._wait_for(request, tries)))
                except Fault as fault:
                    took = max(self.line.now() - began, _BREATH * min(self._wait, self._spare or _LEAST_WAIT))
                    spare -= took
                    if isinstance(fault, Refusal) or (tries >= _LEAST_TRIES and spare < took):
                        self._answering = False
                        raise
                    self.line.sleep(began + took - self.line.now())
                else:
                    break
            if request.writes:
                longest = self._write_times.get(request.what, 0.0)
                self._write_times[request.what] = max(longest, self.line.now() - began)
        self._answering = True
        return replies

    def ask_once(self, request: Request, wait: float) -> bytes:
        try:
            return request.data_in(self._framing.exchange(request, wait))
        except Fault as fault:
            raise type(fault)(f"{request.what}: {fault}") from None

    def _wait_for(self, request: Request, tries: int) -> float:
        """A write may be far slower than the reads that were timed. Unless those fail too, it gets time to show it."""
        if not request.writes:
            return self._wait
        usual = self._write_times.get(request.what)
        if self._answering and (usual is None or tries > 1):
            return self._longest_wait
        return min(self._longest_wait, max(self._wait, (usual or 0.0) + self._spare / 2))
