"""Finds the programs that this machine must have."""

import os
import shutil

from orchestrator.errors import RunError


def find_program(name: str, package: str) -> str:
    path = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"]))
    if path is None:
        raise RunError(f"{name} is not installed on this machine. Run: sudo apt-get install {package}")
    return path
