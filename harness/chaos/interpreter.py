"""The `python:` of a node under chaos: it has a settable wall clock, and gives the agent a pulse."""

import shlex
import shutil
import subprocess
from pathlib import Path

CLOCK_FILE = "/run/clock-offset"
_HERE = Path(__file__).parent


def build_clock_hook(path: Path) -> None:
    """Namespaces share the host's wall clock, so it is stepped only for the programs that preload this."""
    options = ["-shared", "-fPIC", f'-DCLOCK_FILE="{CLOCK_FILE}"']
    subprocess.run(["cc", *options, "-o", path, _HERE / "stepped_clock.c"], check=True)


def write_interpreter(folder: Path) -> Path:
    hooks, path = folder / "hooks", folder / "python"
    hooks.mkdir()
    build_clock_hook(hooks / "clock.so")
    shutil.copy(_HERE / "pulse.py", hooks / "sitecustomize.py")
    quoted = shlex.quote(str(hooks))
    path.write_text(f'#!/bin/sh\nLD_PRELOAD={quoted}/clock.so PYTHONPATH={quoted} exec python3 "$@"\n')
    path.chmod(0o755)
    return path
