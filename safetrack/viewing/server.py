"""The web server of the live page."""

import asyncio
import errno
import os
import signal
import socket
import sys
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from aiohttp import web

from safetrack.viewing.feed import Feed, run_stamp
from safetrack.viewing.live import Restart
from safetrack.viewing.offered_attacks import AIMED, OFFERED, AttackRequest, attack_for
from safetrack.viewing.page import assemble
from safetrack.viewing.payload import encode
from safetrack_common.errors import InputError
from safetrack_common.node.commands import Playback, Start, Stop
from safetrack_common.scenario.table import Table
from safetrack_common.sets.set_points import check_fallback

_OWN_NAMES = ("127.0.0.1", "localhost", "[::1]")
_HEADERS = {"Cache-Control": "no-store", "X-Frame-Options": "DENY", "X-Content-Type-Options": "nosniff"}
_OTHER_HOST = "Give 127.0.0.1, or 0.0.0.0 for all of this machine's addresses."
_LONGEST_COMMAND = 2**16  # bytes: a set-point of 2,000 values
_LAST_WORD = 1.5  # seconds for which an open page may still fetch the end of the run

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class _SetPoint(Table, frozen=True):
    values: list[float]


@web.middleware
async def _guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Another site can reach loopback through the user's browser, but under its own origin or host name."""
    host = request.headers.get("Host", "")
    name, _, port = host.rpartition(":")
    if (name if port.isdigit() else host).lower() not in _OWN_NAMES:
        raise web.HTTPForbidden(text="Open this page as 127.0.0.1 or localhost.")
    if request.method != "GET" and (
        request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        or request.content_type != "application/json"
    ):
        raise web.HTTPForbidden(text="Commands are taken from this page alone.")
    try:
        response = await handler(request)
    except (InputError, ValueError, msgspec.DecodeError, RecursionError) as error:
        raise web.HTTPBadRequest(text=str(error)) from None
    except OSError as error:
        raise web.HTTPServiceUnavailable(text=f"The run's folder cannot be used: {error.strerror}.") from None
    response.headers.update(_HEADERS)
    return response


def _json(content: object) -> web.Response:
    return web.Response(body=encode(content), content_type="application/json")


def _station_in(request: web.Request) -> int:
    return int(request.query.get("station", "0"))


class Monitor:
    def __init__(self, workspace: Path, managed: bool = False) -> None:
        self._workspace, self._managed, self._feed = workspace, managed, Feed(workspace, managed)
        self.watched = False
        self.app = web.Application(middlewares=[_guard], client_max_size=_LONGEST_COMMAND)
        self.app.add_routes(
            [
                web.get("/", self._page),
                web.get("/news", self._news),
                web.get("/steps", self._steps),
                web.post("/start", self._start),
                web.post("/stop", self._stop),
                web.get("/plane", self._plane),
                web.post("/pace", self._playback),
                web.post("/setpoint", self._set_point),
                web.post("/restart", self._restart),
            ]
        )

    def _current(self) -> Feed:
        if run_stamp(self._workspace) != self._feed.stamp:
            self._feed = Feed(self._workspace, self._managed)
        return self._feed

    async def _page(self, _: web.Request) -> web.Response:
        feed, self.watched = self._current(), True
        scenario = feed.scenario
        data = {
            "run": {
                "name": scenario.name,
                "mode": "watch" if feed.is_watch else scenario.defence.mode,
                "fallback": scenario.defence.fallback,
            },
            "stations": [each.backdrop for each in feed.stations],
            "notices": feed.notices,
            "stamp": feed.stamp,
            "period": scenario.network.period,
            "menu": OFFERED,
            "aimed": AIMED,
            "takesCommands": feed.takes_commands,
            "canPace": feed.has_playback,
            "canRestart": feed.can_restart,
        }
        return web.Response(body=assemble("live", data), content_type="text/html", charset="utf-8")

    async def _news(self, request: web.Request) -> web.Response:
        firsts = [max(0, int(each)) for each in request.query.getall("from", [])]
        return _json(self._current().news(firsts))

    async def _steps(self, request: web.Request) -> web.Response:
        return _json(self._current().since(max(0, int(request.query.get("from", "0")))))

    async def _start(self, request: web.Request) -> web.Response:
        order = msgspec.json.decode(await request.read(), type=AttackRequest)
        feed, station = self._current(), _station_in(request)
        feed.command(Start(attack_for(order, feed.station(station).design)), station)
        return web.Response(status=202)

    async def _stop(self, request: web.Request) -> web.Response:
        self._current().command(msgspec.json.decode(await request.read(), type=Stop), _station_in(request))
        return web.Response(status=202)

    async def _plane(self, request: web.Request) -> web.Response:
        first, second = (int(request.query.get(name, "")) for name in ("first", "second"))
        return _json(self._current().station(_station_in(request)).plane(first, second))

    async def _playback(self, request: web.Request) -> web.Response:
        self._current().command(msgspec.json.decode(await request.read(), type=Playback))
        return web.Response(status=202)

    async def _set_point(self, request: web.Request) -> web.Response:
        self._current().change_set_point(msgspec.json.decode(await request.read(), type=_SetPoint).values)
        return web.Response(status=202)

    async def _restart(self, request: web.Request) -> web.Response:
        restart, feed = msgspec.json.decode(await request.read(), type=Restart), self._current()
        if not feed.can_restart:
            raise InputError(
                "Only `safetrack run --live` can restart a run, and never a device's in real time."
            )
        if restart.fallback == "setpoint":
            for station in feed.stations:
                check_fallback(station.design)
        print(msgspec.json.encode(restart).decode(), flush=True)  # whoever started us is reading
        return web.Response(status=202)


def serve(workspace: Path, host: str, port: int, managed: bool) -> None:
    """Until a signal, or, if `managed`, until whoever started it closes its standard input."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.nice(10)  # the control loop comes first
    asyncio.run(_serve(Monitor(workspace, managed), host, port, managed))


async def _serve(monitor: Monitor, host: str, port: int, managed: bool) -> None:
    runner = web.AppRunner(monitor.app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await listen(runner, host, port)
        ended = _time_to_end(managed)
        address = f"http://{'[::1]' if host == '::1' else '127.0.0.1'}:{runner.addresses[0][1]}/"
        print(address if managed else f"Live page: {address}", flush=True)
        await ended.wait()
        if managed and monitor.watched:
            await asyncio.sleep(_LAST_WORD)
    finally:
        await runner.cleanup()


async def listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except (socket.gaierror, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "it is not a valid name"
        raise InputError(
            f"--host {host}: no address was found for this name ({cause}). {_OTHER_HOST}"
        ) from None
    except OSError as error:
        if error.errno in (None, errno.EADDRNOTAVAIL):  # asyncio gives no number when every address fails so
            raise InputError(
                f"--host {host}: this is not an address of this machine. {_OTHER_HOST}"
            ) from None
        advice = " Choose another --port." if error.errno in (errno.EADDRINUSE, errno.EACCES) else ""
        cause = (error.strerror or "").rpartition(": ")[2]
        raise InputError(f"cannot serve the page on {host}, port {port}: {cause}.{advice}") from None


def _time_to_end(managed: bool) -> asyncio.Event:
    """By a plain handler and a thread, since on Windows the loop watches neither signals nor pipes."""
    loop, ended = asyncio.get_running_loop(), asyncio.Event()

    def end(*_: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(ended.set)

    def end_with_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        end()

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, end)
    if managed:
        threading.Thread(target=end_with_input, daemon=True).start()
    return ended
