"""Faults that no playbook event gives: a full disk, a clock step and damaged files, done to containers."""

import contextlib
import itertools
import os
import subprocess
import time
import urllib.error
import urllib.request
from concurrent.futures import Future, ThreadPoolExecutor
from email.utils import parsedate_to_datetime
from pathlib import Path

from emulation.linux.process import wait_until
from harness.chaos.interpreter import CLOCK_FILE
from harness.chaos.stopwatch import Stopwatch
from orchestrator.provision.testbed import Testbed

DATA = "~/.edgebed/*/data"


class BoardFaults:
    def __init__(self, testbed: Testbed, stopwatch: Stopwatch) -> None:
        self.clock_steps_seen = 0
        self._testbed, self._stopwatch = testbed, stopwatch
        self._steps = itertools.cycle([7, -5, 3])  # hours
        self._pool = ThreadPoolExecutor(4)
        self._struck: list[Future[None]] = []

    def __enter__(self) -> "BoardFaults":
        """Gives each agent a small disk of its own, which can be filled without filling the host's."""
        for name in self._testbed.inventory.nodes:
            data = self._shell(name, f"echo {DATA}")
            mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "card", data]
            subprocess.run(
                ["nsenter", "--mount", "--pid", "--target", self._a_process_in(name), *mount], check=True
            )
            self._testbed.restart(name)
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()
        for fault in self._struck:
            fault.result()

    def strike(self, kind: str, name: str, seconds: float) -> None:
        action = {"full disk": self._fill, "clock step": self._step, "corrupt files": self._corrupt}[kind]

        def timed() -> None:
            with self._stopwatch.timing(kind, name):
                action(name, seconds)

        self._struck.append(self._pool.submit(timed))

    def network_namespace(self, name: str) -> str:
        return f"/proc/{self._a_process_in(name)}/ns/net"

    def _fill(self, name: str, seconds: float) -> None:
        """Keeps filling, because each eviction frees a little."""
        self._shell(
            name,
            f"cd {DATA}; timeout {seconds:.1f} sh -c 'while :; do cat /dev/zero >>filler; sleep 0.05; done'; "
            "rm -f filler",
        )

    def _step(self, name: str, _seconds: float) -> None:
        hours = next(self._steps)
        self._shell(name, f"echo {hours * 3600} >{CLOCK_FILE}.new && mv {CLOCK_FILE}.new {CLOCK_FILE}")
        if wait_until(lambda: round(self._clock_error(name) / 3600) == hours, 30):
            self.clock_steps_seen += 1

    def _corrupt(self, name: str, _seconds: float) -> None:
        overwrite = "printf rot | dd of={} bs=1 seek=500 conv=notrunc,nocreat status=none"
        self._shell(
            name, f"find {DATA}/cache/objects -type f | head -n 40 | xargs -I{{}} sh -c '{overwrite}'; true"
        )

    def _clock_error(self, name: str) -> float:
        """From the Date of a refusal, which no policy hears of."""
        try:
            urllib.request.urlopen(f"{self._testbed.url(name).rstrip('/')}/_edgebed/health", timeout=5)
        except urllib.error.HTTPError as refusal:
            return parsedate_to_datetime(refusal.headers["Date"]).timestamp() - time.time()
        except OSError:  # another fault has it down
            pass
        return 0.0

    def _a_process_in(self, name: str) -> str:
        namespace = self._shell(name, "readlink /proc/self/ns/pid")
        for pid in sorted(filter(str.isdecimal, os.listdir("/proc")), key=int):
            with contextlib.suppress(OSError):
                is_first = (
                    Path("/proc", pid, "status").read_text().split("NSpid:")[1].split("\n")[0].split()[-1]
                    == "1"
                )
                if is_first and os.readlink(f"/proc/{pid}/ns/pid") == namespace:
                    return pid
        raise LookupError(f"no process runs in {name}")

    def _shell(self, name: str, command: str) -> str:
        result = self._testbed.execute(name, command)
        if result.status:
            raise RuntimeError(f"{name}: {command}: {result.stderr}")
        return result.stdout.strip()
