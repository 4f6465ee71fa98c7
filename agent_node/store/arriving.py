"""A body on its way into the store. It is sealed before the policy decides, then committed or discarded."""

from __future__ import annotations

import os
import time
from typing import TYPE_CHECKING
from zlib import crc32

from agent_node.store.entry import SMALL, Entry, OpenFile, stamp_of

if TYPE_CHECKING:
    from agent_node.store.files import Store

# Files still arriving may together take the cache's capacity again, or this if it is more.
LEAST_ARRIVING_ROOM = 64 * 1024 * 1024
CREATE = os.O_RDWR | os.O_CREAT | os.O_TRUNC


class Arriving:
    """A small body of known length. It waits in memory, and is written at once under its final name."""

    def __init__(self, store: Store, key: str, head: bytes, entry: Entry) -> None:
        self.entry = entry
        self.usable = True
        self._store, self._key, self._head = store, key, head
        self._body = b""
        self._path: str | None = None  # of what has been written

    def append(self, chunk: bytes) -> bool:
        """False from the moment that the body is too large or the disk refuses."""
        self._body += chunk
        self.entry.size += len(chunk)
        return self.usable

    def seal(self, body_crc: int) -> bool:
        """Completes the file, so that `commit` needs no more room on the disk."""
        if self._key in self._store.entries:  # another fetch was first
            return True
        self._path = self.entry.path
        try:
            file = OpenFile(os.open(self._path, CREATE, 0o600))
        except OSError as error:
            return self._fail(error)
        return self._write(file, self._start(body_crc) + self._body, 0)

    def commit(self) -> bool:
        if self._path:
            self._store.entries[self._key] = self.entry
            self._release()
        return self._path is not None

    def discard(self) -> None:
        if self.usable:
            self._release()
            if self._path:
                self._store.delete(self._path)

    def _start(self, body_crc: int) -> bytes:
        """All that comes before the body."""
        entry = self.entry
        entry.body_crc, entry.checksum = body_crc, crc32(self._head, body_crc)
        return (entry.prefix(len(self._key)) + self._key.encode()).ljust(entry.head_at, b"\0") + self._head

    def _release(self) -> None:
        self.usable = False

    def _write(self, file: OpenFile, data: bytes, offset: int) -> bool:
        try:
            while (written := os.pwrite(file.fd, data, offset)) < len(data):
                data, offset = data[written:], offset + written
        except OSError as error:
            return self._fail(error)
        return True

    def _fail(self, error: OSError) -> bool:
        self._store.failed(error)
        self.discard()
        return False


class ArrivingFile(Arriving):
    """Any other body. It is written under a temporary name as it comes, and clients read it from there."""

    def __init__(
        self, store: Store, key: str, head: bytes, entry: Entry, path: str, file: OpenFile, limit: int
    ) -> None:
        super().__init__(store, key, head, entry)
        self.file = file
        self._path, self._limit = path, limit

    def append(self, chunk: bytes) -> bool:
        store, entry, size = self._store, self.entry, len(chunk)
        if not self.usable:
            return False
        room = max(self._limit, LEAST_ARRIVING_ROOM) - store.arriving_bytes
        if size > min(room, self._limit - entry.size):
            self.discard()
        elif self._write(self.file, chunk, entry.body_at + entry.size):
            entry.size += size
            store.arriving_bytes += size
        return self.usable

    def seal(self, body_crc: int) -> bool:
        return self.usable and self._write(self.file, self._start(body_crc), 0)

    def commit(self) -> bool:
        entry, fd = self.entry, self.file.fd
        assert self._path
        try:
            os.rename(self._path, entry.path)
            if entry.size > SMALL:
                # File times move in ticks. Dated back, even a write within this tick will show.
                earlier = time.time_ns() - 2 * 10**9
                os.utime(fd, ns=(earlier, earlier))
                entry.stamp = stamp_of(fd)
        except OSError as error:
            self._store.failed(error)
            self._store.delete(entry.path)
            return False
        return super().commit()

    def _release(self) -> None:
        super()._release()
        self._store.arriving_bytes -= self.entry.size
