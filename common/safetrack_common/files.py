"""Reading with clear errors, and writing that leaves either the old file or the whole new one."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from safetrack_common.errors import InputError

LOCK = ".lock"
_PATIENCE = 2.0  # seconds to wait for a folder: enough for another program to finish saving there


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}.") from None


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot use it as a folder: {error.strerror}.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot write in this folder.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps other processes and threads from writing results in a folder. A lock ends with its process."""
    from filelock import FileLock, Timeout  # slow to import, and no node needs it

    make_folder(folder)
    lock = FileLock(folder.resolve() / LOCK, is_singleton=True)  # so its holder may take it again
    try:
        held = lock.acquire(_PATIENCE)
    except Timeout:
        raise InputError(
            f"{folder}: another safetrack is writing its results there. Wait for it, or give another --out."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write in this folder: {error.strerror}.") from None
    with held:
        try:
            yield
        finally:
            if lock.lock_counter == 1:  # filelock never grants a file that has been removed to one who waits
                with suppress(OSError):
                    os.unlink(lock.lock_file)


@contextmanager
def replacing(path: Path, mode: int = 0o666, outdates: Iterable[Path] = ()) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block ends well. Those that it `outdates` go just before."""
    make_folder(path.parent)
    draft = path.parent / f".{path.name}.{os.urandom(4).hex()}.tmp"
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
        for each in outdates:
            each.unlink(missing_ok=True)
        _move(draft, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _move(draft: Path, path: Path) -> None:
    """Windows replaces no file while another program reads it, so there we try for a second."""
    for _ in range(50 if sys.platform == "win32" else 0):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(0.02)
    draft.replace(path)


def write_bytes(path: Path, content: bytes, mode: int = 0o666) -> None:
    with replacing(path, mode) as file:
        file.write(content)
