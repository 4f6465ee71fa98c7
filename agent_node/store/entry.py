"""The format of one cached file: a fixed prefix, the key, the response's header lines, then its body."""

from __future__ import annotations

import os
import struct
import time
from typing import Tuple
from zlib import crc32

from agent_node.store.expiry import Expiry, boot_id

FORMAT = 1
_MAGIC = b"EDGEBED%d" % FORMAT
# Magic, body size, key size, head size, the body's CRC, the CRC of body then head,
# lifetime (0 for none), birth by the steady clock, birth by the wall clock, boot.
_FIELDS = struct.Struct("<8sQHIIIddd16s")
PREFIX_SIZE = _FIELDS.size + 4  # the fields and their own CRC
_BOOT = boot_id()
_BLOCK = 256 * 1024

Stamp = Tuple[int, int, int]


def stamp_of(fd: int) -> Stamp:
    """Size, time of the last write, time of the last change of any kind."""
    status = os.fstat(fd)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Entry:
    """What stays in memory of a cached file."""

    __slots__ = ("body_crc", "checksum", "expiry", "head_at", "head_size", "path", "size", "stamp")

    def __init__(self, path: str, key: str, head_size: int, expiry: Expiry | None) -> None:
        self.path = path
        self.head_at = PREFIX_SIZE + len(key)
        self.head_size = head_size
        self.expiry = expiry
        self.size = self.body_crc = self.checksum = 0
        self.stamp: Stamp | None = None  # when the file was last known to be right

    @property
    def body_at(self) -> int:
        return self.head_at + self.head_size

    def prefix(self) -> bytes:
        expiry = self.expiry
        times = (expiry.lifetime, expiry.born, time.time() - expiry.age()) if expiry else (0, 0, 0)
        sizes = self.size, self.head_at - PREFIX_SIZE, self.head_size
        fields = _FIELDS.pack(_MAGIC, *sizes, self.body_crc, self.checksum, *times, _BOOT)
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
    """The key and entry of a file, or None if it is not a whole file of this format."""
    try:
        with open(path, "rb", buffering=0) as file:
            fields, crc = file.read(_FIELDS.size), file.read(4)
            if not fields.startswith(_MAGIC) or crc != crc32(fields).to_bytes(4, "little"):
                return None
            _, size, key_size, head_size, body_crc, checksum, *times = _FIELDS.unpack(fields)
            key = file.read(key_size).decode("latin-1")
            file_size = os.fstat(file.fileno()).st_size
    except OSError:
        return None
    entry = Entry(path, key, head_size, _expiry(*times))
    entry.size, entry.body_crc, entry.checksum = size, body_crc, checksum
    return (key, entry) if file_size == entry.body_at + size else None


def _expiry(lifetime: float, born: float, born_by_wall: float, boot: bytes) -> Expiry | None:
    if not lifetime:
        return None
    return Expiry(lifetime, born) if boot == _BOOT else Expiry(lifetime, 0.0, born_by_wall)
