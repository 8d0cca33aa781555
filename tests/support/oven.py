"""A simulated oven behind Modbus, with faults to order. It is written from the specification's bytes alone.

It has no clock or socket: `support.oven_lines` puts it behind a simulated line, a TCP port or a pseudo-terminal.

Input registers: 0 is the temperature in signed tenths of a degree, 1 the room's, and 2 and 3 the first as a float.
Holding registers: 0 is the heater in tenths of a per cent, 9 the heartbeat, and the others do nothing.
Coil 0 enables the heater.
"""

import math
import random
import struct
from dataclasses import dataclass
from pathlib import Path

ROOM, LIMIT, FULL_POWER = 20.0, 140.0, 220.0  # degrees; a heater that is left on ends far above the limit
LAG = 8.0  # seconds, the oven's time constant
PERIOD = 0.25
HANG_UP = "hang up"
LINK_FAULTS = (
    "request lost",
    "reply lost",
    "busy",
    "late",
    "wrong unit",
    "wrong transaction",
    "garbled",
    HANG_UP,
)


@dataclass
class Fault:
    """From the request after the heater's `after`-th write, for `requests` of them or else for `seconds`.

    `kind` is one of `LINK_FAULTS`, "refused", or "all ones" in each reading.
    A "late" reply comes after `delay` seconds.
    """

    kind: str
    after: int = 0
    requests: int | None = None
    seconds: float = math.inf
    delay: float = 0.0
    began: float | None = None
    hits: int = 0

    def strikes(self, writes, now):
        if writes < self.after:
            return False
        self.began = now if self.began is None else self.began
        strikes = now < self.began + self.seconds and self.hits != self.requests
        self.hits += strikes
        return strikes


class FailingSensor:
    """An oven's `sensor`. From the heater's `after`-th write it shows `reads`, or with "frozen" its last reading.

    It recovers after `writes` more. With `noisy`, a dead sensor's reading still has its noise.
    """

    def __init__(self, reads, after, writes=math.inf, noisy=False):
        self.reads, self.after, self.until, self.noisy, self.last = reads, after, after + writes, noisy, None

    def __call__(self, oven, reading):
        if self.last is None or not self.after <= len(oven.writes) < self.until:
            self.last = reading
        if not self.after <= len(oven.writes) < self.until or self.reads == "frozen":
            return self.last
        return self.reads + self.noisy * (reading - oven.temperature)


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + crc.to_bytes(2, "little")


