"""One writer at a time for a result folder. The kernel frees the lock however its holder ends."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from orchestrator.errors import InputError

LOCK = ".lock"
STOP = ".stop"  # asks the holder to end the campaign
_ATTEMPTS = 10  # `is_locked` holds the lock for an instant


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with (folder / LOCK).open("a+") as file:
        for _ in range(_ATTEMPTS):
            if _try(file.fileno(), fcntl.LOCK_EX):
                break
            time.sleep(0.02)
        else:
            file.seek(0)
            raise InputError(
                f"{folder}: process {file.read().strip()} is writing here. "
                f"Watch it with `orchestrator attach {folder}`, or choose another --out"
            )
        file.truncate(0)
        print(os.getpid(), file=file, flush=True)
        yield


def is_locked(folder: Path) -> bool:
    try:
        with (folder / LOCK).open() as file:
            return not _try(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def stop_is_asked(folder: Path) -> bool:
    return (folder / STOP).exists()


def _try(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
