"""Opens files as they are downloaded: compressed, or in archives. Both are known by content, not by name."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from orchestrator.config.text import printable
from orchestrator.errors import InputError
from orchestrator.workloads.traces.files import holds_requests, natural_order
from orchestrator.workloads.traces.rows import ReadNotes

HEAD = 2**16
MAX_NESTING = 3

UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ": lzma.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_WORKBOOK = "a workbook. Save the sheet as CSV"
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"7z\xbc\xaf|Rar!\x1a|\x1f\x9d|\x04\x22\x4d\x18": "a 7z, RAR, .Z or LZ4 file. Unpack it first",
    rb"SQLite format 3\0|ARROW1\0|\x89HDF|\x93NUMPY": "a database or an array. Save it as CSV or Parquet",
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class Stream(NamedTuple):
    path: Path  # how messages name it; a member stands below its archive
    file: io.BufferedReader
    is_plain: bool  # a file on disk, as it is


def read_each(paths: Sequence[Path], notes: ReadNotes, read: Callable[[Stream], None]) -> None:
    """Calls `read` with each file, or member of an archive, that holds requests."""
    for path, is_wanted in zip(paths, holds_requests(paths), strict=True):
        if is_wanted or len(paths) == 1:
            _Unpacker(notes, read).unpack(path, partial(_open_file, path), depth=0)
        else:
            notes.left_out.append(path.name)


@contextmanager
def seekable(stream: Stream) -> Iterator[IO[bytes]]:
    if stream.is_plain and stream.file.seekable():
        yield stream.file
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream.file, copy)
        yield copy


class _Member(tarfile.TarInfo):
    """Left to itself, `tarfile` takes a header that is cut off or damaged for the archive's end."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if isinstance(error, tarfile.EOFHeaderError):  # type: ignore[attr-defined]
                raise
            raise tarfile.ReadError(str(error)) from None


class _Unpacker(NamedTuple):
    notes: ReadNotes
    read: Callable[[Stream], None]

    def unpack(self, path: Path, opener: Opener, depth: int) -> None:
        if depth > MAX_NESTING:
            raise InputError(
                f"{path}: this is an archive nested inside more than {MAX_NESTING} others. Unpack it first"
            )
        with _decompressed(path, opener, is_on_disk=not depth) as stream:
            head = stream.file.peek(HEAD)
            for magic, what in _REFUSED.items():
                if re.match(magic, head):
                    raise InputError(f"{path}: this is {what}")
            if re.match(rb"PK(\x03\x04|\x05\x06)", head):
                self._zip(stream, depth + 1)
            elif re.match(rb".{257}ustar[\0 ]", head, re.DOTALL):
                self._tar(stream, opener, depth + 1)
            else:
                self.read(stream)

    def _zip(self, stream: Stream, depth: int) -> None:
        with seekable(stream) as file, zipfile.ZipFile(file) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                raise InputError(f"{stream.path}: this is {_WORKBOOK}")
            members = [member for member in archive.infolist() if not member.filename.endswith("/")]
            for number in self._chosen(stream.path, [member.filename for member in members]):
                path = _below(stream.path, members[number].filename)
                self.unpack(path, partial(_open_zipped, path, archive, members[number]), depth)

    def _tar(self, stream: Stream, opener: Opener, depth: int) -> None:
        """A compressed archive is read only forwards: once for the names, and once for the data."""
        with tarfile.open(fileobj=stream.file, mode="r|", tarinfo=_Member) as archive:
            names = [member.name for member in archive if member.isfile()]
        waiting = self._chosen(stream.path, names)[::-1]
        wanted = set(waiting)
        with (
            _decompressed(stream.path, opener, is_on_disk=False) as again,
            tarfile.open(fileobj=again.file, mode="r|", tarinfo=_Member) as archive,
            tempfile.TemporaryDirectory() as folder,
        ):
            for number, member in enumerate(filter(tarfile.TarInfo.isfile, archive)):
                if number in wanted:
                    with Path(folder, str(number)).open("wb") as copy:
                        shutil.copyfileobj(archive.extractfile(member) or io.BytesIO(), copy)
                while waiting and waiting[-1] <= number:
                    turn = waiting.pop()
                    kept = Path(folder, str(turn))
                    self.unpack(_below(stream.path, names[turn]), partial(_open_file, kept), depth)
                    kept.unlink()

    def _chosen(self, archive: Path, names: list[str]) -> list[int]:
        """The members that hold requests, in the order in which a folder's files are read."""
        paths = {number: PurePosixPath(name) for number, name in enumerate(names)}
        seen = {n: path for n, path in paths.items() if not path.name.startswith(".")}
        wanted = dict(zip(seen, holds_requests(list(seen.values())), strict=True))
        self.notes.left_out += [seen[number].name for number in seen if not wanted[number]]
        if not any(wanted.values()):
            raise InputError(f"{archive}: this is an archive with no trace in it. Is this the right file?")
        return sorted(filter(wanted.__getitem__, seen), key=lambda number: natural_order(names[number]))


def _below(archive: Path, member: str) -> Path:
    return archive / printable(member).lstrip("/")


def _open_file(path: Path) -> IO[bytes]:
    return path.open("rb")


def _open_zipped(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(member)
    except (RuntimeError, ValueError):
        raise InputError(
            f"{path}: cannot unpack it: it has a password, or a rare kind of compression. Unpack it first"
        ) from None


@contextmanager
def _decompressed(path: Path, opener: Opener, *, is_on_disk: bool) -> Iterator[Stream]:
    try:
        with opener() as opened:
            packed: Any = opened
            head = packed.peek(16)
            unpack = next((unpack for magic, unpack in UNPACKERS.items() if re.match(magic, head)), None)
            with io.BufferedReader(unpack(packed) if unpack else packed, HEAD) as file:
                yield Stream(path, file, is_on_disk and not unpack)
    except _DAMAGE as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(
                f"{path}: cannot read it: {reason}. Check the path, its permissions and the free space"
            ) from None
        raise InputError(
            f"{path}: cannot unpack it ({printable(str(error))}). It is cut off or damaged: copy it again"
        ) from None
