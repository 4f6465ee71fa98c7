"""What a board can tell of itself. A measurement that cannot be taken is None, never a guess."""

from __future__ import annotations

from pathlib import Path
from typing import Callable

from agent_node.sensors.heat import Throttling, temperature
from agent_node.sensors.power import power
from agent_node.sensors.usage import Usage

__all__ = ["Sensors"]


class Sensors:
    def __init__(self, folder: Path, root: Path = Path("/")) -> None:
        """`folder` is on the disk whose free space matters."""
        usage = Usage(root, folder)
        self._readers: dict[str, Callable[[], float | None]] = {
            "cpu_percent": usage.cpu_percent,
            "memory_bytes": usage.memory,
            "agent_memory_bytes": usage.own_memory,
            "disk_free_bytes": usage.disk_free,
            "network_rx_bytes": usage.received,
            "network_tx_bytes": usage.sent,
            "temperature_c": lambda: temperature(root),
            "throttled": Throttling(root).read,
            "power_w": lambda: power(root),
        }
        self.read()  # so that the first measurements that count have a starting point

    def read(self) -> dict[str, float | None]:
        """It may block: a Pi's firmware is asked through a program."""
        return {name: _or_gap(reader) for name, reader in self._readers.items()}


def _or_gap(reader: Callable[[], float | None]) -> float | None:
    try:
        value = reader()
    except (OSError, ValueError, LookupError, TypeError):  # TypeError: a sysfs read that gave EAGAIN
        return None
    return None if value is None else float(value)
