"""What the command lines of the three nodes share: options, logging, signals and exit status."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from safetrack_common.errors import (
    INTERNAL_ERROR,
    INTERRUPTED,
    InputError,
    NodeError,
    SafetrackError,
    internal_error,
)
from safetrack_common.network.keys import read_key
from safetrack_common.node import objects
from safetrack_common.node.parent_pipe import ParentPipe
from safetrack_common.node.record_file import RecordFile, Writing
from safetrack_common.node.settings import KEY, PhysicsSettings, PlantSettings, Settings, read_settings
from safetrack_common.node.signal_guard import TIME_TO_CLOSE, SignalGuard

FAILURE, REFUSAL = "failure.txt", "refusal.txt"  # why a node failed, and why it would not start
PLANT_SIDE, CONTROLLER_SIDE = "tcp://127.0.0.1:5601", "tcp://127.0.0.1:5602"
PHYSICS_SIDE = "tcp://127.0.0.1:5600"


def absolute(name: str) -> Path:
    return Path(name).absolute()


def node_parser(package: str, description: str, proxy: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m {package}", description=description)
    parser.add_argument("folder", type=absolute, help="this node's folder, as written by `safetrack prepare`")
    # With --parent-pipe a node has a pipe from its starter. A managed one also leaves the talking to that program.
    for names in (("--parent-pipe", "--tethered"), ("--managed",), ("--batched",)):
        parser.add_argument(*names, action="store_true", help=argparse.SUPPRESS)
    if proxy:
        text = f"default: {proxy}. With stations, each further link has the port two higher"
        parser.add_argument("--proxy", metavar="ENDPOINT", help=text)
        parser.add_argument("--key", type=absolute, metavar="FILE", help=f"default: {KEY} beside the folder")
    return parser


def endpoints_from(text: str, count: int) -> list[str]:
    """One for each link: all of a list with commas, or the first, from which the ports go up by two.

    >>> endpoints_from("tcp://proxy:5601", 2)
    ['tcp://proxy:5601', 'tcp://proxy:5603']
    """
    if len(listed := text.split(",")) == count:
        return listed
    host, _, port = text.rpartition(":")
    if len(listed) > 1 or not (port == "*" or port.isdecimal()):
        raise InputError(
            f"{text}: give tcp://HOST:PORT for the first link, or {count} of them with commas between."
        )
    return [text if port == "*" else f"{host}:{int(port) + 2 * link}" for link in range(count)]


def time_to_close(settings: Settings) -> float:
    """For how many seconds a stopped node may clean up. A device's rest input is tried for as long as it says."""
    device = settings.plant.device if isinstance(settings, PlantSettings | PhysicsSettings) else None
    return TIME_TO_CLOSE + (device.time_to_close if device else 0.0)


class NodeProcess(SignalGuard):
    """What a node's program works with. What it enters here is closed on any exit, the last first."""

    def __init__(self, arguments: argparse.Namespace, settings: Settings) -> None:
        super().__init__(settings.network.realtime)
        self.arguments, self._network = arguments, settings.network
        self.folder: Path = arguments.folder
        self.time_to_close = time_to_close(settings)

    def restore_signal(self, number: int, handler: Any) -> None:
        """The process is at its end, and a late signal must not cost it its last words."""
        signal.signal(number, signal.SIG_IGN)

    def hold_parent_pipe(self) -> None:
        self._parent_pipe = ParentPipe(self)
        objects.accept(self._parent_pipe.next_part())

    def key(self, folder: Path, settings: Settings) -> bytes | None:
        """The shared key of the link with this folder and these settings."""
        if self.arguments.key and folder != self.folder:
            raise InputError("--key cannot go with stations: each has its own, in its folder.")
        return read_key(self.arguments.key or folder.parent / KEY) if settings.network.auth else None

    def endpoint(self, given: str) -> str:
        """Where to dial. The starter of a managed node tells it, once the listener has found a free port."""
        return self._parent_pipe.next_part().decode() if self.arguments.managed else given

    def announce(self, *endpoints: str) -> None:
        """Tells the starter of a managed node where it listens."""
        if self.arguments.managed:
            os.write(1, f"{' '.join(endpoints)}\n".encode())
            os.dup2(2, 1)  # from here on, what the user's code prints is for the user

    def record(self, folder: Path, row: np.dtype[np.void] | None = None) -> RecordFile:
        in_lockstep = Writing.BATCHED if self.arguments.batched else Writing.IN_STEP
        record = RecordFile(folder, row, Writing.BESIDE if self._network.realtime else in_lockstep)
        return self.enter_context(closing(record))


def run_node(
    name: str, parser: argparse.ArgumentParser, kind: Any, serve: Callable[[NodeProcess, Any], None]
) -> NoReturn:
    """`kind` is that of the settings which `serve` takes."""
    arguments = parser.parse_args()
    level = logging.WARNING if arguments.managed else logging.INFO
    logging.basicConfig(level=level, format=f"{name}: %(message)s")
    if not arguments.managed:
        with suppress(OSError):  # a folder that is not there is reported with the settings
            os.chdir(arguments.folder)  # its settings name the user's files from here
            Path(REFUSAL).unlink()
    process, status, complaint = None, 0, ""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        settings = read_settings(arguments.folder, kind)
        with NodeProcess(arguments, settings) as process:
            try:
                if arguments.managed or arguments.parent_pipe:
                    process.hold_parent_pipe()
                serve(process, settings)
            finally:
                process.begin_closing()
    except KeyboardInterrupt:
        status = INTERRUPTED
    except SafetrackError as error:
        status = error.exit_status
        complaint = "" if _leave_note(arguments.folder, error) and arguments.managed else str(error)
    except Exception as error:
        status, complaint = INTERNAL_ERROR, internal_error(error)
        _leave_note(arguments.folder, NodeError(f"the {name} node stopped: {complaint}"))
    if process and process.blocked:
        os._exit(status)  # Python would wait for the terminal
    try:
        if complaint:
            print(f"{name}: error: {complaint}", file=sys.stderr)
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    except OSError:
        os._exit(status)  # Python would put a status of its own in its place
    sys.exit(status)


def _leave_note(folder: Path, error: SafetrackError) -> bool:
    with suppress(OSError):
        note = folder / (REFUSAL if isinstance(error, InputError) else FAILURE)
        note.write_text(str(error), encoding="utf-8", errors="replace")
        return True
    return False
