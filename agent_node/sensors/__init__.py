"""What a board can tell of itself. A measurement that cannot be taken is None, never a guess."""

from __future__ import annotations

from pathlib import Path
from typing import Callable, Dict, Optional

from agent_node.sensors.heat import Throttling, temperature
from agent_node.sensors.power import power
from agent_node.sensors.remedies import explain
from agent_node.sensors.usage import Usage

__all__ = ["Sensors", "States", "sensor_warnings"]
States = Dict[str, Dict[str, Optional[str]]]
_TROUBLES = (OSError, ValueError, LookupError)


class Sensors:
    def __init__(self, folder: Path, root: Path = Path("/")) -> None:
        """`folder` is on the disk whose free space matters."""
        self._root = root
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

    def check(self) -> States:
        """Reads each sensor now. Its `state` is read, absent or unreadable; the last has a `problem`."""
        states: States = {}
        for name, reader in self._readers.items():
            try:
                states[name] = {"state": "absent" if reader() is None else "read", "problem": None}
            except FileNotFoundError:
                states[name] = {"state": "absent", "problem": None}
            except _TROUBLES as error:
                states[name] = {"state": "unreadable", "problem": explain(error, self._root)}
        return states


def sensor_warnings(states: States) -> list[str]:
    """One for each problem, which several sensors may share."""
    names: dict[str, list[str]] = {}
    for name, sensor in states.items():
        if sensor["problem"]:
            names.setdefault(sensor["problem"], []).append(name)
    return [f"results will lack {' and '.join(names[problem])}: {problem}" for problem in names]


def _or_gap(reader: Callable[[], float | None]) -> float | None:
    try:
        value = reader()
    except _TROUBLES:
        return None
    return None if value is None else float(value)
