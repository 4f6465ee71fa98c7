"""What a workload's details say that a live replay cannot act out. A simulation honours all of it."""

from collections.abc import Iterator

import numpy as np

from agent_node.object_keys import split_key
from agent_node.served import METHOD, RELOAD, STALE
from orchestrator.workloads.details import PARTIAL
from orchestrator.workloads.workload import Workload

_REPLAYABLE_STATUSES = (200, PARTIAL, 304)


def replay_shortfalls(workload: Workload, resized: np.ndarray) -> list[str]:
    """Why the run is degraded. `resized` marks the rows whose file has another size at the origin."""
    reasons = []
    for rows, what in _unhonoured(workload, resized):
        if rows.any():
            count, first = len(np.unique(workload.first_rows[rows])), int(rows.argmax())
            reasons.append(
                f"a live replay cannot {what}, which affects {count:,} of the requests, the first at "
                f"{workload.times[first]:g} s. Use `orchestrator simulate`"
            )
    return reasons


def _unhonoured(workload: Workload, resized: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    details, objects = workload.details, workload.objects
    assert details
    cached, files = ~details.bypasses, workload.files[objects]
    heeds_copies = (details.uncacheable == 0) & ~details.failed  # HEAD too

    expiries = _least(objects, workload.times, cached) + _least(objects, details.lifetime, cached)
    expired = (workload.times >= expiries) & _is_repeat(objects) | (details.marks & STALE > 0)
    yield heeds_copies & expired, "let copies expire on the workload's clock"

    first_rows = _least(files, np.arange(len(files)), cached).clip(max=len(files) - 1).astype(int)
    yield cached & (details.version != details.version[first_rows]), "change a file's version"

    is_other_object = cached & (np.maximum(details.size, 1) != workload.sizes[objects])
    yield resized | is_other_object, "give a file a different size from the one it has at the origin"

    reloads = cached & (details.marks & RELOAD > 0) & ~details.continues & (details.version == 0)
    yield reloads, "refetch, on a reload, a file that had no validator"
    yield ~np.isin(details.status, _REPLAYABLE_STATUSES), "make the origin send errors or redirects"
    yield details.uncacheable == METHOD, "send methods other than GET and HEAD"

    if workload.names is not None:
        is_variant = np.array([bool(split_key(name)[2]) for name in workload.names])
        yield is_variant[objects], "ask for a variant, whose request headers a trace does not keep"


def _least(groups: np.ndarray, values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each row, the least value among the counted rows of its group; infinite if there are none."""
    least = np.full(groups.max() + 1, np.inf)
    np.minimum.at(least, groups[counted], values[counted])
    return least[groups]


def _is_repeat(objects: np.ndarray) -> np.ndarray:
    repeats = np.ones(len(objects), bool)
    repeats[np.unique(objects, return_index=True)[1]] = False
    return repeats
