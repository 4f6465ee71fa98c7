"""Says why a sensor cannot be read, and what to do about it."""

from __future__ import annotations

import os
import re
import shlex
from pathlib import Path

from agent_node.sensors.files import Unreadable

# One command opens all of a sensor's files, on each meter that the board has.
FILES_OF_A_SENSOR = {
    "/ina3221/": "/sys/bus/i2c/drivers/ina3221/*/hwmon/hwmon*",
    "/ina3221x/": "/sys/bus/i2c/drivers/ina3221x/*/iio*",
    "/oc[^/]*_event_cnt$": "/sys/class/hwmon/hwmon*/oc*_event_cnt",
    "/thermal_zone": "/sys/class/thermal/thermal_zone*",
    "/cooling_device": "/sys/class/thermal/cooling_device*",
}


def explain(error: Exception, root: Path) -> str:
    if isinstance(error, Unreadable):
        return str(error)
    if not (isinstance(error, OSError) and error.filename):
        return f"its output is not understood ({error!r}). Please report this, with the board's model"
    path = os.path.join("/", os.path.relpath(error.filename, root))
    if isinstance(error, PermissionError):
        known = (files for sign, files in FILES_OF_A_SENSOR.items() if re.search(sign, path))
        files = next(known, shlex.quote(path))
        return (
            f"only root may read {path}. Run `sudo chmod -R a+rX {files}` there. "
            "That lasts until it reboots; docs/sensors.md says how to keep it"
        )
    return f"{path} gives no reading ({error.strerror}). Look for the cause in `sudo dmesg` there, or reboot"
