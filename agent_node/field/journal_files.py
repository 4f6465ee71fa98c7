"""The files of a node's journal, and how they are collected.

Each agent process writes a stream of entries, numbered from 0, in parts that are named by their first entry.
Collection over SSH sends this file to the node, so it needs only the standard library.
"""

from __future__ import annotations

import contextlib
import os
import re
import struct
import zlib
from pathlib import Path
from typing import Iterator, Mapping, NamedTuple

FOLDER = "field-1"  # in the agent's own; the number is the format of all that is in it
ASSIGNMENT = "assignment"
PACKED, SPARE = ".z", "spare-"
PART_BYTES, SPARE_FILES = 256 * 2**10, 32
_FRAME, _LENGTH = struct.Struct("<II"), struct.Struct("<I")
_NAME = re.compile(r"(\w+)\.(\w+)\.(\d+)(?:\.z)?")


class Part(NamedTuple):
    campaign: str
    stream: str
    first: int

    @property
    def name(self) -> str:
        return f"{self.campaign}.{self.stream}.{self.first}"


class Piece(NamedTuple):
    stream: str
    first: int
    packed: bytes


class Haul(NamedTuple):
    pieces: list[Piece]
    streams: list[str]  # all that the node still has
    backlog: int  # about how many bytes wait behind these pieces


def frame(name: str, entry: bytes) -> bytes:
    """The checksum covers the file's name, so what a reused file held before does not pass."""
    return _FRAME.pack(len(entry), zlib.crc32(entry, zlib.crc32(name.encode()))) + entry


def unframe(name: str, content: bytes) -> Iterator[bytes]:
    """The entries before the first that is torn, stale or damaged."""
    seed, at = zlib.crc32(name.encode()), 0
    while at + _FRAME.size < len(content):
        length, checksum = _FRAME.unpack_from(content, at)
        at += _FRAME.size + length
        entry = content[at - length : at]
        if not length or zlib.crc32(entry, seed) != checksum:
            return
        yield entry


def pack(entries: list[bytes]) -> bytes:
    return zlib.compress(b"".join(_LENGTH.pack(len(entry)) + entry for entry in entries))


def unpack(packed: bytes) -> list[bytes]:
    content, entries, at = zlib.decompress(packed), [], 0
    while at < len(content):
        (length,) = _LENGTH.unpack_from(content, at)
        at += _LENGTH.size + length
        entries.append(content[at - length : at])
    return entries


def write_durably(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def spares(folder: Path) -> list[Path]:
    return [folder / name for name in _listing(folder) if name.startswith(SPARE)]


def recycle(path: Path) -> None:
    """Its blocks stay ours, so the journal can go on when something else has filled the disk."""
    with contextlib.suppress(FileNotFoundError):
        if path.stat().st_size >= PART_BYTES and len(spares(path.parent)) < SPARE_FILES:
            path.rename(path.with_name(SPARE + path.name))
        else:
            path.unlink()


def collect(
    folder: Path,
    campaign: str,
    stored: Mapping[str, int],
    limit: int,
    growing: str | None,
    in_memory: Mapping[Part, list[bytes]] | None = None,
) -> Haul:
    """Deletes what is `stored` (a count of entries, by stream), and reads about `limit` bytes of the rest.

    The last part of the stream that is `growing` stays, and so does one that an agent has only just begun.
    """
    held = {part: entries for part, entries in (in_memory or {}).items() if part.campaign == campaign}
    # Twice: one listing can miss a part under both its names while it is being packed.
    parts = sorted({*held, *_parts(folder, campaign), *_parts(folder, campaign)})
    pieces, streams, backlog = [], [], 0
    for part, following in zip(parts, [*parts[1:], None]):
        if limit <= 0:
            streams.append(part.stream)
            backlog += sum(map(len, held[part])) if part in held else _size(folder, part)
            continue
        entries = held[part] if part in held else _read(folder, part)
        known = max(stored.get(part.stream, 0) - part.first, 0)
        if entries[known:]:
            pieces.append(Piece(part.stream, part.first + known, pack(entries[known:])))
            limit -= len(pieces[-1].packed)
        elif known and (part.stream != growing or (following and following.stream == part.stream)):
            _delete(folder, part)
            continue
        streams.append(part.stream)
    return Haul(pieces, sorted(set(streams)), backlog)


def _listing(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except (FileNotFoundError, NotADirectoryError):
        return []


def _parts(folder: Path, campaign: str) -> list[Part]:
    matches = map(_NAME.fullmatch, _listing(folder))
    return [Part(campaign, match[2], int(match[3])) for match in matches if match and match[1] == campaign]


def _read(folder: Path, part: Part) -> list[bytes]:
    """In this order: a part is packed before its plain file is reused."""
    entries = []
    with contextlib.suppress(FileNotFoundError):
        entries = list(unframe(part.name, (folder / part.name).read_bytes()))
    with contextlib.suppress(FileNotFoundError, zlib.error):
        entries = unpack((folder / (part.name + PACKED)).read_bytes())
    return entries


def _size(folder: Path, part: Part) -> int:
    for name in (part.name + PACKED, part.name):
        with contextlib.suppress(FileNotFoundError):
            return (folder / name).stat().st_size
    return 1


def _delete(folder: Path, part: Part) -> None:
    with contextlib.suppress(OSError):  # a read-only card is collected all the same
        recycle(folder / part.name)
        (folder / (part.name + PACKED)).unlink(missing_ok=True)
