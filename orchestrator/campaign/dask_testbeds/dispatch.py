"""Gives each Dask worker one live run at a time.

Dask's scheduler would give several to a worker with several threads, and knows nothing of which workers can
have a testbed. So each task is tied to a worker here, and the run of a lost worker is given out again.
"""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from orchestrator.campaign.dask_client import connect, wait_a_moment, workers_of
from orchestrator.campaign.dask_testbeds import messages, on_worker
from orchestrator.campaign.dask_testbeds.messages import Brief, Finished
from orchestrator.campaign.dask_testbeds.on_worker import Identity
from orchestrator.campaign.dask_testbeds.seat import Seat, unfitness
from orchestrator.campaign.inputs import digest_of_listing
from orchestrator.campaign.progress import Progress, title_of
from orchestrator.campaign.workers import Files, Task, tasks_for
from orchestrator.config.inventory import Inventory
from orchestrator.errors import InputError, RunError
from orchestrator.provision.parallel import by_cause
from orchestrator.provision.shell import COMMAND_LOG
from orchestrator.runs.run import Run

MOST_LOSSES = 3  # of one run
RESTART_SECONDS = 30  # in which a lost worker may be back
TAKE_DOWN_SECONDS = 120

KeepFacts = Callable[[dict[str, Any], tuple[str, str]], None]


def on_testbeds(
    runs: list[Run], address: str, inventory: Path, progress: Progress, keep_facts: KeepFacts
) -> Generator[tuple[Run, Files], None, None]:
    places = _places(runs[0].inventory, inventory)
    brief = Brief("", str(inventory), runs, places, COMMAND_LOG.isEnabledFor(logging.DEBUG))
    tasks = tasks_for(runs)
    first = next(tasks)  # a bad trace is refused before any worker deploys
    with connect(address) as client:
        dispatch = _Dispatch(client, brief, chain([first], tasks), progress, keep_facts)
        del first
        try:
            yield from dispatch.carry_out(address)
        except Exception:
            workers_of(client)  # says so, if the cause is that the scheduler has gone
            raise
        finally:
            dispatch.take_down()


def _places(inventory: Inventory, source: Path) -> dict[Path, str | None]:
    named = [path for node in inventory.nodes.values() for path in (node.root, node.wheels)]
    named.append(inventory.broker.ca_file if inventory.broker else None)
    places: dict[Path, str | None] = dict.fromkeys(filter(None, named))
    if folder := inventory.origin.folder:
        if not folder.is_dir():
            raise InputError(f"{source}: origin.folder: {folder} is not a folder. Check the path")
        places[folder] = digest_of_listing(folder)
    return places


