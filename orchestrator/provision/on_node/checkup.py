"""Looks at a node's disk, clock and start at boot, for `orchestrator doctor`."""

from __future__ import annotations

import os
import shutil
import tempfile
import time
from typing import NamedTuple

from .autostart import Autostart
from .home import Home

BLOCK_BYTES, MOST_BLOCKS, WRITING_SECONDS = 2**20, 32, 3.0


class Disk(NamedTuple):
    write_rate: float  # bytes a second, until they are on the card
    read_rate: float
    free: int
    cached: int  # bytes that the agent's files take now


def disk(folder: str) -> Disk:
    home, block = Home(folder), os.urandom(BLOCK_BYTES)
    free = shutil.disk_usage(home.folder).free
    with tempfile.TemporaryFile(dir=home.folder, buffering=0) as file:
        began = time.monotonic()
        while file.tell() < MOST_BLOCKS * BLOCK_BYTES and time.monotonic() < began + WRITING_SECONDS:
            for _ in range(4):
                file.write(block)
            os.fsync(file.fileno())
        size, written = file.tell(), time.monotonic()
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        file.seek(0)
        while file.read(BLOCK_BYTES):
            pass
        read = time.monotonic()
    cached = sum(
        _size(os.path.join(at, name)) for at, _, names in os.walk(home.folder / "data") for name in names
    )
    return Disk(size / (written - began), size / (read - written), free, cached)


def clock() -> float:
    return time.time()


def why_no_start(folder: str) -> str | None:
    return Autostart(Home(folder)).lack()


def _size(path: str) -> int:
    try:
        return os.stat(path).st_size
    except FileNotFoundError:  # just evicted
        return 0
