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


class Lease(NamedTuple):
    testbed: str
    holder: str
    seconds: float  # left


def _folder() -> Path:
    return Path(os.environ.get("EDGEBED_LEASES", "/tmp/edgebed-leases"))


def _uptime() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def current() -> Lease | None:
    """The lease in force."""
    for path in sorted(_folder().glob("*.json")):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            lease = json.loads(path.read_text())
            left = lease["until"] - _uptime()
            if lease["boot"] == boot_id() and left > 0:
                return Lease(path.stem, str(lease["holder"]), left)
    return None


def take(testbed: str, holder: str, seconds: float) -> Lease | None:
    """Take or renew the lease unless another testbed has it. Returns the lease then in force."""
    with contextlib.suppress(FileExistsError):
        _folder().mkdir()
        _folder().chmod(0o1777)
    with folder_lock(_folder()):
        lease = current()
        if lease is None or lease.testbed == testbed:
            ours = {"format": 1, "holder": holder, "boot": boot_id(), "until": _uptime() + seconds}
            write_file(_folder() / f"{testbed}.json", json.dumps(ours), 0o644)
        return current()


def give_up(testbed: str) -> None:
    with contextlib.suppress(OSError):  # not there, or others' leases are in the folder
        (_folder() / f"{testbed}.json").unlink()
        _folder().rmdir()
