"""Faults that no playbook event gives: a full disk, a clock step and damaged files, done to containers."""

import contextlib
import os
import shlex
import subprocess
import time
import urllib.error
import urllib.request
from concurrent.futures import Future, ThreadPoolExecutor
from email.utils import parsedate_to_datetime
from pathlib import Path

from orchestrator.provision.testbed import Testbed

CLOCK_FILE = "/run/clock-offset"
DATA = "~/.edgebed/*/data"


def python_with_a_settable_clock(folder: Path) -> Path:
    """Containers share the host's wall clock, so it is stepped for this Python alone."""
    library, path = folder / "stepped_clock.so", folder / "python"
    source = Path(__file__).with_name("stepped_clock.c")
    subprocess.run(
        ["cc", "-shared", "-fPIC", f'-DCLOCK_FILE="{CLOCK_FILE}"', "-o", library, source], check=True
    )
    path.write_text(f'#!/bin/sh\nLD_PRELOAD={shlex.quote(str(library))} exec python3 "$@"\n')
    path.chmod(0o755)
    return path


class BoardFaults:
    def __init__(self, testbed: Testbed) -> None:
        self.clock_steps_seen = 0
        self._testbed = testbed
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
        self._struck.append(self._pool.submit(action, name, seconds))

    def _fill(self, name: str, seconds: float) -> None:
        """Keeps filling, because each eviction frees a little."""
        self._shell(
            name,
            f"cd {DATA}; timeout {seconds:.1f} sh -c 'while :; do cat /dev/zero >>filler; sleep 0.05; done'; "
            "rm -f filler",
        )

    def _step(self, name: str, _seconds: float) -> None:
        hours = 7 if len(self._struck) % 2 else -5
        self._shell(name, f"echo {hours * 3600} >{CLOCK_FILE}.new && mv {CLOCK_FILE}.new {CLOCK_FILE}")
        time.sleep(2.5)
        self.clock_steps_seen += abs(self._clock_error(name)) > 3600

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
