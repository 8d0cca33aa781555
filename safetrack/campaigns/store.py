"""A campaign's finished runs, its designs and its plan, in SQLite, which keeps each whole or not at all."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from safetrack.campaigns.work import Result
from safetrack_common.errors import InputError
from safetrack_common.files import make_folder

STORE = "campaign.sqlite"
VERSION = 1
# A release that stored none of these had no set-points, or no other filters.
_NOT_YET_POSSIBLE = dict.fromkeys(("local_steps", "lost_set_points", "filtered_steps", "filter_failures"), 0)

_SCHEMA = f"""
    BEGIN;
    CREATE TABLE plan (identity TEXT NOT NULL);
    CREATE TABLE designs (key TEXT PRIMARY KEY, content NOT NULL);
    CREATE TABLE runs (row INTEGER PRIMARY KEY, result TEXT NOT NULL, settled INTEGER NOT NULL);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


class Store:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def design(self, key: str) -> bytes | str | None:
        found = self._database.execute("SELECT content FROM designs WHERE key = ?", (key,)).fetchone()
        return found[0] if found else None

    def keep_design(self, key: str, content: bytes | str) -> None:
        self._database.execute("INSERT OR REPLACE INTO designs VALUES (?, ?)", (key, content))

    def plan(self) -> bytes | None:
        """The stored plan, or None in the store of a release that kept none."""
        if not self._database.execute("SELECT 1 FROM sqlite_master WHERE name = 'whole_plan'").fetchone():
            return None
        found = self._database.execute("SELECT content FROM whole_plan").fetchone()
        return found[0] if found else None

    def keep_plan(self, content: bytes) -> None:
        self._database.execute(
            "CREATE TABLE IF NOT EXISTS whole_plan (only INTEGER PRIMARY KEY, content NOT NULL)"
        )
        self._database.execute("INSERT OR REPLACE INTO whole_plan VALUES (0, ?)", (content,))

    def has(self, row: int) -> bool:
        return bool(self._database.execute("SELECT 1 FROM runs WHERE row = ? AND settled", (row,)).fetchone())

    def count(self, rows: int) -> int:
        return int(
            self._database.execute("SELECT count(*) FROM runs WHERE row < ? AND settled", (rows,)).fetchone()[
                0
            ]
        )

    def keep(self, row: int, result: Result, settled: bool = True) -> None:
        """A row that is not settled was lost with its worker, and is tried again on resuming."""
        entry = row, msgspec.json.encode(result).decode(), settled
        self._database.execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?)", entry)

    def results(self, rows: int) -> Iterator[tuple[int, Result]]:
        for row, text in self._database.execute(
            "SELECT row, result FROM runs WHERE row < ? ORDER BY row", (rows,)
        ):
            result = msgspec.json.decode(text)
            yield row, _NOT_YET_POSSIBLE | result if "tracking_error" in result else result


@contextmanager
def open_store(folder: Path, identity: str | None) -> Iterator[Store]:
    """Opens the store for the campaign of this identity, or with None for whichever campaign it holds."""
    make_folder(folder)
    path = folder / STORE
    try:
        with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
            )
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) == 0:
                database.executescript(_SCHEMA)
            elif version != VERSION:
                raise InputError(f"{path}: format version {version} is not known. Upgrade safetrack.")
            if identity is not None and _identity_of(database, identity) != identity:
                raise InputError(
                    f"{folder} holds another campaign: its scenario, files, grid or attacks differ. "
                    "Choose another --out, or repeat that campaign's command to resume it."
                )
            yield Store(database)
    except sqlite3.Error as error:
        hint = " Another campaign is at work in this folder." if "locked" in str(error) else ""
        raise InputError(f"{path}: cannot use it: {error}.{hint}") from None


def _identity_of(database: sqlite3.Connection, ours: str) -> str:
    """A store with no runs has nothing to protect yet, and takes ours."""
    database.execute("DELETE FROM plan WHERE NOT EXISTS (SELECT 1 FROM runs)")
    database.execute("INSERT INTO plan SELECT ? WHERE NOT EXISTS (SELECT 1 FROM plan)", (ours,))
    return str(database.execute("SELECT identity FROM plan").fetchone()[0])
