"""Boards and a laptop on one switch, and a field campaign there, run only through the real command."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from emulation.linux.files import write_file
from harness.boards import CRON, PI, Board, Lab, Switch
from harness.chaos.interpreter import CLOCK_FILE, build_clock_hook
from harness.command import write_yaml
from harness.disks import small_disk
from harness.laptop import Laptop
from harness.machine import Machine, shell
from harness.requirements import require
from harness.waiting import wait_for

AGENT_PORT = 8470
CARD_SIZE, RESULT_DISK_SIZE = "192m", "512m"
PRELOAD = "LD_PRELOAD=/run/board/clock.so"


@contextmanager
def field_site(folder: Path, cache: Path) -> Iterator["Site"]:
    """`cache` is where the orchestrator keeps the libraries that it has packed."""
    require("sshd", "ssh", "unshare", "nsenter", "ip", "nft", "cc", "mosquitto", root=True)
    with ExitStack() as stack:
        yield Site(folder, cache, stack)


class Site:
    """Each machine has a disk that can be filled, and a wall clock that can be stepped."""

    def __init__(self, folder: Path, cache: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        self.switch = Switch()
        stack.callback(self.switch.remove)
        self.lab = Lab(folder / "lab", self.switch)
        self.boards = self.lab.boards
        self.disk = stack.enter_context(small_disk(folder / "disk", RESULT_DISK_SIZE))
        self.out, self.log = self.disk / "out", folder / "orchestrator.log"
        self.clock_hook = folder / "clock.so"
        build_clock_hook(self.clock_hook)
        environment = {"XDG_STATE_HOME": folder / "state", "XDG_CACHE_HOME": cache, "PIP_NO_INDEX": 1}
        self.laptop = Laptop(folder, self.switch, {**environment, "LD_PRELOAD": self.clock_hook})
        stack.callback(self.laptop.power_off)
        self.laptop.power_on()
        self.campaign: subprocess.Popen[str] | None = None
        self._started_at = 0.0

    def add_board(self, name: str, *, cron: bool = False, sshd: str = "") -> Board:
        folder = self.lab.folder / name
        folder.mkdir()
        shutil.copy(self.clock_hook, folder)
        if cron:
            require("cron", "crontab")
            (folder / "crontabs").mkdir()
            write_file(folder / "crontabs/pi", f"{PRELOAD}\n")
            os.chown(folder / "crontabs/pi", PI, PI)
        self._stack.enter_context(small_disk(folder / "home", CARD_SIZE))
        self._stack.callback(lambda: name in self.boards and self.boards[name].power_off())
        return self.lab.add(name, own_boots=True, sshd=f"SetEnv {PRELOAD}\n{sshd}", rc_local=CRON * cron)

    def addresses(self) -> dict[str, str]:
        return {name: f"{board.address}:{AGENT_PORT}" for name, board in self.boards.items()}

    def step_clock(self, machine: Machine, hours: int) -> None:
        """Its wall clock is wrong by so much until its next boot."""
        shell(f"echo {hours * 3600} >{CLOCK_FILE}.new; mv {CLOCK_FILE}.new {CLOCK_FILE}", *machine.entrance())

    def write_inventory(self, names: list[str], origin: dict[str, str], **node_keys: Any) -> None:
        nodes = {name: self.lab.node(name, **node_keys) for name in names}
        write_yaml(self.folder / "lab.yaml", {"nodes": nodes, "origin": origin})

    def write_playbook(self, policies: list[Any], **field: str) -> None:
        write_yaml(self.folder / "play.yaml", {"policies": policies, "field": field})

    def start(self) -> None:
        """Begins the campaign, or resumes it."""
        arguments = ["run", "lab.yaml", "play.yaml", "--out", self.out, "--no-report"]
        self._started_at = time.time()
        with self.log.open("a") as log:
            self.campaign = self.laptop.python("-m", "orchestrator", *arguments, stdout=log, stderr=log)

    def orchestrator(self) -> psutil.Process | None:
        """The process of `start`, while it runs."""
        if self.campaign and self.campaign.poll() is None:
            with suppress(psutil.NoSuchProcess):
                return next(iter(psutil.Process(self.campaign.pid).children()), None)
        return None

    def progress(self) -> dict[str, Any]:
        """Of the latest `start`, and not what an earlier one has left."""
        path = self.out / "progress.json"
        is_fresh = path.exists() and path.stat().st_mtime > self._started_at
        return json.loads(path.read_text()) if is_fresh else {}

    def await_recording(self) -> None:
        wait_for(lambda: self.progress().get("nodes") or self.campaign.poll() is not None, 240)
        assert self.campaign.poll() is None, self.log.read_text()

    def command(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        """Another command of the orchestrator, to its end. All that it says is in `stdout`."""
        process = self.laptop.python(
            "-m", "orchestrator", *map(str, arguments), stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        said, _ = process.communicate()
        return subprocess.CompletedProcess(arguments, process.returncode, said)

    def stop(self) -> None:
        stopped = self.command("stop", self.out, "--no-report")
        assert list(self.out.glob("runs/*/run.json")), stopped.stdout + self.log.read_text()[-3000:]
        self.campaign.wait()
