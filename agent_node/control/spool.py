"""Messages that wait on disk for the orchestrator to confirm them."""

from __future__ import annotations

import sqlite3
from pathlib import Path

FILE = "spool.sqlite"
FORMAT = 1
MAX_BYTES = 256 * 2**20
_PAGE_BYTES = 4096


class Spool:
    """For one thread's use. Any method may raise sqlite3.Error: the disk can be full or read-only."""

    def __init__(self, path: Path, max_bytes: int = MAX_BYTES) -> None:
        self._database = sqlite3.connect(str(path))
        try:
            self._prepare(max_bytes)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:  # not a database any more: set it aside and go on
            self._database.close()
            path.replace(path.with_suffix(".damaged"))
            self._database = sqlite3.connect(str(path))
            self._prepare(max_bytes)

    def __len__(self) -> int:
        return self._database.execute("SELECT count(*) FROM messages").fetchone()[0]

    def add(self, messages: list[tuple[str, bytes]]) -> None:
        with self._database:
            self._database.executemany("INSERT OR IGNORE INTO messages VALUES (?, ?)", messages)

    def remove(self, names: list[str]) -> None:
        with self._database:
            self._database.executemany("DELETE FROM messages WHERE name = ?", [(name,) for name in names])

    def oldest(self, count: int, run: str | None = None) -> list[tuple[str, bytes]]:
        query = "SELECT * FROM messages WHERE instr(name, ?) = 1 ORDER BY rowid LIMIT ?"
        return self._database.execute(query, ("" if run is None else f"{run}/", count)).fetchall()

    def runs_with(self, content: bytes) -> list[str]:
        query = "SELECT DISTINCT substr(name, 1, instr(name, '/') - 1) FROM messages WHERE instr(message, ?)"
        return [run for (run,) in self._database.execute(query, (content,))]

    def close(self) -> None:
        self._database.close()

    def _prepare(self, max_bytes: int) -> None:
        found = self._database.execute("PRAGMA user_version").fetchone()[0]
        if found > FORMAT:
            raise sqlite3.OperationalError("the on-disk queue of unsent records was written by a newer agent")
        if found < FORMAT:  # An existing spool is not written to, so that it opens on a full disk.
            self._database.executescript(
                f"""PRAGMA page_size = {_PAGE_BYTES};
                PRAGMA auto_vacuum = FULL;
                CREATE TABLE IF NOT EXISTS messages (name TEXT PRIMARY KEY, message BLOB);
                PRAGMA user_version = {FORMAT};"""
            )
        self._database.execute(f"PRAGMA max_page_count = {max_bytes // _PAGE_BYTES}")
