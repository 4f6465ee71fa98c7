"""The age of a response, by a clock that never steps."""

from __future__ import annotations

import time
import uuid
from pathlib import Path

_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)  # the former counts suspended time too


def steady_time() -> float:
    return time.clock_gettime(_CLOCK)


def boot_id() -> bytes:
    """Readings of `steady_time` can be compared only while this stays the same."""
    try:
        return uuid.UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip()).bytes
    except (OSError, ValueError):
        return uuid.uuid4().bytes


class Expiry:
    __slots__ = ("born", "born_by_wall", "lifetime")

    def __init__(self, lifetime: float, born: float, born_by_wall: float | None = None) -> None:
        """`born` is a `steady_time`. `born_by_wall` is given only for a response from before this boot."""
        self.lifetime = lifetime
        self.born = born
        self.born_by_wall = born_by_wall

    def age(self) -> float:
        age = steady_time() - self.born
        if self.born_by_wall is None:
            return age
        by_wall = time.time() - self.born_by_wall
        # A wall clock that is earlier than the response cannot say how long the board was off.
        return max(age, by_wall) if by_wall >= 0 else self.lifetime
