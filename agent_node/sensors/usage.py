"""CPU, memory, disk and network. In a container the first two are its own, not the host's."""

from __future__ import annotations

import os
import shutil
import time
from pathlib import Path


class Usage:
    def __init__(self, root: Path, folder: Path) -> None:
        self._proc, self._cgroup, self._folder = root / "proc", root / "sys/fs/cgroup", folder
        # The top of a machine's own tree has neither of these files; a container's has one.
        self._in_v2 = (self._cgroup / "cgroup.type").exists()
        self._in_v1 = (self._cgroup / "cpuacct/tasks").exists() and not (
            self._cgroup / "cpuacct/release_agent"
        ).exists()
        self._last_cpu: tuple[float, float] | None = None

    def cpu_percent(self) -> float | None:
        """Since the last call; 100 is one core."""
        before, self._last_cpu = self._last_cpu, (time.monotonic(), self._cpu_seconds())
        if before is None or self._last_cpu[0] <= before[0]:
            return None
        return 100 * (self._last_cpu[1] - before[1]) / (self._last_cpu[0] - before[0])

    def memory(self) -> int:
        """In use, without the page cache."""
        if self._in_v2:
            return _read_fields(self._cgroup / "memory.stat")["anon"]
        if self._in_v1:
            return _read_fields(self._cgroup / "memory/memory.stat")["total_rss"]
        meminfo = _read_fields(self._proc / "meminfo")
        return (meminfo["MemTotal:"] - meminfo["MemAvailable:"]) * 1024

    def own_memory(self) -> int:
        return int((self._proc / "self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")

    def disk_free(self) -> int:
        return shutil.disk_usage(self._folder).free

    def received(self) -> int:
        return self._network(0)

    def sent(self) -> int:
        return self._network(8)

    def _network(self, column: int) -> int:
        """Since boot, on every interface but loopback."""
        rows = [line.partition(":") for line in (self._proc / "net/dev").read_text().splitlines()[2:]]
        return sum(int(counts.split()[column]) for name, _, counts in rows if name.strip() != "lo")

    def _cpu_seconds(self) -> float:
        if self._in_v2:
            return _read_fields(self._cgroup / "cpu.stat")["usage_usec"] / 1e6
        if self._in_v1:
            return int((self._cgroup / "cpuacct/cpuacct.usage").read_text()) / 1e9
        user, nice, system, _idle, _waiting, hard, soft = map(
            int, (self._proc / "stat").read_text().split()[1:8]
        )
        return (user + nice + system + hard + soft) / os.sysconf("SC_CLK_TCK")


def _read_fields(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}
