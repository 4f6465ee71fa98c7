"""The folder of cached files. The node core decides what is in it."""

from __future__ import annotations

import errno
import logging
import os
from collections import Counter
from contextlib import suppress
from hashlib import blake2b
from itertools import count
from pathlib import Path
from zlib import crc32

from agent_node.store.arriving import CREATE, Arriving, ArrivingFile
from agent_node.store.entry import FORMAT, PREFIX_SIZE, SMALL, Entry, OpenFile, Shape, read_entry, stamp_of
from agent_node.store.expiry import Expiry, steady_time

log = logging.getLogger(__name__)

_PAGE = 4096


class NewerStore(ValueError):
    """The folder was written by a later release."""


class Damaged(Exception):
    """A file is gone, or is not what was stored."""


class Unverified(Exception):
    """A large file is from before a restart, or was touched since: call its entry's `verify`."""


class Store:
    def __init__(self, folder: Path, origin: str, counts: Counter[str]) -> None:
        """File names depend on `origin`, so one origin's objects are never served as another's."""
        self.entries: dict[str, Entry] = {}
        self.arriving_bytes = 0
        self.loaded_at = steady_time()
        self._folder = folder
        self._objects, self._arriving = str(folder / "objects"), str(folder / "arriving")
        self._salt = origin.encode() + b"\n"
        self._counts = counts
        self._serial = count()
        self._is_marked = False  # with this format
        self._last_errno: int | None = None

    def load(self) -> None:
        """Finds the files of an earlier process, oldest first, and deletes all that are not whole."""
        if not self._has_known_format():
            self._make_folders()
        for path in _listing(self._arriving):
            self.delete(path)
        for path in _listing(self._objects):
            found = read_entry(path)
            if found is None or self._path(found[0]) != path:
                self._counts["damaged_files"] += 1
                self.delete(path)
            else:
                self.entries[found[0]] = found[1]

    def open(self, entry: Entry) -> bytes | OpenFile:
        """A small object's head and body, or a large object's file."""
        try:
            fd = os.open(entry.path, os.O_RDONLY)
            if entry.size > SMALL:
                file = OpenFile(fd)
                if stamp_of(fd) != entry.stamp:
                    raise Unverified
                return file
            split = entry.head_size
            try:
                data = os.pread(fd, split + entry.size, entry.head_at)
            finally:
                os.close(fd)
        except OSError as error:
            raise Damaged from error
        if crc32(data[:split], crc32(data[split:])) != entry.checksum:
            raise Damaged
        return data

    def begin(
        self, key: str, head: bytes, expiry: Expiry, shape: Shape, size: int | None, limit: int
    ) -> Arriving | None:
        """A file for a body of at most `limit` bytes, or None if the disk refuses."""
        if not self._is_marked:  # not before: a deploy that fails goes back to the earlier agent
            self._make_folders()
        head_at = PREFIX_SIZE + len(key)
        if size and size > SMALL:  # sendfile takes less CPU for a body that starts with a page
            head_at += -(head_at + len(head)) % _PAGE
        entry = Entry(self._path(key), head_at, len(head), expiry, shape)
        if size is not None and size <= SMALL:
            return Arriving(self, key, head, entry)
        path = f"{self._arriving}/{next(self._serial)}"
        try:
            return ArrivingFile(self, key, head, entry, path, OpenFile(os.open(path, CREATE, 0o600)), limit)
        except OSError as error:
            self.failed(error)
            return None

    def remove(self, key: str) -> None:
        entry = self.entries.pop(key, None)
        if entry:
            self.delete(entry.path)

    def delete(self, path: str) -> None:
        try:
            os.unlink(path)
        except FileNotFoundError:
            pass
        except OSError as error:
            self.failed(error)

    def failed(self, error: OSError) -> None:
        self._counts["store_errors"] += 1
        if error.errno != self._last_errno:
            self._last_errno = error.errno
            log.warning(
                "cannot write in %s: %s. The agent continues to serve requests", self._folder, error.strerror
            )
        if error.errno == errno.ENOENT:
            self._make_folders()

    def _path(self, key: str) -> str:
        return f"{self._objects}/{blake2b(self._salt + key.encode(), digest_size=16).hexdigest()}"

    def _has_known_format(self) -> bool:
        try:
            found = int((self._folder / "format").read_text())
        except (OSError, ValueError):
            return False  # each file is checked anyway
        if found > FORMAT:
            raise NewerStore(
                f"{self._folder} holds a cache of format {found}, and this agent reads 1 to {FORMAT}; "
                "deploy a newer release, or delete that folder"
            )
        return True

    def _make_folders(self) -> None:
        with suppress(OSError):  # the first write that fails for it is counted
            os.makedirs(self._objects, exist_ok=True)
            os.makedirs(self._arriving, exist_ok=True)
            (self._folder / "format").write_text(f"{FORMAT}\n")
            self._is_marked = True


def _listing(folder: str) -> list[str]:
    try:
        with os.scandir(folder) as files:
            return [path for _, path in sorted((_written(file), file.path) for file in files)]
    except OSError:
        return []


def _written(file: os.DirEntry[str]) -> int:
    try:
        return file.stat().st_ctime_ns
    except OSError:
        return 0
