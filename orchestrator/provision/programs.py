"""Finds the programs that this machine must have."""

import os
import re
import shutil
import subprocess
from functools import cache
from typing import NamedTuple

from orchestrator.errors import RunError


class _Oldest(NamedTuple):
    version: tuple[int, int]
    option: str  # makes the program print its version
    pattern: str
    remedy: str


_OLDEST = {
    # Earlier ones cannot read the password file.
    "mosquitto": _Oldest(
        (2, 0),
        "-h",
        r"mosquitto version (\d+)\.(\d+)",
        "Upgrade it (on Ubuntu 20.04, from ppa:mosquitto-dev/mosquitto-ppa), or name a `broker` of your own",
    ),
    # Earlier ones lack -G, ProxyJump or `StrictHostKeyChecking accept-new`.
    "ssh": _Oldest((7, 6), "-V", r"OpenSSH_(\d+)\.(\d+)", "Upgrade OpenSSH"),
}


def find_program(name: str, package: str) -> str:
    path = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]))
    if path is None:
        raise RunError(f"{name} is not installed on this machine. Run: sudo apt-get install {package}")
    if (version := version_of(name, path)) and version < (oldest := _OLDEST[name]).version:
        raise RunError(
            f"{path} is version {dotted(version)}, and Edgebed needs {dotted(oldest.version)} or later. "
            + oldest.remedy
        )
    return path


@cache
def version_of(name: str, path: str) -> tuple[int, int] | None:
    """None if any version will do, or if the program does not tell."""
    if name not in _OLDEST:
        return None
    command, pipe = [path, _OLDEST[name].option], subprocess.PIPE
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=subprocess.STDOUT)
    except OSError as error:
        raise RunError(f"{path} cannot be run: {error.strerror}. Install it again") from None
    found = re.search(_OLDEST[name].pattern, done.stdout.decode(errors="replace"))
    return (int(found[1]), int(found[2])) if found else None


def dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
