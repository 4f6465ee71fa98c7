"""Files and folders as a stream of records, for `orchestrator copy`. The same code runs at both ends.

A record is one byte for its kind, and then a file's bytes or a JSON object.
"""

from __future__ import annotations

import contextlib
import errno
import fnmatch
import glob
import json
import os
import shutil
import stat
from pathlib import Path
from typing import IO, Any, Iterator, NamedTuple

from . import StepError, standard_input

TOTAL, FOLDER, LINK, FILE, DATA, FILE_END, PROBLEM, END = (bytes([kind]) for kind in b"TDLFdfPE")
DATA_BYTES = 2**17
PERMISSIONS = 0o1777  # a copy belongs to whoever makes it, so it is never setuid


class Copied(NamedTuple):
    files: int
    size: int
    problems: list[str]  # what was left out, and why


def send(patterns: list[str], folder: str) -> Iterator[bytes]:
    """The step that reads from a node. Relative paths start at `folder`."""
    os.chdir(os.path.expanduser(folder))
    sources = []
    for pattern in map(os.path.expanduser, patterns):
        sources += [pattern] if os.path.lexists(pattern) else sorted(glob.glob(pattern)) or [pattern]
    yield from pack(sources)


def receive(destination: str, into: bool, folder: str) -> Copied:
    """The step that writes to a node. Each record on standard input follows its length, in four bytes."""
    os.chdir(os.path.expanduser(folder))
    with contextlib.closing(Unpacker(Path(os.path.expanduser(destination)), into, ["*", ".*"])) as unpacker:
        while not unpacker.is_whole:
            size = int.from_bytes(standard_input.read(4), "big")
            record = standard_input.read(size)
            if not record or len(record) < size:
                break
            unpacker.take(record)
        return unpacker.result()


def name_of(source: str) -> str:
    return os.path.basename(os.path.abspath(source)) or "root"


def pack(sources: list[str]) -> Iterator[bytes]:
    """A source that is a link is followed. Links inside a folder are kept as links."""
    entries: list[tuple[str, list[str], os.stat_result | str]] = []
    first_of: dict[str, str] = {}
    for source in dict.fromkeys(sources):
        first = first_of.setdefault(name_of(source), source)
        if first == source:
            entries += _walk(source, [name_of(source)])
        else:
            entries.append((source, [], f"its copy would replace that of {first}"))
    total = sum(
        found.st_size for *_, found in entries if not isinstance(found, str) and stat.S_ISREG(found.st_mode)
    )
    yield _record(TOTAL, size=total)
    for path, parts, found in entries:
        if isinstance(found, str):
            yield _record(PROBLEM, text=f"{path}: {found}")
            continue
        try:
            yield from _entry(path, parts, found)
        except OSError as error:
            yield _record(PROBLEM, text=f"{path}: {error.strerror}")
    yield END


def _walk(path: str, parts: list[str]) -> Iterator[tuple[str, list[str], os.stat_result | str]]:
    try:
        found = os.stat(path, follow_symlinks=len(parts) == 1)
        names = sorted(os.listdir(path)) if stat.S_ISDIR(found.st_mode) else []
    except OSError as error:
        yield path, parts, str(error.strerror)
        return
    yield path, parts, found
    for name in names:
        yield from _walk(os.path.join(path, name), [*parts, name])


def _entry(path: str, parts: list[str], found: os.stat_result) -> Iterator[bytes]:
    # As Latin-1, a name keeps its bytes whatever each end's locale is.
    fields = {"path": [_to_wire(part) for part in parts], "mode": found.st_mode, "time": found.st_mtime_ns}
    if stat.S_ISDIR(found.st_mode):
        yield _record(FOLDER, **fields)
    elif stat.S_ISLNK(found.st_mode):
        yield _record(LINK, target=_to_wire(os.readlink(path)), **fields)
    elif stat.S_ISREG(found.st_mode):
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            yield _record(FILE, size=size, **fields)
            left = size or 2**26  # a log is copied as far as it went; files in /proc claim to be empty
            while left and (data := file.read(min(left, DATA_BYTES))):
                left -= len(data)
                yield DATA + data
        yield FILE_END
    else:
        raise OSError(0, "a device, pipe or socket cannot be copied")


def _record(kind: bytes, **fields: Any) -> bytes:
    return kind + json.dumps(fields).encode()


def _to_wire(name: str) -> str:
    return os.fsencode(name).decode("latin-1")


def _from_wire(name: str) -> str:
    return os.fsdecode(name.encode("latin-1"))


