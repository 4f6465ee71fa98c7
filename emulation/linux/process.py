"""Processes known by boot, id and start time, so that a reused id is never signalled."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import threading
import time
from typing import IO, Any, Callable, Iterator, NamedTuple, Sequence

BOOT_ID = "/proc/sys/kernel/random/boot_id"
STOP_SECONDS = 10.0
STATE, THREADS, STARTED = 0, 17, 19  # in /proc/PID/stat, after the name
# If its parent dies before saying go, the child reads an end of file and exits.
_GATE = ["/bin/sh", "-c", 'read -r go && exec "$@" </dev/null', "edgebed"]


def boot_id() -> str:
    with open(BOOT_ID) as file:
        return file.read().strip()


def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    deadline, pause = time.monotonic() + seconds, 0.001
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return True


class Process(NamedTuple):
    boot: str
    pid: int
    started: int  # in clock ticks since boot, which a step of the clock leaves alone

    @classmethod
    def of(cls, pid: int) -> Process:
        return cls(boot_id(), pid, int(_stat(pid)[STARTED]))

    def is_alive(self) -> bool:
        """A zombie is alive while any of its threads is: the last one holds its ports and namespaces."""
        try:
            stat = _stat(self.pid)
        except OSError:
            return False
        ended = stat[STATE] in "ZX" and int(stat[THREADS]) <= 1
        return not ended and (boot_id(), int(stat[STARTED])) == (self.boot, self.started)

    def stop(self, *, kill: bool = False) -> None:
        """End the process, and its group if it leads one. It may outlast this if the kernel holds it."""
        for number in [signal.SIGKILL] if kill else [signal.SIGTERM, signal.SIGKILL]:
            if not self.is_alive():
                return
            with contextlib.suppress(ProcessLookupError):
                os.kill(-self.pid if os.getpgid(self.pid) == self.pid else self.pid, number)
            wait_until(lambda: not self.is_alive(), STOP_SECONDS)


def start_detached(
    command: Sequence[str], log: IO[bytes], remember: Callable[[Process], object], **options: Any
) -> Process:
    """Start a process that outlives this one. It does nothing until `remember` has stored who it is."""
    with gated(command, log, **options) as process:
        remember(process)
    return process


@contextlib.contextmanager
def gated(command: Sequence[str], log: IO[bytes], **options: Any) -> Iterator[Process]:
    """The process runs its command only if the block ends well."""
    child = subprocess.Popen(
        [*_GATE, *command], stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True, **options
    )
    threading.Thread(target=child.wait, daemon=True).start()
    assert child.stdin
    with child.stdin as gate:
        yield Process.of(child.pid)
        gate.write(b"go\n")


def _stat(pid: int) -> list[str]:
    with open(f"/proc/{pid}/stat", errors="replace") as file:
        return file.read().rpartition(")")[2].split()
