"""The `python:` of a node under chaos: it has a settable wall clock, and gives the agent a pulse."""

import shlex
import shutil
import subprocess
from pathlib import Path

CLOCK_FILE = "/run/clock-offset"
_HERE = Path(__file__).parent


def write_interpreter(folder: Path) -> Path:
    """Containers share the host's wall clock, so it is stepped for this Python and its children alone."""
    hooks, path = folder / "hooks", folder / "python"
    hooks.mkdir()
    options = ["-shared", "-fPIC", f'-DCLOCK_FILE="{CLOCK_FILE}"']
    subprocess.run(["cc", *options, "-o", hooks / "clock.so", _HERE / "stepped_clock.c"], check=True)
    shutil.copy(_HERE / "pulse.py", hooks / "sitecustomize.py")
    quoted = shlex.quote(str(hooks))
    path.write_text(f'#!/bin/sh\nLD_PRELOAD={quoted}/clock.so PYTHONPATH={quoted} exec python3 "$@"\n')
    path.chmod(0o755)
    return path
