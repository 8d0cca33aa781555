"""Ways to reach `support.oven`: in this process on a simulated clock, or as a program on TCP or a pseudo-terminal."""

import json
import os
import select
import signal
import socket
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import mock

from support.oven import HANG_UP, Oven


class SimulatedLine:
    """The driver's `Line`, on which waiting only moves `time`. Use `now` and `sleep` for the run's clock too."""

    def __init__(self, oven):
        self.oven, self.time, self._coming, self._hung_up = oven, 0.0, [], False

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += max(0.0, seconds)

    def send(self, frame, wait):
        if self.oven.rtu:  # as the real line drops what came unasked
            self._coming = [each for each in self._coming if each[0] > self.time]
        if self.oven.echo:
            self.overhear(frame)
        delay, reply = self.oven.answer(frame, self.time)
        self._hung_up = reply == HANG_UP
        if reply and not self._hung_up:  # a device answers in order
            queued = self._coming[-1][0] + self.oven.latency if self._coming else 0.0
            self._coming.append((max(self.time + delay, queued), reply))

    def overhear(self, frame):
        """Bytes that come at once, and not from the oven."""
        self._coming.insert(0, (self.time, frame))

    def receive(self, most, wait):
        from plant_node.plants.modbus.lines import Fault

        if self._hung_up:
            self.close()
            raise Fault("the device dropped the connection")
        if not self._coming or self._coming[0][0] > self.time + max(0.0, wait):
            self.sleep(wait)
            return b""
        arrival, reply = self._coming.pop(0)
        self.time = max(self.time, arrival)
        if reply[most:]:
            self._coming.insert(0, (arrival, reply[most:]))
        return reply[:most]

    def close(self):
        self._coming, self._hung_up = [], False


@contextmanager
def simulated(oven):
    """Within it, every Modbus plant that is made in this process talks to the oven. It gives the line."""
    line = SimulatedLine(oven)
    with mock.patch("plant_node.plants.modbus.client.line_to", return_value=line):
        yield line


class OvenProcess:
    """The oven in real time. `options` are those of `Oven`, and `settings` tell a command where it is."""

    def __init__(self, processes, host="127.0.0.1", **options):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
        self._process = processes.module("support.oven_lines", host, json.dumps(options), env=environment)
        place = self._process.expect(r"at (\S+)")[1]
        keys = [f'serial.port="{place}"'] if options.get("rtu") else [f'host="{host}"', f"port={place}"]
        self.settings = [f"--set=plant.modbus.{key}" for key in keys]

    def wait_for_writes(self, count):
        self._process.expect(rf"write {count}\b")

    def outcome(self):
        """Ends it, and gives `Oven.outcome`."""
        self._process.terminate()
        return json.loads(self._process.expect(r"^\{.*")[0])


def _take(read, count):
    taken = b""
    while len(taken) < count:
        if not (more := read(count - len(taken))):
            raise ConnectionError
        taken += more
    return taken


def _answer(oven, read, write, clock):
    while True:
        frame = _take(read, 7)
        rest = (2 + frame[6] if frame[1] == 16 else 1) if oven.rtu else int.from_bytes(frame[4:6]) - 1
        before = len(oven.writes)
        frame += _take(read, rest)
        if oven.echo:
            write(frame)
        delay, reply = oven.answer(frame, clock())
        if reply == HANG_UP:
            return
        time.sleep(delay)
        write(reply)
        if len(oven.writes) > before:
            print(f"write {len(oven.writes)}", flush=True)


def _serve(oven, host, clock):
    if oven.rtu:
        import termios
        import tty

        ours, theirs = os.openpty()
        tty.setraw(theirs)
        plain = termios.tcgetattr(theirs)
        print(f"at {os.ttyname(theirs)}", flush=True)

        def read(count):
            select.select([ours], [], [])
            termios.tcsetattr(
                theirs, termios.TCSANOW, plain
            )  # Linux refuses parity here if nothing else changes
            return os.read(ours, count)

        _answer(oven, read, lambda reply: os.write(ours, reply), clock)
    server = socket.create_server((host, 0), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    print(f"at {server.getsockname()[1]}", flush=True)
    while True:
        with server.accept()[0] as client, suppress(OSError):
            _answer(oven, client.recv, client.sendall, clock)


if __name__ == "__main__":
    served, start = Oven(**json.loads(sys.argv[2])), time.monotonic()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        _serve(served, sys.argv[1], lambda: time.monotonic() - start)
    print("\n" + json.dumps(served.outcome(time.monotonic() - start)), flush=True)
