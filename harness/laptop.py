"""The orchestrator's machine, on a switch with the boards. It can sleep, move and reboot without them."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from harness.boards import fresh_number
from harness.machine import Machine, shell

# The shell stays, to reap the daemons that lose their parent.
BOOT = """\
set -e
mount -t tmpfs -o mode=755 run /run
ip link set lo up
echo up
while :; do sleep 1000 & wait; done
"""
REPOSITORY = Path(__file__).parents[1]


class Laptop(Machine):
    def __init__(self, folder, switch, environment):
        """Commands run in `folder`, with these variables set."""
        super().__init__(own_boots=True)
        self.address = switch.lease()
        self._folder, self._switch, self._wire = folder, switch, f"laptop{fresh_number()}"
        self._environment = {"PYTHONPATH": REPOSITORY, "PYTHONUNBUFFERED": 1, **environment}
        self._logins = []

    def power_on(self):
        self._boot(BOOT, "", subprocess.PIPE)
        with self._machine.stdout as console, self._machine.stderr as errors:
            assert console.readline() == b"up\n", errors.read()
        shell(f"ip link add {self._wire} type veth peer eth0 netns {self._machine.pid}")
        shell(f"ip link set {self._wire} master {self._switch.name} up")
        self.sudo(f"ip address add {self.address}/24 dev eth0 && ip link set eth0 up")

    def power_off(self):
        if self.is_on:
            self.wake()  # a stopped nsenter would not reap its command, and the machine would wait for that
            shell(f"ip link delete {self._wire}")
        super().power_off()

    def move(self):
        """As when DHCP gives it another address."""
        old, self.address = self.address, self._switch.lease()
        self.sudo(f"ip address delete {old}/24 dev eth0 && ip address add {self.address}/24 dev eth0")

    def sleep(self):
        """Stops every process. Unlike in a real suspend, its monotonic clock and its kernel go on."""
        stopped = set()
        while awake := set(self.processes()) - stopped:
            for process in awake:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            stopped |= awake

    def wake(self):
        # nsenter stops when its command does, so it comes last.
        for process in [*self.processes(), *map(psutil.Process, self._roots())]:
            with suppress(psutil.NoSuchProcess):
                process.resume()

    def python(self, *arguments, **options):
        """Starts this interpreter there."""
        settings = [f"{name}={value}" for name, value in self._environment.items()]
        # A shell's background job would else hand down that it ignores Ctrl-C.
        env = ["env", "--default-signal=INT", f"--chdir={self._folder}", *settings]
        command = [*self.entrance(), *env, sys.executable, *arguments]
        self._logins.append(subprocess.Popen(command, stdin=subprocess.DEVNULL, text=True, **options))
        return self._logins[-1]

    def _roots(self):
        return [*super()._roots(), *(login.pid for login in self._logins if login.poll() is None)]
