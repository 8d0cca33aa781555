"""What is not in the settings: scripts from the command line, and the live page's attacks and speed."""

import logging
import time
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from attacker_proxy.relay import Relay
from safetrack_common.errors import InputError
from safetrack_common.files import read_bytes, write_bytes
from safetrack_common.node.commands import (
    ADDED,
    MAX_ADDED,
    Command,
    Playback,
    Start,
    read_added,
    read_playback,
)
from safetrack_common.node.settings import COMMANDS, ProxySettings
from safetrack_common.scenario.checks.attacks import check_attack
from safetrack_common.scenario.schema import Attack

log = logging.getLogger("safetrack")

_decode = msgspec.json.Decoder(Command).decode
_LOOK_EVERY = 0.05  # seconds, while a step is held back


class LiveCommands:
    """Writes each down with its steps, so that the run can be repeated and a restarted proxy goes on."""

    def __init__(self, relay: Relay, folder: Path, settings: ProxySettings) -> None:
        self._relay, self._folder, self._settings = relay, folder, settings
        self._commands = folder.parent / COMMANDS
        self._position = 0
        self._pending()  # an attack that was asked for while no proxy ran is void
        self._playback, self._released = read_playback(folder.parent), -float("inf")
        self._added = read_added(folder)
        for table in self._added:
            relay.add(table)

    def add_script(self, path: Path) -> None:
        content = read_bytes(path)
        if any(each.file and read_bytes(self._folder / each.file) == content for each in self._added):
            return
        copy = f"inputs/added-{len(self._added)}/{path.name}"
        self._relay.add(Attack(kind="script", file=str(path)))
        write_bytes(self._folder / copy, content)
        self._added.append(Attack(kind="script", file=copy))
        self._save()

    def hold(self, step: int) -> None:
        """In lockstep: obeys the page until this step is due."""
        while True:
            self.obey(step)
            left = (
                self._released
                + self._settings.shortest_step / self._playback.speed
                - (now := time.monotonic())
            )
            if left <= 0 and not self._playback.paused:
                self._released = now
                return
            time.sleep(_LOOK_EVERY if self._playback.paused else min(left, _LOOK_EVERY))

    def obey(self, step: int) -> None:
        """Carries out the page's new commands, from this step on. They are data, and never code."""
        for line in self._pending():
            try:
                command = _decode(line)
                if isinstance(command, Playback):
                    self._playback = command
                    continue
                if isinstance(command, Start):
                    self._start(command.attack, step)
                else:
                    self._stop(command.index, step)
                self._save()
            except (msgspec.DecodeError, UnicodeError, InputError) as error:
                log.warning("ignoring a command from the page: %s", error)

    def _start(self, table: Attack, step: int) -> None:
        if table.kind == "script" or len(self._added) >= MAX_ADDED:
            raise InputError(f"only built-in attacks can be started, and at most {MAX_ADDED}.")
        table = replace(table, start=step)
        check_attack(table, "attack", len(self._settings.state_box), len(self._settings.input_box))
        self._relay.add(table)
        self._added.append(table)

    def _stop(self, index: int, step: int) -> None:
        place = index - len(self._settings.attacks)
        if not 0 <= place < len(self._added) or self._added[place].end is not None:
            raise InputError(f"attack {index} is not one that the page started, or has ended.")
        end = max(step - 1, self._added[place].start)
        self._relay.schedule[index].last = end
        self._added[place] = replace(self._added[place], end=end)

    def _pending(self) -> list[bytes]:
        with suppress(OSError):
            if self._commands.stat().st_size > self._position:
                with self._commands.open("rb") as file:
                    file.seek(self._position)
                    *lines, _ = file.read().split(b"\n")
                self._position += sum(len(line) + 1 for line in lines)
                return lines
        return []

    def _save(self) -> None:
        write_bytes(self._folder / ADDED, msgspec.json.encode(self._added))
