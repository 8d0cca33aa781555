"""A node's record on disk. Neither a full disk nor, in real time, a slow one holds up the node."""

import io
import logging
import threading
import time
from collections import deque
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

import numpy as np

from safetrack_common.errors import InputError
from safetrack_common.files import make_folder
from safetrack_common.node.records import RECORD

log = logging.getLogger("safetrack")

# Empty files, which need no room, beside a record.
BEHIND = "behind"  # while entries wait for room on the disk, and so for good if the node is killed then
INCOMPLETE = "incomplete"  # once a node has ended without writing them all
MOST_HELD = 50_000  # entries that may wait for the disk; beyond that the oldest are lost
_AT_ONCE = 2048  # entries
_EVERY = 0.05  # seconds between batches, and between tries on a full disk


class Writing(Enum):
    IN_STEP = auto()  # each entry is on disk before the node goes on
    BATCHED = auto()  # for speed in lockstep, while nobody reads along
    BESIDE = auto()  # in real time: at once, but by a thread that the node never waits for


class RecordFile:
    """Entries are rows of this type, or else lines. A node that starts again continues its record."""

    def __init__(
        self, folder: Path, row: np.dtype[np.void] | None = None, writing: Writing = Writing.IN_STEP
    ) -> None:
        make_folder(folder)
        self.path, self._row_size = folder / RECORD, 0 if row is None else row.itemsize
        self._in_step, self._beside = writing is Writing.IN_STEP, writing is Writing.BESIDE
        self._batched = writing is Writing.BATCHED
        self._held: deque[bytes] = deque(maxlen=MOST_HELD)
        self._rest = self._last = b""  # taken from `_held` but not yet written; the newest entry
        self._closed = False
        self._problem: str | None = None
        self._lock, self._wake = threading.Lock(), threading.Event()
        try:
            self._file = io.FileIO(self.path, "a+")
            self.size = self.path.stat().st_size
            self._lost = (folder / BEHIND).exists()  # an earlier node was killed with entries waiting
            if self._row_size:
                self._file.truncate(self.size - self.size % self._row_size)
            elif self.size:
                self._file.seek(-1, io.SEEK_END)
                self._rest = b"" if self._file.read(1) == b"\n" else b"\n"
        except OSError as error:
            raise InputError(f"{self.path}: cannot write it: {error.strerror}.") from None
        threading.Thread(target=self._keep_writing, daemon=True).start()

    def write(self, entry: bytes) -> None:
        if self._batched and len(self._held) < MOST_HELD:
            self._held.append(entry)
            self._last = entry
            return
        if len(self._held) == MOST_HELD:
            while not self._beside and self._problem is None and len(self._held) == MOST_HELD:
                time.sleep(_EVERY)  # lockstep has the time to wait for a disk that is only slow
            self._lost |= len(self._held) == MOST_HELD
        self._held.append(entry)
        self._last = entry
        if self._problem is None:
            if self._beside:
                self._wake.set()
            elif self._in_step:
                self._flush()

    def close(self) -> None:
        self._closed = True
        self._flush()
        with self._lock:
            self._file.close()
            unwritten = bool(self._rest)
            self._lost |= unwritten
            self._rest = b""
            self._held.clear()
        if unwritten and self._row_size:
            self._mark_the_end()
        if self._lost:
            log.warning("%s has a gap: the disk did not take all of it.", self.path)
            with suppress(OSError):
                self.path.with_name(INCOMPLETE).touch()

    def _keep_writing(self) -> None:
        while not self._closed:
            self._wake.wait(_EVERY)
            self._wake.clear()
            self._flush()

    def _flush(self) -> None:
        """A row that was written in part is finished first, so the file's rows stay aligned."""
        with self._lock:
            held, before = self._held, self._problem
            try:
                while self._rest or held:
                    if not self._rest:
                        self._rest = b"".join([held.popleft() for _ in range(min(len(held), _AT_ONCE))])
                    self._rest = self._rest[self._file.write(self._rest) :]
                self._problem = None
            except OSError as error:
                self._problem = error.strerror or str(error)
            with suppress(OSError):
                if self._problem and not before:
                    self.path.with_name(BEHIND).touch()
                elif before and not self._problem and not self._lost:
                    self.path.with_name(BEHIND).unlink()
        if self._problem and not before:
            log.warning("%s: cannot write it: %s. The run goes on.", self.path, self._problem)
        elif before and not self._problem:
            log.warning("%s can be written again.", self.path)

    def _mark_the_end(self) -> None:
        """The last step takes the place of the last whole row, so that a gap does not pass for an early end."""
        with suppress(OSError), self.path.open("r+b", buffering=0) as file:
            rows = file.seek(0, io.SEEK_END) // self._row_size
            file.truncate(rows * self._row_size)
            file.seek(max(rows - 1, 0) * self._row_size)
            file.write(self._last)
