"""Whether a simulated node's copy may serve a request: versions, lifetimes, and what is never cached.

Both simulators reach the cores through this. Lifetimes pass on the workload's clock, whatever the pace.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent_node.cluster import ORIGIN
from agent_node.core import NodeCore
from agent_node.served import METHOD, RELOAD, REVALIDATED, STALE
from orchestrator.workloads.workload import Workload

_WHOLE = -1  # as a file's number: the workload has no details, so a copy serves for ever


class Wanted(NamedTuple):
    """A row of the workload."""

    key: str
    size: int  # as a policy sees it
    fetched: int  # the bytes that a miss moves
    now: float
    file: int = _WHOLE
    version: int = 0
    lifetime: float = math.inf
    marks: int = 0
    uncacheable: int = 0
    bypasses: bool = False
    fails: bool = False


def wanted_in(workload: Workload, rows: slice) -> Iterator[Wanted]:
    assert workload.details
    objects, details = workload.objects[rows], workload.details[rows]
    columns = (
        *(np.maximum(details.size, 1), details.fetched, workload.times[rows], workload.files[objects]),
        *(details.version, details.lifetime, details.marks, details.uncacheable),
        *(details.bypasses, details.failed),
    )
    return map(Wanted._make, zip(workload.keys(objects), *(c.tolist() for c in columns), strict=True))


def wanted_at(workload: Workload, row: int) -> Wanted:
    if workload.details:
        return next(wanted_in(workload, slice(row, row + 1)))
    objects = workload.objects[row : row + 1]
    size = int(workload.sizes[objects[0]])
    return Wanted(workload.keys(objects)[0], size, size, float(workload.times[row]))


class _File(NamedTuple):
    """What a node has fetched of one version of a file. Its core says which of that it still holds."""

    version: int
    expiries: dict[str, float]  # by key


class Copies:
    def __init__(self, nodes: int) -> None:
        self.rested = 0.0  # seconds that have passed for the copies, but not on the policies' clock
        self._files: list[dict[int, _File]] = [{} for _ in range(nodes)]
        self._index: _RowsByObject | None = None

    def lookup(self, core: NodeCore, wanted: Wanted, forwarded: bool) -> tuple[int, int]:
        """As `NodeCore.lookup`, and the marks that a hit adds."""
        if wanted.file == _WHOLE:
            return core.lookup(wanted.key, forwarded), 0
        owner = core.index if forwarded or wanted.uncacheable == METHOD else core.owner(wanted.key)
        if owner != core.index:
            return owner, 0
        if wanted.bypasses:
            return core.index if self.is_fresh(core, wanted) else ORIGIN, 0
        marks = self._vet(core, wanted)
        return core.lookup(wanted.key, forwarded), marks

    def serve_peer(self, core: NodeCore, wanted: Wanted) -> tuple[bool, int]:
        """As `NodeCore.serve_peer`, and the marks that a hit adds."""
        marks = 0 if wanted.file == _WHOLE or wanted.key not in core.contents else self._vet(core, wanted)
        return core.serve_peer(wanted.key), marks

    def fetched(self, core: NodeCore, wanted: Wanted, source: int) -> None:
        if wanted.bypasses:
            return
        if wanted.file != _WHOLE:
            self._note(core, wanted, source)
        core.fetched(wanted.key, wanted.size, source)

    def is_fresh(self, core: NodeCore, wanted: Wanted) -> bool:
        """Whether this node could respond without asking anyone."""
        if wanted.key not in core.contents or wanted.uncacheable:
            return False
        if wanted.file == _WHOLE:
            return True
        held = self._files[core.index][wanted.file]
        is_current = held.version == wanted.version and not wanted.marks & RELOAD
        return is_current and wanted.now + self.rested < held.expiries[wanted.key]

    def size_ahead(self, workload: Workload, row: int, key: str) -> int:
        return self._ahead(workload, row, key).fetched

    def take_ahead(self, core: NodeCore, workload: Workload, row: int, key: str, source: int) -> None:
        """A prefetch has arrived, and is about to be stored."""
        self._note(core, self._ahead(workload, row, key), source)

    def _vet(self, core: NodeCore, wanted: Wanted) -> int:
        """Evicts a copy that may not serve this row. For one that may, the marks that it adds."""
        if wanted.key not in core.contents or self.is_fresh(core, wanted):
            return 0
        if wanted.marks & STALE:
            return STALE
        held = self._current(core, wanted)
        if wanted.version and wanted.key in core.contents:
            held.expiries[wanted.key] = wanted.now + self.rested + wanted.lifetime
            return REVALIDATED
        core.evict(wanted.key)
        return 0

    def _current(self, core: NodeCore, wanted: Wanted) -> _File:
        """A node that sees another version of a file evicts every slice of the one that it had."""
        files = self._files[core.index]
        held = files.get(wanted.file)
        if held is None or held.version != wanted.version:
            for key in held.expiries if held else ():
                core.evict(key)
            held = files[wanted.file] = _File(wanted.version, {})
        return held

    def _note(self, core: NodeCore, wanted: Wanted, source: int) -> None:
        """A copy from a neighbour expires when the neighbour's does."""
        expiry = wanted.now + self.rested + wanted.lifetime
        theirs = None if source == ORIGIN else self._files[source].get(wanted.file)
        self._current(core, wanted).expiries[wanted.key] = (
            theirs.expiries.get(wanted.key, expiry) if theirs else expiry
        )

    def _ahead(self, workload: Workload, row: int, key: str) -> Wanted:
        """A prefetch gets the object as the last request for it did, or else as the first will."""
        if self._index is None or self._index.workload is not workload:
            self._index = _RowsByObject(workload)
        number, now = workload.object_of(key), float(workload.times[row])
        assert number is not None
        nearest = self._index.nearest(number, row)
        if nearest is None:
            size = int(workload.sizes[number])
            return Wanted(key, size, size, now, int(workload.files[number]))
        return wanted_at(workload, nearest)._replace(now=now)


class _RowsByObject:
    def __init__(self, workload: Workload) -> None:
        assert workload.details
        self.workload = workload
        rows = np.flatnonzero(~workload.details.bypasses)
        self._places = np.sort(workload.objects[rows].astype(np.int64) * len(workload) + rows)

    def nearest(self, number: int, row: int) -> int | None:
        count = len(self.workload)
        after = int(self._places.searchsorted(number * count + row, "right"))
        around = self._places[max(after - 1, 0) : after + 1].tolist()
        return next((place % count for place in around if place // count == number), None)
