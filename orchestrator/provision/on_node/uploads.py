"""Installs bundles beside those of the running release."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
from pathlib import Path

from . import StepError
from .home import Home

LAST_MEMBER = ".complete"  # tar cannot tell a stream that was cut between two files from a whole one


def receive(folder: str, name: str, durable: bool) -> None:
    """Unpack the tar stream on standard input as the bundle `name`."""
    home = Home(folder)
    partial = home.bundles / f".{name}"
    with home.locked():
        try:
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir(parents=True)
            files = _unpack(partial)
            for path in files if durable else []:
                with path.open("rb") as file:
                    os.fsync(file.fileno())
            shutil.rmtree(home.bundles / name, ignore_errors=True)
            partial.rename(home.bundles / name)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def _unpack(target: Path) -> list[Path]:
    import tarfile

    files = []
    cut_short = contextlib.suppress(tarfile.TarError)
    with cut_short, tarfile.open(fileobj=sys.stdin.buffer, mode="r|*", bufsize=2**16) as archive:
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
