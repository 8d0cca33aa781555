"""What carries the bytes to a Modbus device and back: a TCP connection or a serial line."""

import socket
import struct
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from plant_node.plants.modbus.keys import ModbusTable, SerialTable
from safetrack_common.errors import InputError

_LOOK_EVERY = 0.002  # seconds for which one read of a serial port waits
_ABORT = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)  # SO_LINGER: on, for no time


class Fault(Exception):
    """Why a request failed. Asking again may help."""


class Line(ABC):
    """A connection to a device.

    It holds the driver's only clock too, so that a simulated line needs no real waiting.
    """

    def now(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)

    @abstractmethod
    def send(self, frame: bytes, wait: float) -> None:
        """Opens the line first if it is closed, within `wait` seconds."""

    @abstractmethod
    def receive(self, most: int, wait: float) -> bytes:
        """Up to `most` bytes as soon as there are any, or none after `wait` seconds."""

    @abstractmethod
    def close(self) -> None:
        """The next `send` opens it again."""

    @contextmanager
    def _closed_on_failure(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyserial lets those of termios through, which are no OSError
            self.close()
            raise Fault(f"{what} ({getattr(error, 'strerror', None) or error})") from None


class TcpLine(Line):
    def __init__(self, host: str, port: int) -> None:
        self._address = host.strip("[]"), port
        self._socket: socket.socket | None = None

    def send(self, frame: bytes, wait: float) -> None:
        if self._socket is None:
            with self._closed_on_failure("there is no connection"):
                self._socket = socket.create_connection(self._address, wait)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                # Else the system goes on sending after `close`, and an old input could land after the rest input.
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _ABORT)
        with self._closed_on_failure("the device dropped the connection"):
            self._socket.settimeout(wait)
            self._socket.sendall(frame)

    def receive(self, most: int, wait: float) -> bytes:
        assert self._socket is not None
        with self._closed_on_failure("the device dropped the connection"):
            self._socket.settimeout(max(wait, 0.0))
            try:
                if received := self._socket.recv(most):
                    return received
            except (TimeoutError, BlockingIOError):
                return b""
            raise EOFError("closed at its end")

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            connection.close()


class SerialLine(Line):
    def __init__(self, table: SerialTable, timeout: float) -> None:
        self._table, self._timeout = table, timeout
        self._port: Any = None

    def send(self, frame: bytes, wait: float) -> None:
        serial = import_module("serial")  # only a serial line needs it

        table = self._table
        if self._port is None:
            with self._closed_on_failure("the serial port does not open"):
                self._port = serial.Serial(
                    table.port,
                    table.baud,
                    parity=table.parity[0].upper(),
                    stopbits=table.stop_bits or (2 if table.parity == "none" else 1),
                    timeout=_LOOK_EVERY,
                    write_timeout=self._timeout,
                    exclusive=True,  # a line has one client
                )
        with self._closed_on_failure("the serial port failed"):
            self._port.reset_input_buffer()  # what came unasked is no reply to this
            self._port.write(frame)

    def receive(self, most: int, wait: float) -> bytes:
        until = self.now() + wait
        with self._closed_on_failure("the serial port failed"):
            while True:
                last_look = self.now() >= until
                if (received := self._port.read(most)) or last_look:
                    return bytes(received)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()


def line_to(table: ModbusTable) -> Line:
    """The line that the table names. It opens at the first request."""
    if table.serial is not None:
        return SerialLine(table.serial, table.timeout)
    if not table.port:
        raise InputError("plant.modbus.port is 0. Give the device's port, as in --set plant.modbus.port=502.")
    return TcpLine(table.host or "", table.port)
