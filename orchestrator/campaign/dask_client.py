"""The connection to a Dask scheduler, with its errors in plain words."""

import asyncio
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from orchestrator.campaign.progress import INTERVAL
from orchestrator.errors import InputError, RunError

CONNECT_SECONDS = 10
DROPPED = "the Dask scheduler dropped the campaign. Run the same command again to do the remaining runs"


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask needs Dask. Install it with: pip install 'edgebed[dask]'") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"'{address}' is not a Dask address ({error}). Write tcp://HOST:8786") from None
    except OSError:
        raise RunError(f"no Dask scheduler responds at {address}. Start one with `dask scheduler`") from None


def workers_of(client: Any) -> list[str]:
    """Their addresses."""
    try:
        return list(client.nthreads())
    except Exception as error:  # Dask has no one error for a scheduler that went away
        raise RunError(
            f"lost the Dask scheduler ({error}). Run the same command again to do the remaining runs"
        ) from None


def submit(client: Any, work: Callable[[], Any], **options: Any) -> Any:
    with warnings.catch_warnings():
        # Dask's remedy, scattering the workload, would lose it with the worker that held it.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(work, pure=False, **options)


def wait_a_moment(client: Any, futures: list[Any]) -> None:
    """Or until one of them is done."""
    from distributed import wait

    if not futures:
        time.sleep(INTERVAL)
        return
    with client.as_current(), suppress(asyncio.TimeoutError, CancelledError):
        wait(futures, INTERVAL, "FIRST_COMPLETED")
