"""A stand-in for a machine: a network, a process tree and mounts of its own."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil

from harness.processes import command_of, is_alive

NEW_BOOT_ID = """\
set -e
id=$(mktemp) && cat /proc/sys/kernel/random/uuid > $id && chmod 444 $id
mount --bind $id /proc/sys/kernel/random/boot_id && rm $id
"""


class Machine:
    """With `own_boots`, each boot has an id of its own, and monotonic clocks that start anew."""

    def __init__(self, own_boots):
        self._own_boots, self._machine = own_boots, None

    @property
    def is_on(self):
        return self._machine is not None and self._machine.poll() is None

    def power_on(self):
        raise NotImplementedError

    def power_off(self):
        if self.is_on:
            os.kill(self._init(), signal.SIGKILL)  # all its processes end with the first
            self._machine.wait()

    def reboot(self):
        self.power_off()
        self.power_on()

    def sudo(self, command):
        """Runs as root in the machine's network."""
        return shell(command, "nsenter", f"--target={self._machine.pid}", "--net")

    def entrance(self):
        """Goes before a command that is to run on the machine, as root."""
        clocks = ["--time"] if self._own_boots else []
        return ["nsenter", f"--target={self._init()}", "--net", "--pid", "--mount", *clocks]

    def processes(self, word=None):
        """As this machine sees them; with `word`, those that have it as an argument."""
        found = []
        with suppress(psutil.NoSuchProcess):
            for root in self._roots():
                found += psutil.Process(root).children(recursive=True)
        return [each for each in found if (word is None or word in command_of(each)) and is_alive(each)]

    def _roots(self):
        return [self._machine.pid] if self.is_on else []

    def _boot(self, script, argument, console):
        command = ["unshare", "--net", "--mount-proc", "--pid", "--kill-child"]
        if self._own_boots:
            up = int(time.monotonic()) - 1
            command += ["--time", f"--monotonic=-{up}", f"--boottime=-{up}"]
            script = NEW_BOOT_ID + script
        command += ["sh", "-c", script, "boot", argument]
        self._machine = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=console, stderr=console)

    def _init(self):
        pid = self._machine.pid
        return int(Path(f"/proc/{pid}/task/{pid}/children").read_text().split()[0])


def shell(command, *prefix):
    done = subprocess.run([*prefix, "sh", "-ec", command], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
