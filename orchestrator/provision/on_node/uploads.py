"""Installs bundles beside those of the running release.

Over a real network a bundle's archive is first kept as a part, which a later connection can add to.
"""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import sys
from pathlib import Path
from typing import IO, Iterator

from . import StepError, standard_input
from .home import Home

LAST_MEMBER = ".complete"  # tar cannot tell a stream that was cut between two files from a whole one
BLOCK_BYTES = 2**16
PARTS = ".parts"
ELSEWHERE = "or make ~/.edgebed a link to a folder on another disk"


def receive(folder: str, name: str, durable: bool) -> None:
    """Unpack the tar stream on standard input as the bundle `name`."""
    home = Home(folder)
    with _explained(home), home.locked():
        _install(home, name, sys.stdin.buffer, durable)


def prepare(folder: str, wanted: list[str], has_native_code: bool) -> None:
    """Remove what is left of other bundles' uploads, and refuse a home that these cannot run from."""
    home = Home(folder)
    if wanted or any(home.bundles.glob(".*")):
        with _explained(home), home.locked():
            for path in [*home.bundles.glob(".*"), *home.bundles.glob(f"{PARTS}/*")]:
                if path.name not in (PARTS, *wanted):
                    _remove(path)
            _tidy(home)
    if has_native_code and os.statvfs(home.folder).f_flag & os.ST_NOEXEC:
        disk = _disk_of(home)
        raise StepError(
            f"{disk} is mounted noexec, so the agent's libraries cannot be loaded from it. "
            f"Run `sudo mount -o remount,exec {disk}` and mend /etc/fstab, {ELSEWHERE}"
        )


def held(folder: str, name: str, needed_bytes: int) -> list[str] | None:
    """The hashes of the blocks that have arrived; None if the bundle is installed. Checks for room."""
    home = Home(folder)
    part = home.bundles / PARTS / name
    with _explained(home), home.locked():
        if (home.bundles / name).exists():
            return None
        room = shutil.disk_usage(home.folder)
        free = room.total - room.used if os.geteuid() == 0 else room.free
        lacking = needed_bytes - free - (part.stat().st_size if part.exists() else 0)
        if room.total and lacking > 0:  # some network file systems give no sizes
            raise _full(home, f"{lacking // 2**20 + 1} MiB more")
        return block_hashes(part) if part.exists() else []


def store(folder: str, name: str, offset: int) -> None:
    """Write standard input into the part. It takes no lock: a twin of a lost connection may still wait here.

    Should that twin wake, it writes the same bytes to the same places.
    """
    home = Home(folder)
    part = home.bundles / PARTS / name
    with _explained(home):
        home.bundles.mkdir(exist_ok=True)
        part.parent.mkdir(exist_ok=True)
        with open(os.open(part, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            file.seek(offset)
            for block in iter(lambda: standard_input.read(BLOCK_BYTES), b""):
                file.write(block)
                file.flush()


def install(folder: str, name: str, size: int, digest: str, durable: bool) -> bool:
    """Unpack the part, if it is the whole archive. `digest` is that of its blocks' hashes."""
    home = Home(folder)
    part = home.bundles / PARTS / name
    with _explained(home), home.locked():
        if not part.exists() or part.stat().st_size < size:
            return False
        os.truncate(part, size)
        if digest_of(block_hashes(part)) != digest:
            return False
        with part.open("rb") as archive:
            _install(home, name, archive, durable)
        part.unlink()
        _tidy(home)
        return True


def block_hashes(path: Path) -> list[str]:
    import hashlib

    with path.open("rb") as file:
        return [hashlib.sha256(block).hexdigest()[:16] for block in iter(lambda: file.read(BLOCK_BYTES), b"")]


def digest_of(hashes: list[str]) -> str:
    import hashlib

    return hashlib.sha256("".join(hashes).encode()).hexdigest()


def _install(home: Home, name: str, archive: IO[bytes], durable: bool) -> None:
    partial = home.bundles / f".{name}"
    try:
        _remove(partial)
        partial.mkdir(parents=True)
        files = _unpack(archive, partial)
        for path in files if durable else []:
            with path.open("rb") as file:
                os.fsync(file.fileno())
        _remove(home.bundles / name)
        partial.rename(home.bundles / name)
    finally:
        _remove(partial)


def _unpack(stream: IO[bytes], target: Path) -> list[Path]:
    import tarfile

    files = []
    cut_short = contextlib.suppress(tarfile.TarError)
    with cut_short, tarfile.open(fileobj=stream, mode="r|*", bufsize=2**16) as archive:
        for member in archive:
            source, path = archive.extractfile(member), target / member.name
            if source is None or member.name.startswith("/") or ".." in member.name.split("/"):
                raise StepError(f"a wheel holds {member.name!r}, which is no plain file of its own")
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                shutil.copyfileobj(source, file, 2**16)
            os.utime(path, (member.mtime, member.mtime))  # compiled files are valid for this time only
            files.append(path)
    if not (target / LAST_MEMBER).exists():
        raise StepError("the transfer was cut short. Deploy again")
    return files


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _tidy(home: Home) -> None:
    with contextlib.suppress(OSError):  # it holds another part
        (home.bundles / PARTS).rmdir()


@contextlib.contextmanager
def _explained(home: Home) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            _remove(home.bundles / PARTS)  # a full card harms all else that runs there
            raise _full(home, "some room", error.strerror) from None
        if error.errno == errno.EROFS:
            raise StepError(
                f"{_disk_of(home)} is a read-only file system. Remount it writable, {ELSEWHERE}. "
                "A card that has failed turns read-only too: see `dmesg`"
            ) from None
        if error.errno in (errno.EACCES, errno.EPERM):
            raise StepError(
                f"this user may not write to {error.filename}. Give it and the folders above it "
                f"back to the user with `sudo chown`, {ELSEWHERE}"
            ) from None
        raise


def _full(home: Home, amount: str, cause: str | None = "No space left on device") -> StepError:
    return StepError(
        f"{cause}: {_disk_of(home)} cannot hold the agent. Free {amount} there "
        f"(`orchestrator down --purge` removes a testbed's cached files), {ELSEWHERE}"
    )


def _disk_of(home: Home) -> Path:
    folder = home.folder.resolve()
    with open("/proc/self/mounts", errors="surrogateescape") as mounts:
        points = {line.split()[1].replace("\\040", " ") for line in mounts}  # `ismount` misses a bind mount
    return next((path for path in (folder, *folder.parents) if str(path) in points), folder)
