"""Keeps the terminal and signals from stalling a run, or from cutting its clean-up short."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, Self, TextIO

log = logging.getLogger("safetrack")

TIME_TO_CLOSE = 30.0  # seconds for which a clean-up is safe from further signals
_MOST_WAITING = 10_000  # pieces of output; any more are lost
_LAST_WORD = 1.0  # seconds for which output may hold up the end

Write = Callable[[], object]


def signals(*names: str) -> list[int]:
    """The numbers of the named signals, leaving out any that this system lacks."""
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


def _hang_up(number: int, _: object) -> None:
    """A closed terminal asks us to stop, as SIGTERM does. Only once: the shell and the system each send it."""
    signal.signal(number, signal.SIG_IGN)
    signal.raise_signal(signal.SIGTERM)


def stop_as_at_ctrl_c() -> None:
    """From here on SIGTERM, and a closed terminal unless under nohup, raise KeyboardInterrupt."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for number in signals("SIGHUP"):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _hang_up)


@contextmanager
def ignoring(*names: str) -> Iterator[None]:
    """Processes that start within it go on ignoring these signals."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in signals(*names):
                stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


def _attempt(write: Write) -> None:
    with suppress(OSError, ValueError):
        write()


class UnfailingStream:
    """A stream of text on which a write never fails. `do` carries each one out."""

    def __init__(self, stream: TextIO, do: Callable[[Write], None] = _attempt) -> None:
        self._stream, self._do = stream, do

    def write(self, text: str) -> int:
        self._do(partial(self._stream.write, text))
        if "\n" in text:
            self.flush()
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def flush(self) -> None:
        self._do(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class SignalGuard(ExitStack):
    """Within it every signal to stop is a KeyboardInterrupt. So is a closed terminal, except in real time.

    In real time, control goes on without the terminal. A thread does all printing and logging, so that a blocked
    terminal holds up only that thread.
    """

    def __init__(self, realtime: bool) -> None:
        super().__init__()
        self.closing_since: float | None = None
        self.time_to_close = TIME_TO_CLOSE  # seconds after which a stopped node ends, cleaned up or not
        self.blocked = False  # whether the terminal had not taken everything by the end
        self._writes: SimpleQueue[Write | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run_writes, daemon=True)
        self._realtime = self._deferring = realtime
        self._lost = False

    def __enter__(self) -> Self:
        if self._deferring:
            self._thread.start()
            self.callback(self._finish)
            log.addFilter(self._defer)
            self.callback(log.removeFilter, self._defer)
        if threading.current_thread() is threading.main_thread():  # the process is not another's to change
            if sys.stdout and sys.stderr:
                self.enter_context(redirect_stdout(UnfailingStream(sys.stdout, self.do)))
                self.enter_context(redirect_stderr(UnfailingStream(sys.stderr, self.do)))
            for number in signals("SIGINT", "SIGTERM", "SIGQUIT", "SIGBREAK"):
                self._take_over(number, self._stop)
            for number in signals("SIGHUP"):
                self._take_over(number, signal.SIG_IGN if self._realtime else _hang_up)
            for number in signals("SIGTTOU"):
                self._take_over(number, signal.SIG_IGN)
        return self

    def _take_over(self, number: int, handler: Any) -> None:
        """Installs the handler, unless the user's program, or nohup, has its own use for the signal."""
        before = signal.getsignal(number)
        if before in (signal.SIG_DFL, signal.default_int_handler, _hang_up) and before is not handler:
            signal.signal(number, handler)
            self.callback(self.restore_signal, number, before)

    def do(self, write: Write) -> None:
        """Something that writes to the terminal."""
        if not self._deferring:
            _attempt(write)
        elif self._writes.qsize() < _MOST_WAITING:
            self._writes.put(write)
        else:
            self._lost = True

    def begin_closing(self) -> None:
        """From here on, an impatient second signal cannot keep a device from its `close()`."""
        self.closing_since = self.closing_since or time.monotonic()

    def restore_signal(self, number: int, handler: Any) -> None:
        signal.signal(number, handler)

    def _stop(self, *_: object) -> None:
        if self.closing_since is None or time.monotonic() - self.closing_since > TIME_TO_CLOSE:
            raise KeyboardInterrupt

    def _defer(self, record: logging.LogRecord) -> bool:
        self.do(partial(log.callHandlers, record))
        return False

    def _run_writes(self) -> None:
        while (write := self._writes.get()) is not None:
            with suppress(Exception):
                write()
            if self._lost and self._writes.empty():
                self._lost = False
                log.warning("some output was left out while the terminal was blocked")

    def _finish(self) -> None:
        self._deferring = False
        self._writes.put(None)
        self._thread.join(_LAST_WORD)
        self.blocked = self._thread.is_alive()
