"""A simulated oven with two zones, behind a Modbus TCP server on loopback. It prints the free port that it took.

Each zone has a heating element, whose temperature no register shows, and a noisy sensor with coarse steps.
With --thermostat it is at work already: a PI loop for each zone follows a recipe, until a client first writes.

Holding register 0      front heater, in tenths of a per cent
Holding registers 1, 2  back heater, in per cent, as a float
Input register 0        front zone, in tenths of a degree Celsius, signed
Input registers 1, 2    back zone, in degrees Celsius, as a float with its low word first
"""

import argparse
import asyncio
import contextlib
import time

import numpy as np
from pymodbus.client import ModbusTcpClient as Client
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

ROOM, STEP, SCAN = 20.0, 0.05, 0.07  # the thermostat scans at a rate of its own
FLOAT = Client.DATATYPE.FLOAT32
# Degrees above the room, of the two elements and the two zones. Full power ends 200 degrees up.
A = np.array([[-4, 0, 0, 0], [0, -3, 0, 0], [0.8, 0, -1.0, 0.2], [0, 0.6, 0.2, -0.8]])
B = np.array([[8, 0], [0, 6], [0, 0], [0, 0]])


class Thermostat:
    """Each zone's set-point changes every few seconds, as the recipe has it."""

    def __init__(self) -> None:
        self.rng, self.recipe, self.integral = np.random.default_rng(1), np.full(2, 100.0), np.zeros(2)

    def heaters(self, zones: np.ndarray) -> np.ndarray:
        self.recipe = np.where(self.rng.random(2) < SCAN / 3, self.rng.uniform(50, 160, 2), self.recipe)
        error = self.recipe - zones
        self.integral = np.clip(self.integral + 0.4 * SCAN * error, 0, 100)
        return np.clip(self.integral + 0.6 * error, 0, 100).round(1)


class Oven:
    def __init__(self, stepped: bool, thermostat: bool) -> None:
        self.stepped, self.rng = stepped, np.random.default_rng(0)
        self.state, self.heaters, self.time = np.zeros(4), np.zeros(2), time.monotonic()
        self.thermostat, self.scan_due = Thermostat() if thermostat else None, self.time

    def advance(self, seconds: float) -> None:
        rates, modes = np.linalg.eig(A)
        settled = np.linalg.solve(A, -B @ self.heaters)
        self.state = settled + modes @ (
            np.exp(rates * seconds) * np.linalg.solve(modes, self.state - settled)
        )

    def catch_up(self, now: float) -> None:
        while self.thermostat and self.scan_due <= now:
            self.advance(self.scan_due - self.time)
            self.heaters = self.thermostat.heaters(ROOM + self.state[2:])
            self.time, self.scan_due = self.scan_due, self.scan_due + SCAN
        self.advance(now - self.time)
        self.time = now

    async def serve(self, function, start, address, count, registers, written) -> None:
        """pymodbus calls this before it answers a request."""
        if not self.stepped:
            self.catch_up(time.monotonic())
        if function == 3:
            registers[:3] = [
                round(10 * self.heaters[0]),
                *Client.convert_to_registers(self.heaters[1], FLOAT),
            ]
        elif function == 4:
            front, back = ROOM + self.state[2:] + self.rng.uniform(-0.2, 0.2, 2)
            registers[0] = round(10 * front)
            registers[1:3] = Client.convert_to_registers(round(4 * back) / 4, FLOAT, word_order="little")
        elif written:
            self.thermostat = None
            words = registers[:address] + written + registers[address + count :]
            self.heaters = np.clip([words[0] / 10, Client.convert_from_registers(words[1:3], FLOAT)], 0, 100)
            if self.stepped and address == 1:
                self.advance(STEP)


async def main(stepped: bool, thermostat: bool) -> None:
    bits = [[SimData(0, datatype=DataType.BITS)] for _ in range(2)]
    words = [[SimData(0, count=3, datatype=DataType.REGISTERS)] for _ in range(2)]
    server = ModbusTcpServer(
        SimDevice(1, (*bits, *words), action=Oven(stepped, thermostat).serve), address=("127.0.0.1", 0)
    )
    await server.serve_forever(background=True)
    print(f"The oven is at 127.0.0.1, port {server.transport.sockets[0].getsockname()[1]}", flush=True)
    await server.serving


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    clock = parser.add_mutually_exclusive_group()
    clock.add_argument("--thermostat", action="store_true", help="the oven's own controller steers at first")
    clock.add_argument(
        "--stepped",
        action="store_true",
        help=f"in place of the clock, each write to the back heater takes {STEP} s",
    )
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(**vars(parser.parse_args())))