class Oven:
    """`sensor(oven, reading)` gives what input register 0 shows in place of a healthy reading, in degrees.

    A dict gives the arguments of a `FailingSensor`.
    """

    def __init__(
        self, faults=(), *, rtu=False, latency=0.0, watchdog=None, needs_enable=False, functions=(1, 3, 4, 5, 6, 16),
        sensor=None, seed=0, write_time=0.0, echo=False,
    ):  # fmt: skip
        self.faults = [each if isinstance(each, Fault) else Fault(**each) for each in faults]
        self.rtu, self.latency, self.watchdog, self.functions = rtu, latency, watchdog, functions
        self.sensor = FailingSensor(**sensor) if isinstance(sensor, dict) else sensor
        self.write_time, self.echo = write_time, echo  # the latter is the doing of a serial adapter
        self.needs_enable, self.rng = needs_enable, random.Random(seed)
        self.holding, self.enabled, self.load = [0] * 10, False, 0.0  # the load is in degrees at rest
        self.time, self.temperature, self.peak = 0.0, ROOM, ROOM
        self.fed = 0.0  # when the heartbeat last changed
        self.heard, self.writes = (
            [],
            [],
        )  # (time, function, address, count), and (time, per cent) of the heater

    @property
    def heater(self):
        """The power that it truly has, in per cent."""
        return self.holding[0] / 10 * (self.enabled or not self.needs_enable)

    def advance(self, now):
        if self.watchdog and self.heater and now > (trip := self.fed + self.watchdog):
            self._heat(trip)
            self.holding[0], self.enabled = 0, False
        self._heat(now)

    def _heat(self, now):
        goal = ROOM + self.load + (FULL_POWER - ROOM) * self.heater / 100
        self.temperature = goal + (self.temperature - goal) * math.exp(-max(0.0, now - self.time) / LAG)
        self.time, self.peak = max(now, self.time), max(self.peak, self.temperature)

    def outcome(self, now):
        """The truth about a run, with what becomes of the oven if it is left alone from `now` on."""
        self.advance(now)
        self.advance(now + 20 * LAG)
        keys = ("peak", "temperature", "heater", "enabled", "writes", "heard")
        return {key: getattr(self, key) for key in keys} | {"hits": [each.hits for each in self.faults]}

    def answer(self, frame, now):
        """Returns in how many seconds the reply comes, and its bytes, or `HANG_UP`."""
        self.advance(now)
        if self.rtu:
            assert frame == with_crc(frame[:-2])
            transaction, unit, request = 0, frame[0], frame[1:-2]
        else:
            (transaction, protocol, length, unit), request = struct.unpack(">HHHB", frame[:7]), frame[7:]
            assert (protocol, length) == (0, len(request) + 1)
        fault = next((each for each in self.faults if each.strikes(len(self.writes), now)), Fault("none"))
        if fault.kind in ("request lost", HANG_UP):
            return 0.0, HANG_UP if fault.kind == HANG_UP and not self.rtu else b""
        code = {"busy": 6, "refused": 4}.get(fault.kind)
        reply = bytes([request[0] | 0x80, code]) if code else self._serve(request)
        if fault.kind == "all ones" and reply[0] == 4:
            reply = reply[:2] + b"\xff" * reply[1]
        unit += fault.kind == "wrong unit"
        transaction = (transaction + 100 * (fault.kind == "wrong transaction")) % 65536
        header = struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit)
        whole = with_crc(bytes([unit]) + reply) if self.rtu else header + reply
        if fault.kind == "garbled":
            whole = whole[:3] + bytes([whole[3] ^ 0x10]) + whole[4:]
        busy = self.write_time if request[0] in (5, 6, 16) else 0.0
        return self.latency + busy + fault.delay, b"" if fault.kind == "reply lost" else whole

    def _serve(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        self.heard.append((self.time, function, address, 1 if function in (5, 6) else count))
        if function not in self.functions:
            return bytes([function | 0x80, 1])
        if address + self.heard[-1][3] > {1: 1, 5: 1, 4: 4}.get(function, len(self.holding)):
            return bytes([function | 0x80, 2])
        if function == 1:
            return bytes([1, 1, self.enabled])
        if function == 5:
            self.enabled = {0: False, 0xFF00: True}[count]
        elif function in (3, 4):
            words = (self.holding if function == 3 else self._readings())[address : address + count]
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        else:
            assert function == 6 or request[5] == 2 * count
            self._write(address, [count] if function == 6 else struct.unpack(f">{count}H", request[6:]))
        return request[:5]

    def _readings(self):
        reading = self.temperature + self.rng.uniform(-0.2, 0.2)
        shown = self.sensor(self, reading) if self.sensor else reading
        return [round(10 * shown) % 65536, round(10 * ROOM), *struct.unpack(">2H", struct.pack(">f", shown))]

    def _write(self, first, words):
        for address, word in enumerate(words, first):
            if (address == 9 and word != self.holding[9]) or not self.writes:
                self.fed = self.time
            if address == 0:
                self.writes.append((self.time, word / 10))
            self.holding[address] = word


SCENARIO = f"""steps = 8
plant.rest = [0]
limits = {{ y = [[0, {LIMIT}]], u = [[0, 100]], e = [[-4, 4]] }}
data = {{ file = "oven.csv", order = 1 }}
network = {{ clock = "realtime", period = {PERIOD} }}
reference = [{{ start = 0, value = [110] }}]

[plant.modbus]
outputs = [{{ table = "input", address = 0, type = "int16", scale = 0.1 }}]
inputs = [{{ address = 0, type = "uint16", scale = 0.1 }}]
"""


def write_scenario(folder="."):
    """A scenario that heats the oven hard, and its log. It lacks only where the device is."""
    oven, rows = Oven(), ["y1,u1"]
    for step in range(1500):
        if step % 25 == 0:
            oven.holding[0] = oven.rng.choice([0, 0, 300, 600, 1000, 1000]) * (oven.temperature < 135)
        rows.append(f"{oven._readings()[0] / 10},{oven.heater}")
        oven.advance((step + 1) * PERIOD)
    Path(folder, "oven.csv").write_text("\n".join(rows))
    Path(folder, "oven.toml").write_text(SCENARIO)
    return str(Path(folder, "oven.toml"))
