"""A Dask client: of processes on this machine, or of a scheduler that the user names."""

import asyncio
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import dask.config
import dask.system
import distributed

from safetrack_common.errors import InputError
from safetrack_common.node.signal_guard import ignoring

_CONNECT = 5  # seconds
_CONNECT_LOCALLY = 120  # our own scheduler is there for sure, however busy the machine

_LOCAL = {
    "distributed.worker.profile.enabled": False,  # these watch every task, and take time from it
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    # Each death costs a new worker's start. The driver gives a lost run another pass, so one more try is enough.
    "distributed.scheduler.allowed-failures": 1,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "logging": {"distributed": "critical", "tornado": "critical"},
}


def _without_spans(module: Any) -> dict[str, Any]:
    """Dask's extensions without "spans", which keeps a note of every task for ever."""
    return {name: each for name, each in module.DEFAULT_EXTENSIONS.items() if name != "spans"}


@contextmanager
def _quiet() -> Iterator[None]:
    """What goes wrong in Dask reaches the user as a row or one message. A notebook gets its loggers back."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    before = [(each.handlers, each.propagate) for each in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    yield  # after an error they stay quiet, since Dask goes on complaining for a while
    for logger, own in zip(loggers, before, strict=True):
        logger.handlers, logger.propagate = own


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new worker would run the user's script again. It has no need to, since their code comes with the tasks."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask sets its workers' variables, such as their number of threads, in our own environment."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in dask.config.get("distributed.nanny.pre-spawn-environ").keys() | {"PYTHONHASHSEED"}:
            os.environ.pop(name, None)
            os.environ.update({name: before[name]} if name in before else {})


@contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    api: Any = distributed  # its calls have no types
    with _quiet(), ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(_main_hidden())
            stack.enter_context(_environment_kept())
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="safetrack-"))
            stack.enter_context(dask.config.set({**_LOCAL, "temporary-directory": folder}))
            with ignoring("SIGINT", "SIGHUP"):  # these then reach us alone, and we stop the workers in order
                cluster = api.LocalCluster(
                    n_workers=workers or dask.system.CPU_COUNT,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={
                        "dashboard": False,
                        "dashboard_address": "127.0.0.1:0",
                        "extensions": _without_spans(api.scheduler),
                    },
                    extensions=_without_spans(api.worker),
                    silence_logs=logging.CRITICAL,
                    memory_limit=0,
                )
            target = stack.enter_context(cluster)
        else:
            _knock(target := scheduler)
        patience = _CONNECT if scheduler else _CONNECT_LOCALLY
        yield stack.enter_context(api.Client(target, timeout=patience, set_as_default=False))


def _knock(address: str) -> None:
    """A client that fails to connect prints a traceback as it goes, so the address is tried first."""
    api: Any = distributed

    async def ask() -> None:
        credentials = api.Security().get_connection_args("client")  # from Dask's configuration
        async with api.rpc(address, timeout=_CONNECT, connection_args=credentials) as scheduler:
            await scheduler.identity()

    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has a running loop already
            thread.submit(asyncio.run, ask()).result()
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot reach it ({error}). Write tcp://HOST:PORT, or tls://HOST:PORT with "
            "the certificates in Dask's configuration."
        ) from None
