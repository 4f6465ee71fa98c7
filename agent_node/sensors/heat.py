"""Temperature, and whether heat or a weak supply is slowing the board."""

from __future__ import annotations

from pathlib import Path

from agent_node.sensors.files import read_number, read_text
from agent_node.sensors.firmware import is_a_pi, vcgencmd

# The Pi's and JetPack 6's, JetPack 4's and 5's, and others'. A Nano's PMIC-Die zone always says 100 °C.
CPU_ZONES = ("cpu-thermal", "cpu-therm", "bcpu-therm", "cpu_thermal", "soc-thermal", "x86_pkg_temp")
_NOW, _SINCE_BOOT = 0xF, 0xF0000


def temperature(root: Path) -> float | None:
    zones, trouble = {}, None
    for zone in (root / "sys/class/thermal").glob("thermal_zone*"):
        try:
            zones[read_text(zone / "type").lower()] = zone
        except OSError as error:
            trouble = error
    chosen = next((zones[kind] / "temp" for kind in CPU_ZONES if kind in zones), None)
    if chosen is None:
        if trouble:  # that zone may be the CPU's
            raise trouble
        return None
    degrees = read_number(chosen) / 1000
    if not -60 < degrees < 150:  # a zone that is off says -256
        raise OSError(None, f"it says {degrees:g} °C", str(chosen))
    return degrees


class Throttling:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._history: int | None = None
        self._events: int | None = None

    def read(self) -> bool | None:
        """Whether it is throttled now, or has newly been since the last reading."""
        return self._of_a_pi() if is_a_pi(self._root) else self._of_a_jetson()

    def _of_a_pi(self) -> bool | None:
        answer = vcgencmd(self._root, "get_throttled")
        if answer is None:
            return None
        flags = int(answer.partition("=")[2], 16)
        before, self._history = self._history, flags & _SINCE_BOOT
        return bool(flags & _NOW or (before is not None and self._history & ~before))

    def _of_a_jetson(self) -> bool | None:
        """Over-current events, and cooling devices that lower the CPU's frequency."""
        counters = list((self._root / "sys/class/hwmon").glob("hwmon*/oc*_event_cnt"))
        limiters = [
            device
            for device in (self._root / "sys/class/thermal").glob("cooling_device*")
            if any(word in read_text(device / "type") for word in ("cpufreq", "cpu-balanced"))
        ]
        if not counters and not limiters:
            return None
        before, self._events = self._events, sum(map(read_number, counters))
        slowed = any(read_number(device / "cur_state") for device in limiters)
        return slowed or (before is not None and self._events > before)
