"""Installs bundles beside those of the running release.

Over a real network a bundle's archive is first kept as a part, which a later connection can add to.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import shutil
import sys
from pathlib import Path
from typing import IO, Iterator, NamedTuple

from . import StepError, standard_input
from .home import Home
from .unpacking import XZ_MARK, decompressed, has_xz, hash_of, unpack

BLOCK_BYTES = 2**16
SET_PIPE_SIZE = 1031  # fcntl names it from Python 3.10 on
PARTS = ".parts"
ELSEWHERE = "or make ~/.edgebed a link to a folder on another disk"


class Readiness(NamedTuple):
    has_xz: bool  # a Python that was built on the board often lacks it
    begun_as_xz: dict[str, bool]  # by bundle, for each upload that was interrupted


def files_of(folder: str, bundles: list[str]) -> dict[str, str]:
    """What a new bundle may take from these: paths by the hash of their contents, as they are now."""
    home, found = Home(folder), {}
    for path in sorted(path for name in bundles for path in (home.bundles / name).rglob("*")):
        with contextlib.suppress(OSError), path.open("rb") as file:
            found[hash_of(iter(lambda: file.read(2**20), b""))] = str(path.relative_to(home.bundles))
    return found


def receive(folder: str, name: str, durable: bool) -> None:
    """Unpack the tar stream on standard input as the bundle `name`."""
    home = Home(folder)
    with contextlib.suppress(OSError):  # sshd and this process then take turns less often
        fcntl.fcntl(sys.stdin, SET_PIPE_SIZE, 2**20)
    with _explained(home), home.locked():
        _install(home, name, sys.stdin.buffer, durable)


def prepare(folder: str, wanted: list[str], has_native_code: bool) -> Readiness:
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
            f"{disk} is mounted noexec, so the agent's libraries cannot be loaded from it. Run `sudo mount "
            f"-o remount,exec {disk}` and correct /etc/fstab, {ELSEWHERE}"
        )
    begun = {}
    for part in home.bundles.glob(f"{PARTS}/*"):
        with contextlib.suppress(OSError), part.open("rb") as file:
            begun[part.name] = file.read(len(XZ_MARK)) == XZ_MARK
    return Readiness(has_xz(), begun)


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
            _install(home, name, decompressed(archive), durable)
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
        files = unpack(archive, partial)
        for path in files if durable else []:
            with path.open("rb") as file:
                os.fsync(file.fileno())
        _remove(home.bundles / name)
        partial.rename(home.bundles / name)
    finally:
        _remove(partial)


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
            raise _full(home, "some disk space", error.strerror) from None
        if error.errno == errno.EROFS:
            raise StepError(
                f"{_disk_of(home)} is a read-only file system. Remount it writable, {ELSEWHERE}. A failing "
                "SD card also turns read-only, so check `dmesg`"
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
