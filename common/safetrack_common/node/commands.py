"""What the live page may ask of the proxy, and the proxy's list of the attacks that it was given late."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import msgspec

from safetrack_common.node.settings import COMMANDS
from safetrack_common.scenario.schema import Attack
from safetrack_common.scenario.table import Table

ADDED = "added.json"
MAX_ADDED = 1000  # attacks from the page, since each step goes through them all


class Start(Table, frozen=True, tag="start", tag_field="do"):
    attack: Attack


class Stop(Table, frozen=True, tag="stop", tag_field="do"):
    index: int  # among all the run's attacks


class Playback(Table, frozen=True, tag="pace", tag_field="do"):
    """How a lockstep run goes on. The last one holds, even for a proxy that starts later."""

    speed: Annotated[float, msgspec.Meta(ge=0.01, le=1000)] = 1.0  # times that of the proxy's settings
    paused: bool = False


Command = Start | Stop | Playback


def send_command(workspace: Path, command: Command) -> None:
    with (workspace / COMMANDS).open("ab", buffering=0) as file:
        file.write(msgspec.json.encode(command) + b"\n")


def read_playback(workspace: Path) -> Playback:
    with suppress(OSError):
        for line in reversed((workspace / COMMANDS).read_bytes().splitlines()):
            with suppress(msgspec.DecodeError, UnicodeError):
                if isinstance(command := msgspec.json.decode(line, type=Command), Playback):
                    return command
    return Playback()


def read_added(folder: Path) -> list[Attack]:
    """The attacks beyond its settings that the proxy with this folder has run, with the steps that they took."""
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode((folder / ADDED).read_bytes(), type=list[Attack])
    return []
