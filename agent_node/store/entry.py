"""The format of one cached file: a fixed prefix, the key, the response's header lines, then its body."""

from __future__ import annotations

import os
import struct
import time
from typing import Any, NamedTuple, Tuple
from zlib import crc32

from agent_node.store.expiry import Expiry, boot_id, steady_time

FORMAT = 2
_MAGIC, _FIRST_MAGIC = b"EDGEBED%d" % FORMAT, b"EDGEBED1"
# Magic, body size, key size, head size, the body's CRC, the CRC of body then head,
# lifetime, birth by the steady clock, birth by the wall clock, boot; from format 2 on, a `Shape` and where
# the head starts. The fields are followed by their own CRC.
_FIELDS = {_FIRST_MAGIC: struct.Struct("<8sQHIIIddd16s"), _MAGIC: struct.Struct("<8sQHIIIddd16sHQQH")}
PREFIX_SIZE = _FIELDS[_MAGIC].size + 4
# Up to this size a body is read and checked when it is served. Larger ones are sent without being read.
SMALL = 64 * 1024
_BOOT = boot_id()
_BLOCK = 256 * 1024

Stamp = Tuple[int, int, int]


def stamp_of(fd: int) -> Stamp:
    """Size, time of the last write, time of the last change of any kind."""
    status = os.fstat(fd)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class OpenFile:
    """A descriptor that is closed when the last transfer that reads from it lets go."""

    __slots__ = ("fd",)

    def __init__(self, fd: int) -> None:
        self.fd = fd

    def __del__(self) -> None:
        os.close(self.fd)


class Shape(NamedTuple):
    status: int = 200
    first: int = 0  # of a slice: its place in the file, and the file's size
    total: int = 0


WHOLE_OBJECT = Shape()


class Entry:
    """What stays in memory of a cached file."""

    __slots__ = (
        "body_crc",
        "checksum",
        "expiry",
        "head_at",
        "head_size",
        "path",
        "shape",
        "size",
        "stamp",
        "terms",
    )

    def __init__(self, path: str, head_at: int, head_size: int, expiry: Expiry | None, shape: Shape) -> None:
        """Only a file of format 1 has no expiry."""
        self.path = path
        self.head_at = head_at
        self.head_size = head_size
        self.expiry = expiry
        self.shape = WHOLE_OBJECT if shape == WHOLE_OBJECT else shape
        self.size = self.body_crc = self.checksum = 0
        self.stamp: Stamp | None = None  # when the file was last known to be right
        self.terms: Any = None  # what the cache makes of its head, once that has been read

    @property
    def body_at(self) -> int:
        return self.head_at + self.head_size

    def lines_in(self, content: bytes | OpenFile) -> bytes:
        """The response's header lines, from what `Store.open` gave."""
        size = self.head_size - 2  # without the empty line
        return content[:size] if isinstance(content, bytes) else os.pread(content.fd, size, self.head_at)

    def prefix(self, key_size: int) -> bytes:
        expiry = self.expiry
        assert expiry
        age = expiry.age()
        times = expiry.lifetime, steady_time() - age, time.time() - age
        sizes = self.size, key_size, self.head_size
        fields = _FIELDS[_MAGIC].pack(
            _MAGIC, *sizes, self.body_crc, self.checksum, *times, _BOOT, *self.shape, self.head_at
        )
        return fields + crc32(fields).to_bytes(4, "little")

    def verify(self) -> bool:
        """Reads the whole file; if it is right, notes its stamp. Safe to call from a thread."""
        try:
            with open(self.path, "rb", buffering=0) as file:
                stamp = stamp_of(file.fileno())
                file.seek(self.head_at)
                head, crc = file.read(self.head_size), 0
                while block := file.read(_BLOCK):
                    crc = crc32(block, crc)
        except OSError:
            return False
        if stamp[0] != self.body_at + self.size or crc32(head, crc) != self.checksum:
            return False
        self.stamp = stamp
        return True


def read_entry(path: str) -> tuple[str, Entry] | None:
    """The key and entry of a file, or None if it is not a whole file of a known format."""
    try:
        with open(path, "rb", buffering=0) as file:
            magic = file.read(len(_MAGIC))
            if magic not in _FIELDS:
                return None
            layout = _FIELDS[magic]
            fields, crc = magic + file.read(layout.size - len(magic)), file.read(4)
            if crc != crc32(fields).to_bytes(4, "little"):
                return None
            _, size, key_size, head_size, body_crc, checksum, *rest = layout.unpack(fields)
            key = file.read(key_size).decode("latin-1")
            file_size = os.fstat(file.fileno()).st_size
    except OSError:
        return None
    expiry = None if magic == _FIRST_MAGIC and not rest[0] else _expiry(*rest[:4])
    head_at = layout.size + 4 + key_size if magic == _FIRST_MAGIC else rest[7]
    entry = Entry(path, head_at, head_size, expiry, Shape(*rest[4:7]))
    entry.size, entry.body_crc, entry.checksum = size, body_crc, checksum
    return (key, entry) if file_size == entry.body_at + size else None


def _expiry(lifetime: float, born: float, born_by_wall: float, boot: bytes) -> Expiry:
    return Expiry(lifetime, born) if boot == _BOOT else Expiry(lifetime, 0.0, born_by_wall)
