"""Simulations on a Dask cluster. Its scheduler gives a lost worker's runs to another."""

import asyncio
import warnings
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from orchestrator.campaign.progress import INTERVAL, Progress, title_of
from orchestrator.campaign.workers import Files, Task, carry_out, tasks_for
from orchestrator.errors import InputError, RunError
from orchestrator.runs.run import Run

CONNECT_SECONDS = 10


class _Parcel:
    """Dask searches tuples and dataclasses for keys of its own, but passes any other object as it is."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def __call__(self) -> Files:
        return carry_out(self.task)


def on_dask(runs: list[Run], address: str, progress: Progress) -> Generator[tuple[Run, Files], None, None]:
    tasks = tasks_for(runs)
    running: dict[Any, Run] = {}
    with _connect(address) as client:
        from distributed import wait

        waiting = False
        while True:
            workers = _count_workers(client)
            if not workers and not waiting:
                progress.notice(f"waiting for a worker to join {address}")
            waiting = not workers
            # Workloads are large, so only enough are sent to keep each worker busy.
            while len(running) < max(2 * workers, 1) and (task := next(tasks, None)):
                running[_submit(client, task)] = task.run
            if not running:
                return
            for run in list(running.values())[:workers]:
                progress.advance(run.number, 0.0)
            with client.as_current(), suppress(asyncio.TimeoutError, CancelledError):
                wait(list(running), INTERVAL, "FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                run = running.pop(future)
                yield run, _result(future, run)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask. Install it with: pip install 'edgebed[dask]'") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"'{address}' is no Dask address ({error}). Write tcp://HOST:8786") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}. Start one with `dask scheduler`") from None


def _count_workers(client: Any) -> int:
    try:
        return len(client.nthreads())
    except Exception as error:  # Dask has no one error for a scheduler that went away
        raise RunError(f"lost the Dask scheduler ({error}). Run again to do what is missing") from None


def _submit(client: Any, task: Task) -> Any:
    with warnings.catch_warnings():
        # Dask's remedy, scattering the workload, would lose it with the worker that held it.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_Parcel(task), pure=False)


def _result(future: Any, run: Run) -> Files:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise RunError(
            f"workers keep dying on {title_of(run)}. Give them more memory, and run again"
        ) from None
    except CancelledError:
        raise RunError("the Dask scheduler dropped the campaign. Run again to do what is missing") from None
    except ImportError as error:
        raise RunError(f"a Dask worker lacks a package ({error}). Install Edgebed on every worker") from None
