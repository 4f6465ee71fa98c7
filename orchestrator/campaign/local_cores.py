"""Simulations on this machine's cores.

Each worker has a pipe of its own, whose end tells of its death at any moment. ProcessPoolExecutor can miss
the death of its newest worker, and waits forever for one that was killed while sending its result.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from orchestrator.campaign.progress import INTERVAL, Progress
from orchestrator.campaign.workers import Files, Task, carry_out, tasks_for
from orchestrator.errors import EdgebedError, RunError
from orchestrator.runs.observer import Observer
from orchestrator.runs.run import Run
from orchestrator.runs.run_log import RunLog

_SPAWN = multiprocessing.get_context("spawn")
_SECONDS_TO_END = 10


def on_cores(runs: list[Run], jobs: int, progress: Progress) -> Generator[tuple[Run, Files], None, None]:
    tasks = tasks_for(runs)
    running: dict[_Worker, Run] = {}
    with _workers(min(jobs, len(runs))) as workers:
        upcoming = next(tasks, None)
        while upcoming or running:
            for worker in workers:
                if upcoming and worker not in running:
                    worker.begin(upcoming)
                    running[worker] = upcoming.run
                    upcoming = next(tasks, None)
            for worker, run in running.items():
                progress.advance(run.number, worker.share.value)
            ready = wait([worker.pipe for worker in running], INTERVAL)
            for worker in workers:
                if worker.pipe in ready:
                    yield running.pop(worker), worker.result()


class _Worker:
    def __init__(self, lifeline: Connection) -> None:
        self.share = _SPAWN.RawValue("d")  # how far its run has got
        self.pipe, far_end = _SPAWN.Pipe()
        self.process = _SPAWN.Process(target=_serve, args=(far_end, self.share, lifeline))
        with far_end:
            self.process.start()

    def begin(self, task: Task) -> None:
        self.share.value = 0
        with self._reporting_death():
            self.pipe.send(task)

    def result(self) -> Files:
        with self._reporting_death():
            outcome: Files | Exception = self.pipe.recv()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    @contextmanager
    def _reporting_death(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            self.process.join(_SECONDS_TO_END)
            raise RunError(_describe_death(self.process.exitcode)) from None


def _describe_death(exit_code: int | None) -> str:
    if exit_code == -signal.SIGKILL:
        return "a worker died, perhaps for lack of memory. Run again with fewer --jobs"
    if exit_code == 1:  # Python's own, for an error before the worker could reply
        return (
            "a worker died of the error above. Workers import your script again, "
            'so it must call simulate under `if __name__ == "__main__":`'
        )
    return f"a worker died with exit code {exit_code}. Run the same command again to continue"


@contextmanager
def _workers(count: int) -> Iterator[list[_Worker]]:
    lifeline, held = _SPAWN.Pipe(duplex=False)
    workers: list[_Worker] = []
    try:
        with lifeline, held:
            workers.extend(_Worker(lifeline) for _ in range(count))
            yield workers
            # Left to end by themselves, they flush what a policy printed.
            for worker in workers:
                worker.pipe.close()
            for worker in workers:
                worker.process.join(_SECONDS_TO_END)
    finally:
        for worker in workers:
            worker.process.kill()
            worker.process.join()
            worker.pipe.close()


class _ShareReporter(Observer):
    def __init__(self, share: Any) -> None:
        self._share = share

    def progress(self, log: RunLog, done: int) -> None:
        self._share.value = done / len(log.workload)


def _serve(pipe: Connection, share: Any, lifeline: Connection) -> None:
    """A worker's life. It ends as soon as the campaign closes the lifeline, which kill -9 does too."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_the_campaign() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=end_with_the_campaign, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(_attempt(pipe.recv(), share))


def _attempt(task: Task, share: Any) -> Files | Exception:
    try:
        return carry_out(task, _ShareReporter(share))
    except (EdgebedError, OSError) as error:
        return error
    except Exception:
        # A traceback does not survive pickling.
        return RuntimeError(f"in a worker:\n{traceback.format_exc()}")