class _Dispatch:
    def __init__(
        self, client: Any, brief: Brief, tasks: Iterator[Task], progress: Progress, keep_facts: KeepFacts
    ) -> None:
        self._client, self._brief, self._progress, self._keep_facts = client, brief, progress, keep_facts
        self._tasks, self._unbegun = tasks, len(brief.runs)
        self._again: deque[Task] = deque()
        self._losses: Counter[int] = Counter()
        self._patient_until = 0.0
        self._seats: dict[str, Seat] = {}  # by address
        self._all_seats: dict[str, Seat] = {}  # by key, with those that were given up
        self._unfit: dict[str, tuple[str, str]] = {}  # address -> its name, and the cause
        self._code = on_worker.code_digest()
        self._told: set[str] = set()
        self._news: deque[tuple[float, Any]] = deque()  # filled by Dask's thread
        client.subscribe_topic(messages.TOPIC, self._news.append)

    def carry_out(self, scheduler: str) -> Iterator[tuple[Run, Files]]:
        was_waiting = False
        while self._unbegun or any(seat.task for seat in self._seats.values()):
            present = workers_of(self._client)
            for seat in [seat for seat in self._seats.values() if seat.address not in present]:
                self._lose(seat, "left the cluster")
            self._admit(present)
            if not present and not was_waiting:
                self._progress.notice(f"waiting for a worker to join {scheduler}")
            was_waiting = not present
            for seat in self._seats.values():
                if self._unbegun and not seat.awaited:
                    self._begin(seat)
            wait_a_moment(self._client, [seat.awaited for seat in self._seats.values() if seat.awaited])
            self._hear_news()
            for seat in [seat for seat in self._seats.values() if seat.awaited and seat.awaited.done()]:
                if answer := seat.answer():
                    yield from self._take(seat, *answer)

    def take_down(self) -> None:
        """Waits for that, so that the next command finds the machines clear. Workers do it unasked too."""
        with suppress(Exception):  # without a scheduler, and Dask has no one error for that
            for seat in self._seats.values():
                seat.give_up()
            waits = {seat.until_down(): seat for seat in self._all_seats.values()}
            deadline = time.monotonic() + TAKE_DOWN_SECONDS
            while waits and time.monotonic() < deadline:
                present = workers_of(self._client)
                waits = {f: seat for f, seat in waits.items() if seat.address in present and not f.done()}
                if waits:
                    wait_a_moment(self._client, list(waits))
            self._seats.clear()
            self._hear_news()
            for seat in waits.values():
                self._progress.notice(
                    f"warning: worker {seat.name} has not yet said that its testbed is down"
                )

    def _admit(self, present: list[str]) -> None:
        """No more workers deploy than there are runs for."""
        self._unfit = {address: self._unfit[address] for address in present if address in self._unfit}
        for address in present:
            is_needed = self._unbegun > sum(not seat.task for seat in self._seats.values())
            if is_needed and address not in self._seats and address not in self._unfit:
                self._try(address)
        if present and len(self._unfit) == len(present) and time.monotonic() > self._patient_until:
            causes = dict(self._unfit.values())
            raise RunError(f"no Dask worker can run a testbed:\n{by_cause(causes)}")

    def _try(self, address: str) -> None:
        found = self._client.run(on_worker.identify, workers=[address], on_error="return")[address]
        if isinstance(found, OSError) and address not in workers_of(self._client):
            return
        name = found.name if isinstance(found, Identity) else address
        if cause := unfitness(found, self._code):
            self._leave_out(address, name, cause)
            return
        if any(seat.host == found.host for seat in self._seats.values()):
            self._tell_once(f"several testbeds share {found.host}, so they affect each other's latencies")
        seat = Seat(self._client, address, found, self._brief._replace(worker=name))
        self._seats[address] = self._all_seats[seat.key] = seat

    def _begin(self, seat: Seat) -> None:
        task = self._again.popleft() if self._again else next(self._tasks)
        self._unbegun -= 1
        seat.begin(task)
        self._progress.advance(task.run.number, 0.0)

    def _take(self, seat: Seat, kind: str, content: Any) -> Iterator[tuple[Run, Files]]:
        if kind == messages.DONE:
            yield self._finish(seat, content)
        elif kind == messages.UNFIT:
            self._vacate(seat)
            self._leave_out(seat.address, seat.name, content)
        elif kind == messages.LOST:
            self._lose(seat, "lost its testbed")
        elif kind == messages.MISTAKE:
            raise InputError(f"{content} (found by worker {seat.name})")
        else:
            raise RuntimeError(f"on worker {seat.name}:\n{content}")

    def _finish(self, seat: Seat, finished: Finished) -> tuple[Run, Files]:
        assert seat.task
        run, seat.task, seat.nodes = seat.task.run, None, []
        if finished.facts != seat.facts:
            seat.facts = finished.facts
            self._keep_facts(finished.facts, (seat.name, seat.host))
        if len(ways := {each.facts["shaping"] for each in self._all_seats.values() if each.facts}) > 1:
            self._tell_once(
                f"warning: the workers shape links differently ({', '.join(sorted(ways))}). "
                "Each run's `shaping` says how"
            )
        return run, finished.files

    def _lose(self, seat: Seat, how: str) -> None:
        self._patient_until = time.monotonic() + RESTART_SECONDS
        if run := self._vacate(seat):
            self._losses[run.number] += 1
            if self._losses[run.number] >= MOST_LOSSES:
                raise RunError(f"workers keep dying on {title_of(run)}. Give them more memory, and run again")
            self._progress.notice(f"warning: worker {seat.name} {how}, so {title_of(run)} starts over")

    def _vacate(self, seat: Seat) -> Run | None:
        """Returns its run, which is next in line again."""
        del self._seats[seat.address]
        seat.give_up()
        task, seat.task = seat.task, None
        if task is None:
            return None
        self._again.append(task)
        self._unbegun += 1
        self._progress.withdraw(task.run.number)
        return task.run

    def _leave_out(self, address: str, name: str, cause: str) -> None:
        self._unfit[address] = name, cause
        self._progress.notice(f"warning: worker {name} is left out: {cause}")

    def _hear_news(self) -> None:
        while self._news:
            key, kind, content = self._news.popleft()[1]
            if (seat := self._all_seats.get(key)) is None:  # another campaign's
                continue
            if kind == messages.NOTICE:
                prefix = "warning: " * content.startswith("warning: ")
                self._progress.notice(f"{prefix}worker {seat.name}: {content.removeprefix(prefix)}")
            elif kind == messages.COMMAND:
                COMMAND_LOG.debug("%s/%s", seat.name, content)
            elif seat.task and seat.task.run.number == content[0]:
                seat.nodes = [node | {"name": f"{seat.name}/{node['name']}"} for node in content[2]]
                nodes = [node for each in self._seats.values() for node in each.nodes]
                self._progress.advance(content[0], content[1], nodes)

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._progress.notice(text)
