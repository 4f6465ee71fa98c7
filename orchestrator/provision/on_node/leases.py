"""Who has this board. Every account can read the leases, and each writes only its own.

A lease runs on the board's uptime, because a board without a real-time clock steps by hours.
"""

from __future__ import annotations

import contextlib
import json
import os
import time
from pathlib import Path
from typing import NamedTuple

from emulation.linux.files import folder_lock, write_file
from emulation.linux.process import boot_id

from . import StepError


class Lease(NamedTuple):
    testbed: str
    holder: str
    seconds: float  # left


def _folders() -> list[Path]:
    """All are read. The second is in memory, and serves when /tmp is full or closed."""
    named = os.environ.get("EDGEBED_LEASES")
    return [Path(named)] if named else [Path("/tmp/edgebed-leases"), Path("/run/lock/edgebed-leases")]


def _uptime() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def current() -> Lease | None:
    """The lease in force."""
    for path in _files():
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            lease = json.loads(path.read_text())
            left = lease["until"] - _uptime()
            if lease["boot"] == boot_id() and left > 0:
                return Lease(path.stem, str(lease["holder"]), left)
    return None


def take(testbed: str, holder: str, seconds: float) -> Lease | None:
    """Take or renew the lease unless another testbed has it. Returns the lease then in force."""
    causes = []
    for folder in _folders():
        try:
            return _take_in(folder, testbed, holder, seconds)
        except OSError as error:
            causes.append(f"{folder} ({error.strerror})")
            with contextlib.suppress(OSError):
                folder.rmdir()
    raise StepError(
        f"its lease cannot be written to {' or '.join(causes)}. Free some disk space in "
        f"{_folders()[0].parent}, and check that every user may write there (mode 1777)"
    )


def give_up(testbed: str) -> None:
    for folder in _folders():
        with contextlib.suppress(OSError):  # others' leases are in the folder, or there is none
            (folder / f"{testbed}.json").unlink(missing_ok=True)
            folder.rmdir()


def _files() -> list[Path]:
    files = []
    for folder in _folders():
        with contextlib.suppress(OSError):
            files += sorted(folder.glob("*.json"))
    return files


def _take_in(folder: Path, testbed: str, holder: str, seconds: float) -> Lease | None:
    with contextlib.suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o1777)
    with folder_lock(folder):
        lease = current()
        if lease is None or lease.testbed == testbed:
            ours = {"format": 1, "holder": holder, "boot": boot_id(), "until": _uptime() + seconds}
            write_file(folder / f"{testbed}.json", json.dumps(ours), 0o644)
        return current()
