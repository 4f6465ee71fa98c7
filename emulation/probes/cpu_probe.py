"""Measures a machine's processor and memory from inside. It stands alone and runs on Python 3.8."""

from __future__ import annotations

import json
import os
import sys
import time

SECONDS = 0.5
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _work() -> None:
    """What a cache in Python does: look up, reorder and drop keys."""
    held: dict[str, int] = {}
    for n in range(1000):
        key = str(n * 7919 % 331)
        held[key] = held.pop(key, 0) + 1
        if len(held) > 200:
            del held[next(iter(held))]


def speed() -> dict[str, float]:
    """Thousands of operations a second on one thread: sustained, and while nothing holds it up."""
    marks = [time.perf_counter()]
    while marks[-1] - marks[0] < SECONDS:
        _work()
        marks.append(time.perf_counter())
    rounds = sorted(marks[n] - marks[n - 1] for n in range(1, len(marks)))
    return {"speed": len(rounds) / sum(rounds), "core_speed": 1 / rounds[len(rounds) // 10]}


def _read(path: str) -> list[str]:
    try:
        with open(path) as file:
            return file.read().split()
    except OSError:
        return []


def memory() -> int:
    limits = [int(word) for path in _CGROUP_LIMITS for word in _read(path) if word.isdigit()]
    return min([*limits, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")])


def cores() -> float:
    """Those that it may use, or the share of them that its cgroup allows."""
    count = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    older = [*_read("/sys/fs/cgroup/cpu/cpu.cfs_quota_us"), *_read("/sys/fs/cgroup/cpu/cpu.cfs_period_us")]
    quota = _read("/sys/fs/cgroup/cpu.max") or older
    return min(count, int(quota[0]) / int(quota[1])) if quota and quota[0].isdigit() else count


if __name__ == "__main__":
    print(json.dumps({**speed(), "cores": cores(), "memory": memory()}))
