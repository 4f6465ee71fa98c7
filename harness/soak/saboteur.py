"""Does a soak's faults to a site, from outside the product, and notes those that really struck."""

import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from harness.disks import kept_full
from harness.machine import Machine
from harness.processes import command_of, is_alive
from harness.soak.audit import KILL_WINDOW, POWER_CUT_WINDOW, Death
from harness.soak.clients import now
from harness.soak.faults import Fault
from harness.soak.site import Site
from harness.waiting import wait_for

TRAINER = "orchestrator.live.trainer_process"
RECOVERY_SECONDS = 240.0  # within which whatever was killed must be back
Finder = Callable[[], list[psutil.Process]]


class Strike(NamedTuple):
    fault: Fault
    began: float
    ended: float


class Saboteur:
    """Each fault is struck in a thread of its own. One whose victim is dead waits until that is back."""

    def __init__(self, site: Site) -> None:
        self.strikes: list[Strike] = []
        self.deaths: list[Death] = []
        self.quits: list[str] = []  # the last words of each orchestrator that ended by itself
        self.called_off = threading.Event()
        self._site, self._laptop = site, site.laptop
        # They keep a machine from rebooting, and the laptop from sleeping, while something is done there.
        self._stays_on = {machine: threading.RLock() for machine in [site.laptop, *site.boards.values()]}
        self._stays_awake = threading.RLock()
        self._partitions: Counter[str] = Counter()
        self._absences = 0  # faults that are keeping the orchestrator down

    def strike(self, fault: Fault) -> None:
        while True:
            with suppress(psutil.NoSuchProcess):  # its victim ended just before: wait for the next
                began = getattr(self, "_" + fault.kind.replace(" ", "_"))(fault)
                self.strikes.append(Strike(fault, began, now()))
                return

    def resume_if_it_quit(self) -> None:
        if self._stays_awake.acquire(blocking=False):
            if not self._absences and self._site.campaign.poll() is not None:
                self.quits.append(self._site.log.read_text().splitlines()[-1])
                self._site.start()
            self._stays_awake.release()

    # Each returns when it began to strike.

    def _kill_agent(self, fault: Fault) -> float:
        board = self._site.boards[fault.node]
        with self._found(board.agents, self._stays_on[board]) as agent:
            began = _end(agent, signal.SIGKILL)
            self.deaths.append(Death(fault.node, began, now(), KILL_WINDOW))
        return began

    def _kill_agent_twice(self, fault: Fault) -> float:
        """The second kill comes as the next agent starts, or soon after."""
        board, began = self._site.boards[fault.node], self._kill_agent(fault)
        with self._found(board.agents, self._stays_on[board]):
            pass
        time.sleep((fault.seconds - 1) / 4)
        self._kill_agent(fault)
        return began

    def _stop_agent(self, fault: Fault) -> float:
        board = self._site.boards[fault.node]
        with self._found(board.agents, self._stays_on[board]) as agent:
            return _end(agent, signal.SIGTERM)

    def _reboot_board(self, fault: Fault) -> float:
        board = self._site.boards[fault.node]
        with self._found(board.agents, self._stays_on[board]):
            began = now()
            board.power_off()
            self.deaths.append(Death(fault.node, began, now(), POWER_CUT_WINDOW))
            time.sleep(fault.seconds / 4)
            board.power_on()
        return began

    def _kill_broker(self, _: Fault) -> float:
        def brokers() -> list[psutil.Process]:
            return [each for each in self._laptop.processes("-c") if "mosquitto" in str(command_of(each)[:1])]

        with self._found(brokers, self._stays_awake) as broker:
            return _end(broker, signal.SIGKILL)

    def _kill_trainer(self, _: Fault) -> float:
        with self._found(lambda: self._laptop.processes(TRAINER), self._stays_awake) as trainer:
            return _end(trainer, signal.SIGKILL)

    def _kill_orchestrator(self, fault: Fault) -> float:
        with self._found(self._orchestrators, self._stays_awake) as orchestrator:
            began = _end(orchestrator, signal.SIGKILL)
            self._absences += 1
        self._resume_after(fault.seconds)
        return began

    def _reboot_orchestrator(self, fault: Fault) -> float:
        with self._stays_awake, self._stays_on[self._laptop]:
            self._absences += 1
            began = now()
            self._laptop.reboot()
        self._resume_after(fault.seconds)
        return began

    def _suspend_orchestrator(self, fault: Fault) -> float:
        with self._found(self._orchestrators, self._stays_awake):
            began = now()
            self._laptop.sleep()
            time.sleep(fault.seconds)
            self._laptop.wake()
        return began

    def _move_orchestrator(self, _: Fault) -> float:
        with self._stays_on[self._laptop]:
            self._laptop.move()
        return now()

    def _partition(self, fault: Fault) -> float:
        """From the orchestrator and the other boards. Clients and the origin still reach it."""
        board = self._site.boards[fault.node]
        with self._stays_on[board]:
            self._partitions[fault.node] += 1
            board.block(f"ip saddr != {self._site.switch.own_address}", "drop")
        began = now()
        time.sleep(fault.seconds)
        with self._stays_on[board]:
            self._partitions[fault.node] -= 1
            if not self._partitions[fault.node]:
                board.unblock()
        return began

    def _fill_node_disk(self, fault: Fault) -> float:
        return _fill(self._site.boards[fault.node].home.parent, fault.seconds)

    def _fill_result_disk(self, fault: Fault) -> float:
        return _fill(self._site.disk, fault.seconds)

    def _step_node_clock(self, fault: Fault) -> float:
        board = self._site.boards[fault.node]
        return self._step(board, board.agents, fault.hours)

    def _step_orchestrator_clock(self, fault: Fault) -> float:
        return self._step(self._laptop, self._orchestrators, fault.hours)

    def _step(self, machine: Machine, find: Finder, hours: int) -> float:
        with self._found(lambda: list(filter(_has_the_clock_hook, find())), self._stays_on[machine]):
            self._site.step_clock(machine, hours)
        return now()

    def _orchestrators(self) -> list[psutil.Process]:
        return list(filter(None, [self._site.orchestrator()]))

    def _resume_after(self, seconds: float) -> None:
        time.sleep(seconds)
        with self._stays_awake:
            self._absences -= 1
            if not self._absences:
                self._site.campaign.wait()
                self._site.start()

    @contextmanager
    def _found(self, find: Finder, lock: AbstractContextManager[bool]) -> Iterator[psutil.Process]:
        deadline = time.monotonic() + RECOVERY_SECONDS
        while time.monotonic() < deadline:
            with lock:
                if found := find():
                    yield found[0]
                    return
            if self.called_off.wait(0.1):
                break
        raise TimeoutError("its victim did not come back")


def _end(process: psutil.Process, by: signal.Signals) -> float:
    began = now()
    process.send_signal(by)
    wait_for(lambda: not is_alive(process))
    return began


def _fill(disk: Path, seconds: float) -> float:
    with kept_full(disk):
        began = now()
        time.sleep(seconds)
    return began


def _has_the_clock_hook(process: psutil.Process) -> bool:
    with suppress(OSError):
        return "/clock.so" in Path(f"/proc/{process.pid}/maps").read_text()
    return False
