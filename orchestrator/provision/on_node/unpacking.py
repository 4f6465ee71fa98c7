"""Makes a bundle's folder from an archive, and from files that the node's other bundles have."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
from pathlib import Path
from typing import IO, Any, Iterable, NamedTuple, cast

from . import StepError

# It lists what is reused. And tar cannot tell a stream that was cut between two files from a whole one.
LAST_MEMBER = ".complete"
XZ_MARK = b"\xfd7zXZ"
COPY_BYTES = 2**16
CUT_SHORT = "the transfer was cut short. Deploy again"


class Reused(NamedTuple):
    name: str
    source: str  # from the folder that holds the bundles
    mtime: int


class _Forward:
    """Lets tarfile read the headers of a stream. Its own mode for streams copies each byte four times."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._position = stream, 0

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        self.read(position - self._position)

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self._position += len(data)
        return data

    def copy(self, size: int, file: IO[bytes]) -> None:
        for left in range(size, 0, -COPY_BYTES):
            if file.write(self.read(min(left, COPY_BYTES))) < min(left, COPY_BYTES):
                raise StepError(CUT_SHORT)


def hash_of(blocks: Iterable[bytes]) -> str:
    import hashlib

    hashed = hashlib.sha256()
    for block in blocks:
        hashed.update(block)
    return hashed.hexdigest()[:32]


def has_xz() -> bool:
    import importlib.util

    return importlib.util.find_spec("_lzma") is not None


def decompressed(archive: IO[bytes]) -> Any:
    is_xz = archive.read(len(XZ_MARK)) == XZ_MARK
    archive.seek(0)
    if is_xz:
        import lzma

        return lzma.LZMAFile(archive)
    import gzip

    return gzip.GzipFile(fileobj=archive)


def unpack(stream: IO[bytes], target: Path) -> list[Path]:
    """Returns the files."""
    import tarfile

    files, forward = [], _Forward(stream)
    with contextlib.suppress(tarfile.TarError), tarfile.TarFile(fileobj=cast(IO[bytes], forward)) as archive:
        for member in archive:
            if not member.isreg():
                raise _stray(member.name)
            path = _place(target, member.name)
            with path.open("wb") as file:
                forward.copy(member.size, file)
            os.utime(path, (member.mtime, member.mtime))  # compiled files are valid for this time only
            files.append(path)
    try:
        reused = json.loads((target / LAST_MEMBER).read_bytes())
    except (FileNotFoundError, ValueError):
        raise StepError(CUT_SHORT) from None
    return files + [_reuse(Reused(*each), target) for each in reused]


def _reuse(reused: Reused, target: Path) -> Path:
    source, path = target.parent / reused.source, _place(target, reused.name)
    path.unlink(missing_ok=True)  # two wheels may hold one name
    try:
        status = source.stat()
    except FileNotFoundError:
        raise StepError(f"{source} was removed during the deploy. Deploy again") from None
    if status.st_mtime == reused.mtime or not reused.name.endswith(".py"):
        with contextlib.suppress(OSError):  # some file systems have no hard links
            os.link(source, path)
            return path
    shutil.copyfile(source, path)
    os.utime(path, (reused.mtime, reused.mtime))
    return path


def _place(target: Path, name: str) -> Path:
    if name.startswith("/") or ".." in name.split("/"):
        raise _stray(name)
    path = target / name
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True)
    return path


def _stray(name: str) -> StepError:
    return StepError(f"a wheel holds {name!r}, which is not a regular file inside the wheel")
