"""Asks a Raspberry Pi's firmware."""

from __future__ import annotations

import os
import pwd
import subprocess
from contextlib import suppress
from pathlib import Path

from agent_node.sensors.files import Unreadable, read_text

# What the program says when it may not open /dev/vcio, and its forerunner of /dev/vchiq.
LOCKED_OUT = ("Can't open device file", "VCHI initialization failed")


def model(root: Path) -> str:
    with suppress(OSError):
        return read_text(root / "proc/device-tree/model")
    return ""


def is_a_pi(root: Path) -> bool:
    return _program(root) is not None or "Raspberry Pi" in model(root)


def vcgencmd(root: Path, question: str) -> str | None:
    """None if the firmware does not know the question."""
    program = _program(root)
    if program is None:
        raise Unreadable(
            "vcgencmd is not installed. Run `sudo apt-get install raspi-utils` there; "
            "on Ubuntu, and before bookworm, the package is libraspberrypi-bin"
        )
    try:
        done = subprocess.run([program, question], capture_output=True, errors="replace", timeout=2)
    except subprocess.TimeoutExpired:
        raise Unreadable("the firmware does not respond to vcgencmd. Reboot the board") from None
    said = (done.stdout + done.stderr).strip()
    if "Command not registered" in said:
        return None
    if any(sign in said for sign in LOCKED_OUT):
        raise Unreadable(
            f"vcgencmd may not reach the firmware. Run `sudo usermod -aG video {_user()}` there, and reboot"
        )
    if done.returncode or "error=" in said:
        last = said.splitlines()[-1] if said else f"status {done.returncode}"
        raise Unreadable(f"`vcgencmd {question}` fails ({last}). Update the board's firmware, and reboot")
    return done.stdout


def _program(root: Path) -> Path | None:
    places = [root / "usr/bin/vcgencmd", root / "opt/vc/bin/vcgencmd", root / "usr/local/bin/vcgencmd"]
    return next((place for place in places if os.path.exists(place)), None)


def _user() -> str:
    with suppress(KeyError):
        return pwd.getpwuid(os.geteuid()).pw_name
    return "$USER"
