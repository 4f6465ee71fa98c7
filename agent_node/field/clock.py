"""Seconds since a campaign began, through sleep, restarts and reboots. The orchestrator keeps one too."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path


def uptime() -> float:
    """Unlike the wall clock it never steps, and unlike the monotonic one it goes on during a suspend."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


@lru_cache(maxsize=None)
def kernel() -> str:
    """Names this boot of the machine, and so the zero of its uptime."""
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


@dataclass
class CampaignClock:
    """Its fields are what must be stored."""

    kernel: str = ""
    offset: float = 0.0  # added to the uptime; after a reboot, as if that had taken no time
    is_sure: bool = False  # it was set in this boot
    wall_zero: float = 1e12  # when the campaign began, by this machine's wall clock
    noted: float = 0.0  # its last reading before it was stored

    def resume(self) -> None:
        """After it has been read from a file."""
        if self.kernel != kernel():
            self.kernel, self.offset, self.is_sure = kernel(), self.noted, False

    def set(self, offset: float) -> None:
        self.kernel, self.offset, self.is_sure = kernel(), offset, True
        self.note()

    def at_least(self) -> float:
        return uptime() + self.offset

    def now(self) -> float:
        """Only the wall clock can tell how long a machine was off, and a board's may be far out."""
        return self.at_least() if self.is_sure else max(self.at_least(), time.time() - self.wall_zero)

    def note(self) -> None:
        """Before it is stored."""
        self.noted = self.at_least()
        if self.is_sure:
            self.wall_zero = time.time() - self.noted
