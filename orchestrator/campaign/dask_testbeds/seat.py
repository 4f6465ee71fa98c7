"""One worker's testbed, as the campaign sees it."""

import asyncio
import pickle
import secrets
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from orchestrator.campaign.dask_client import DROPPED, submit, workers_of
from orchestrator.campaign.dask_testbeds import on_worker
from orchestrator.campaign.dask_testbeds.messages import LOST, UNFIT, Brief
from orchestrator.campaign.dask_testbeds.on_worker import Identity
from orchestrator.campaign.workers import Task
from orchestrator.errors import RunError

_FETCH_SECONDS = 10


class Seat:
    def __init__(self, client: Any, address: str, identity: Identity, brief: Brief) -> None:
        self.address, self.name, self.host = address, identity.name, identity.host
        self.key = f"edgebed-testbed-{secrets.token_hex(8)}"
        self.task: Task | None = None  # the run under way
        self.nodes: list[dict[str, Any]] = []  # as the live view shows them
        self.facts: dict[str, Any] | None = None
        self._client = client
        self._claim = self._submit(on_worker.claim, pickle.dumps(brief), key=self.key)
        self.awaited = self._claim  # None while it is ready for a run

    def begin(self, task: Task) -> None:
        self.task, self.awaited = task, self._submit(on_worker.carry_out, pickle.dumps(task))

    def answer(self) -> tuple[str, Any] | None:
        """Once `awaited` is done. The claim has none."""
        from distributed import KilledWorker

        future, self.awaited = self.awaited, None
        try:
            return self._fetch(future)
        except KilledWorker:
            return LOST, None
        except CancelledError:
            raise RunError(DROPPED) from None
        except OSError as error:
            return UNFIT, f"it cannot start a process ({error})"

    def give_up(self) -> None:
        """The worker then takes the testbed down, as it does if this process dies."""
        self._client.cancel([self._claim, *filter(None, [self.awaited])])

    def until_down(self) -> Any:
        return self._submit(on_worker.release)

    def _fetch(self, future: Any) -> Any:
        """Dask would wait for a result that went with its worker until that worker came back."""
        seconds = _FETCH_SECONDS
        while self.address in workers_of(self._client):
            with suppress(asyncio.TimeoutError):
                return future.result(seconds)
            seconds *= 4
        return LOST, None

    def _submit(self, function: Any, *arguments: bytes, **options: Any) -> Any:
        # Among a task's arguments, Dask would take the key for a dependency.
        return submit(
            self._client, partial(function, self.key, *arguments), workers=[self.address], **options
        )


def unfitness(found: Identity | BaseException, code: str) -> str | None:
    """Why a worker that gave this answer to `identify` can have no testbed."""
    ours = version("edgebed")
    if isinstance(found, BaseException):
        return f"it lacks Edgebed, or has an older one ({found}). Install {ours} there, and start it again"
    if found.version != ours:
        return f"it has Edgebed {found.version}. Install {ours} there, and start it again"
    if found.code != code:
        return (
            f"its Edgebed {ours} has different code from this one. Install the same "
            "code there, and start it again"
        )
    return found.lack
