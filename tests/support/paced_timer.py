"""Keeps the timer that undoes a board's shaping in step with a test."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path

from harness.waiting import wait_for

_SLEEP = """\
#!/bin/sh
{sleep} "$1"
echo "$1" >>{folder}/slept
read -r go <{folder}/gate
"""


def timer_processes():
    commands = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            commands.append(path.read_text())
    return [command for command in commands if "timer" in command]


class PacedTimer:
    """Each `sleep` under `environment` is the real one, and then waits to be let on.

    The waits have no limit, since the guest's clock cannot measure one. The host's ends a guest that hangs.
    """

    def __init__(self, folder):
        self.environment = f"export PATH={folder}:$PATH; "
        self._log, self._gate = folder / "slept", folder / "gate"
        self._log.touch()
        os.mkfifo(self._gate)
        (folder / "sleep").write_text(_SLEEP.format(sleep=shutil.which("sleep"), folder=folder))
        (folder / "sleep").chmod(0o755)

    def await_first_sleep(self):
        wait_for(self._slept, math.inf)

    def run_for(self, seconds):
        """Returns the seconds that it slept, which are fewer if it ended."""
        start = self._slept()
        while self._slept() < start + seconds and timer_processes():
            self._let_on()
        return self._slept() - start

    def _let_on(self):
        before = self._slept()
        self._gate.write_text("\n")
        wait_for(lambda: self._slept() > before or not timer_processes(), math.inf)

    def _slept(self):
        return sum(map(float, self._log.read_text().split()))
