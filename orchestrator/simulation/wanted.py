"""A row of a workload, as the simulators pass it from node to node."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agent_node.object_keys import object_key, split_key
from orchestrator.workloads.workload import Workload

_BLOCK = 64  # rows; reading one costs nearly as much
_KEPT_BLOCKS = 256


class Wanted(NamedTuple):
    row: int
    key: str
    size: int  # as a policy sees it
    fetched: int  # the bytes that a miss moves
    now: float
    file: str | None = None  # its first slice's key; None without details, when a copy serves for ever
    version: int = 0
    lifetime: float = math.inf
    marks: int = 0
    uncacheable: int = 0
    bypasses: bool = False
    fails: bool = False


def wanted_in(workload: Workload, rows: slice) -> Iterator[Wanted]:
    objects, numbers = workload.objects[rows], range(len(workload))[rows]
    keys, times = workload.keys(objects), workload.times[rows].tolist()
    if workload.details is None:
        sizes = workload.sizes[objects].tolist()
        return map(Wanted, numbers, keys, sizes, sizes, times)
    details = workload.details[rows]
    amounts = np.maximum(details.size, 1).tolist(), details.fetched.tolist()
    terms = (
        details.version,
        details.lifetime,
        details.marks,
        details.uncacheable,
        details.bypasses,
        details.failed,
    )
    return map(
        Wanted, numbers, keys, *amounts, times, map(_file_of, keys), *(each.tolist() for each in terms)
    )


def first_wanted(workload: Workload, key: str) -> Wanted:
    """The first row for this object that a cache could keep, or one made up if there is none."""
    assert workload.details
    number = workload.object_of(key)
    rows = np.flatnonzero(workload.objects == number)
    for row in rows[~workload.details[rows].bypasses][:1].tolist():
        return next(wanted_in(workload, slice(row, row + 1)))
    size = int(workload.sizes[number])
    return Wanted(0, key, size, size, 0.0, _file_of(key))


def _file_of(key: str) -> str:
    if "#" not in key:
        return key
    path, _, variant = split_key(key)
    return object_key(path, 0, variant)


class WantedRows:
    """For a reader that takes each node's rows nearly in order, though one node may run far ahead."""

    def __init__(self, workload: Workload) -> None:
        self._block = lru_cache(_KEPT_BLOCKS)(
            lambda number: list(wanted_in(workload, slice(number * _BLOCK, (number + 1) * _BLOCK)))
        )

    def __getitem__(self, row: int) -> Wanted:
        return self._block(row // _BLOCK)[row % _BLOCK]
