"""The physics behind a socket that only the stations reach. It is their clock.

A station asks for step k by sending its input of step k - 1, or nothing for step 0. The physics answers all of them
at once, when each has asked, and in real time not before the step is due.
"""

import logging
import time
from contextlib import suppress

import msgspec
import zmq

from plant_node.physics.coupled import Physics, Share
from plant_node.timetable import Timetable, may_catch_up
from safetrack_common.errors import InputError, NodeError
from safetrack_common.network.link import IDLE, guarded_socket, patience
from safetrack_common.network.wire import Numbers
from safetrack_common.node.settings import PhysicsSettings
from safetrack_common.scenario.schema import NetworkTable
from safetrack_common.sets.polytopes import Values

log = logging.getLogger("safetrack")

_PROBE_EVERY = 2  # milliseconds, while a step is overdue


class _Request(msgspec.Struct, array_like=True):
    station: int
    step: int
    applied: Numbers | None


class _Answer(msgspec.Struct, array_like=True):
    step: int
    share: Share | None


class PhysicsServer:
    def __init__(
        self, context: "zmq.Context[zmq.Socket[bytes]]", endpoint: str, settings: PhysicsSettings
    ) -> None:
        self._settings, self._socket = settings, guarded_socket(context, zmq.ROUTER)
        self._socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            raise InputError(f"cannot listen for the stations on {endpoint}: {error.strerror}.") from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._peers: dict[int, bytes] = {}  # of the stations that are with us
        self._step = 0

    def serve(self, physics: Physics) -> None:
        settings, absent = self._settings, set(range(len(self._settings.stations)))
        log.info("waiting for the stations on %s", self.endpoint)
        while absent:
            absent.discard(self._hear(physics, absent, IDLE * 1000))
        timetable = Timetable(settings.period, may_catch_up(settings.plant))
        for step in range(settings.steps):
            if settings.period:
                time.sleep(max(0.0, timetable.until(step)))
                timetable.begin(step)
            physics.measure()
            for station in self._peers:
                self._send(
                    self._peers[station], msgspec.msgpack.encode(_Answer(step, physics.share(station)))
                )
            self._step = step + 1
            self._collect(physics, timetable)
            physics.advance()
        for peer in self._peers.values():  # so that no station leaves before its last input is here
            self._send(peer, msgspec.msgpack.encode(_Answer(settings.steps, None)))
        log.info("finished after %d steps", settings.steps)

    def _collect(self, physics: Physics, timetable: Timetable) -> None:
        """In real time the others go on without a station that has died, or has been silent for too long."""
        owing, network = set(self._peers), self._settings.network
        given_up_at = time.monotonic() + patience(network)
        while owing:
            owing.discard(self._hear(physics, owing, _PROBE_EVERY if network.realtime else IDLE * 1000))
            if network.realtime and timetable.until(self._step) <= 0 and not self._socket.poll(0):
                for station in [
                    each for each in owing if time.monotonic() > given_up_at or self._has_left(each)
                ]:
                    name = self._settings.stations[station].name
                    log.warning(
                        "step %d: station %s is gone, and nothing defends its part", self._step - 1, name
                    )
                    owing.remove(station)
                    del self._peers[station]
                    physics.abandon(station)
        if not self._peers:
            raise NodeError("every station is gone.")

    def _hear(self, physics: Physics, owing: set[int], milliseconds: float) -> int:
        """The station whose request for the next step came, or -1."""
        if not self._socket.poll(int(milliseconds)):
            return -1
        with suppress(msgspec.DecodeError, ValueError):
            peer, raw = self._socket.recv_multipart()
            request = msgspec.msgpack.decode(raw, type=_Request)
            station = request.station
            if (
                station in owing
                and request.step == self._step
                and self._peers.setdefault(station, peer) == peer
            ):
                if request.applied is not None:
                    physics.write(station, request.applied)
                return station
            self._send(peer, msgspec.msgpack.encode(_Answer(-1, None)))
        return -1

    def _has_left(self, station: int) -> bool:
        return not self._send(self._peers[station], b"")

    def _send(self, peer: bytes, content: bytes) -> bool:
        """False if the peer has disconnected."""
        try:
            self._socket.send_multipart([peer, content], zmq.DONTWAIT)
        except zmq.ZMQError as error:
            return isinstance(error, zmq.Again)
        return True


class SocketLine:
    """A station's `Line` to that socket."""

    def __init__(self, endpoint: str, station: int, network: NetworkTable) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket, self._station, self._step = guarded_socket(self._context, zmq.DEALER), station, 0
        self._patience = 3 * patience(network)  # the physics itself waits once as long for a silent station
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot dial the physics at {endpoint}: {error.strerror}.") from None

    def read(self) -> Share | None:
        if not self._step:
            self._ask(None)
        given_up_at = time.monotonic() + self._patience if self._step else float("inf")
        while not (self._socket.poll(int(IDLE * 1000)) and (raw := self._socket.recv())):
            if time.monotonic() > given_up_at and not self._socket.poll(0):
                raise NodeError(f"the physics node has not answered for {self._patience:g} s.")
        try:
            answer = msgspec.msgpack.decode(raw, type=_Answer)
        except msgspec.DecodeError:
            raise NodeError("what answers at --physics is not the physics node.") from None
        if answer.step != self._step:
            raise NodeError(
                "the physics node has gone on without this station, which cannot join a run again."
            )
        return answer.share

    def write(self, applied: Values) -> None:
        self._step += 1
        self._ask([float(each) for each in applied])

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def _ask(self, applied: list[float] | None) -> None:
        self._socket.send(msgspec.msgpack.encode(_Request(self._station, self._step, applied)))