class Unpacker:
    """Writes only below `destination`, through no link, and only the names asked for, whatever it is sent."""

    def __init__(self, destination: Path, into: bool, names: list[str]) -> None:
        """`names` are patterns. Unless `into` is set, a `destination` that is no folder names the copy."""
        self._destination, self._names = destination, names
        self._into = into or os.path.isdir(destination)
        self._top: str | None = None
        self._folders: dict[tuple[str, ...], tuple[Path, dict[str, Any]]] = {}
        self._file: IO[bytes] | None = None
        self._partial: Path | None = None
        self._path = destination
        self._fields: dict[str, Any] = {}
        self._files = self._size = 0
        self._problems: list[str] = []
        self.is_whole = False

    def take(self, record: bytes) -> None:
        try:
            self._take(record[:1], record[1:])
        except OSError as error:
            remedy = (
                "Free some disk space there"
                if error.errno in (errno.ENOSPC, errno.EDQUOT)
                else "Check that path"
            )
            raise StepError(f"cannot write {self._path}: {error.strerror}. {remedy}") from None
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            raise StepError(
                "its output is garbled. Check that its shell's start-up files print nothing when you log in"
            ) from None

    def result(self) -> Copied:
        if not self.is_whole:
            raise StepError("the transfer was cut short. Copy again")
        return Copied(self._files, self._size, self._problems)

    def close(self) -> None:
        """Drops the file under way."""
        with contextlib.suppress(OSError):
            if self._file:
                self._file.close()
        with contextlib.suppress(OSError):
            if self._partial:
                self._partial.unlink()
        self._file = self._partial = None

    def _take(self, kind: bytes, content: bytes) -> None:
        if kind == DATA and self._file:
            self._file.write(content)
        elif kind == FILE_END and self._file:
            self._end_file(self._file)
        elif kind == END:
            for path, fields in reversed(list(self._folders.values())):  # last, as one may be read-only
                _stamp(path, fields)
            self.is_whole = True
        else:
            self.close()
            self._begin(kind, json.loads(content))

    def _begin(self, kind: bytes, fields: dict[str, Any]) -> None:
        if kind == TOTAL:
            int(fields["size"])  # only for showing progress, but it must be a number
        elif kind == PROBLEM:
            self._problems.append(str(fields["text"]))
        else:
            parts = tuple(map(_from_wire, fields["path"]))
            self._path, self._fields = self._place(parts), fields
            {FOLDER: self._make_folder, LINK: self._make_link, FILE: self._begin_file}[kind](parts)

    def _place(self, parts: tuple[str, ...]) -> Path:
        name = parts[-1]
        is_plain = name not in ("", ".", "..") and "/" not in name
        if is_plain and parts[:-1] in self._folders:
            return self._folders[parts[:-1]][0] / name
        if not (is_plain and len(parts) == 1 and self._was_asked_for(name)):
            raise StepError(
                f"it sent {'/'.join(parts)!r}, which was not asked for. Nothing was written there"
            )
        self._top = name
        path = self._destination / name if self._into else self._destination
        self._path = path.parent
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _was_asked_for(self, name: str) -> bool:
        if self._top and not self._into:
            return False
        patterns = [each for each in self._names if each.startswith(".") or not name.startswith(".")]
        return name in self._names or any(fnmatch.fnmatchcase(name, each) for each in patterns)

    def _make_folder(self, parts: tuple[str, ...]) -> None:
        if self._path.is_symlink():
            raise StepError(
                f"{self._path} is a symbolic link, and `copy` does not write through links. Remove it"
            )
        self._path.mkdir(0o700, exist_ok=True)
        if not os.access(self._path, os.W_OK | os.X_OK):
            self._path.chmod(0o700)
        self._folders[parts] = self._path, self._fields

    def _make_link(self, parts: tuple[str, ...]) -> None:
        if len(parts) == 1:
            raise ValueError  # sources are followed
        self._partial = self._beside()
        self._partial.symlink_to(_from_wire(self._fields["target"]))
        self._commit(self._partial)

    def _begin_file(self, _: tuple[str, ...]) -> None:
        if os.path.lexists(self._path) and not (self._path.is_symlink() or self._path.is_file()):
            raise StepError(
                f"{self._path} already exists, and is not a regular file. Name another destination"
            )
        room = shutil.disk_usage(self._path.parent)
        if room.total and self._fields["size"] > room.total - room.used:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._partial = self._beside()
        self._file = os.fdopen(os.open(self._partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb")

    def _end_file(self, file: IO[bytes]) -> None:
        assert self._partial
        file.flush()
        os.fsync(file.fileno())
        self._size += file.tell()
        _stamp(self._partial, self._fields)
        self._commit(self._partial)

    def _beside(self) -> Path:
        return self._path.with_name(f".edgebed-{os.urandom(6).hex()}.part")

    def _commit(self, partial: Path) -> None:
        partial.replace(self._path)
        self._files += 1
        self._partial = None
        self.close()


def _stamp(path: Path, fields: dict[str, Any]) -> None:
    # A FAT disk keeps no modes, and a shared folder may be another user's.
    with contextlib.suppress(PermissionError):
        path.chmod(fields["mode"] & PERMISSIONS)
    with contextlib.suppress(PermissionError):
        os.utime(path, ns=(fields["time"], fields["time"]))
