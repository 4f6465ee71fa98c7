"""Watts, from a Jetson's INA3221 meters or the power chip of a Pi 5 and its like."""

from __future__ import annotations

import re
from pathlib import Path

from agent_node.sensors.files import entries, read_number, read_text
from agent_node.sensors.firmware import is_a_pi, model, vcgencmd

TOTALS = ("VDD_IN", "POM_5V_IN")
# No meter is wired to "NC". The other is part of VIN_SYS_5V0 on the AGX Orin, and would count twice.
LEFT_OUT = ("NC", "VDDQ_VDD2_1V8AO")
# Those from before the Pi 5. The firmware of any other, whatever its name, is asked.
PIS_WITHOUT_A_METER = r"Raspberry Pi (Model|Zero|Compute Module Rev|(Compute Module )?[234])"


def power(root: Path) -> float | None:
    rails = _jetpack_4_rails(root) or _hwmon_rails(root) or _pi_rails(root)
    total = next((rails[name] for name in TOTALS if name in rails), None)
    if total is not None or not rails:
        return total
    return sum(watts for name, watts in rails.items() if name not in LEFT_OUT)


def _jetpack_4_rails(root: Path) -> dict[str, float]:
    rails = {}
    for meter in (root / "sys/bus/i2c/drivers/ina3221x").glob("*/iio*"):
        for label in entries(meter, "rail_name_*"):
            channel = label.name.rpartition("_")[2]
            rails[read_text(label)] = read_number(meter / f"in_power{channel}_input") / 1000
    return rails


def _hwmon_rails(root: Path) -> dict[str, float]:
    rails = {}
    for meter in (root / "sys/bus/i2c/drivers/ina3221").glob("*/hwmon/hwmon*"):
        # Channels 1 to 3 are rails. The higher ones are shunt voltages and their sum.
        for label in entries(meter, "in[123]_label"):
            name, channel = read_text(label), label.name[2]
            if name not in LEFT_OUT:
                millivolts = read_number(meter / f"in{channel}_input")
                rails[name] = millivolts * read_number(meter / f"curr{channel}_input") / 1e6
    return rails


def _pi_rails(root: Path) -> dict[str, float]:
    if not is_a_pi(root) or re.match(PIS_WITHOUT_A_METER, model(root)):
        return {}
    readings = re.findall(r"(\w+)_([AV]) \w+\(\d+\)=([\d.]+)", vcgencmd(root, "pmic_read_adc") or "")
    volts = {name: float(value) for name, unit, value in readings if unit == "V"}
    return {name: float(value) * volts[name] for name, unit, value in readings if unit == "A"}
