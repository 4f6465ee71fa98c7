"""Whether a simulated node's copy may serve a request: versions, lifetimes, and what is never cached.

Both simulators reach the cores through this. Lifetimes pass on the workload's clock, whatever the pace.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from agent_node.cluster import ORIGIN
from agent_node.core import NodeCore
from agent_node.served import CONTINUES, HEAD, METHOD, RELOAD, REVALIDATED, STALE
from orchestrator.runs.run_log import Prefetch
from orchestrator.simulation.wanted import Wanted


@dataclass
class _File:
    """What a node has fetched of one version of a file. Its core says which of that it still holds."""

    version: int
    expiries: dict[str, float] = field(default_factory=dict)  # by key
    confirmed_until: float = -math.inf  # a validator vouches for all slices at once
    served_stale: dict[str, float] = field(default_factory=dict)  # by key: when

    def expiry(self, key: str) -> float:
        return self.confirmed_until if self.version else self.expiries.get(key, -math.inf)

    def renew(self, key: str, expiry: float) -> None:
        self.expiries[key], self.confirmed_until = expiry, max(self.confirmed_until, expiry)
        self.served_stale.pop(key, None)


class Copies:
    def __init__(self, nodes: int, charge: Callable[[Prefetch], None]) -> None:
        """`charge` is told of each refresh in the background."""
        self.charge = charge
        self.rested = 0.0  # seconds that have passed for the copies, but not on the policies' clock
        self.latest: dict[str, Wanted] = {}  # by key: a prefetch gets what the last request got
        self._files: list[dict[str | None, _File]] = [{} for _ in range(nodes)]

    def lookup(self, core: NodeCore, wanted: Wanted, forwarded: bool) -> tuple[int, int]:
        """As `NodeCore.lookup`, and the marks that a hit adds."""
        key = wanted.key
        if wanted.file is None:
            return core.lookup(key, forwarded), 0
        if wanted.marks & HEAD and not wanted.uncacheable:  # any node that holds a copy will do
            marks = self._vet(core, wanted)
            elsewhere = ORIGIN if forwarded else core.prefetch_source(key)
            return core.index if key in core.contents else elsewhere, marks
        if not forwarded and wanted.uncacheable != METHOD and core.owner(key) != core.index:
            return core.owner(key), 0
        if wanted.bypasses:
            return ORIGIN, 0
        self.latest[key] = wanted
        marks = self._vet(core, wanted)
        return core.lookup(key, True), marks

    def serve_peer(self, core: NodeCore, wanted: Wanted) -> tuple[bool, int]:
        """As `NodeCore.serve_peer`, and the marks that a hit adds."""
        if wanted.file is None or wanted.key not in core.contents:
            return core.serve_peer(wanted.key), 0
        if wanted.marks & CONTINUES and self._files[core.index][wanted.file].version != wanted.version:
            return False, 0  # it is asked for one version, and does not learn which is the newer
        marks = self._vet(core, wanted)
        return wanted.key in core.contents if wanted.bypasses else core.serve_peer(wanted.key), marks

    def fetched(self, core: NodeCore, wanted: Wanted, source: int) -> None:
        if wanted.bypasses:
            return
        if wanted.file is not None:
            self.note(core, wanted, source)
        core.fetched(wanted.key, wanted.size, source)

    def note(self, core: NodeCore, wanted: Wanted, source: int) -> None:
        """The object has arrived. A copy from a neighbour expires when the neighbour's does."""
        theirs = None if source == ORIGIN else self._files[source].get(wanted.file)
        expiry = theirs.expiry(wanted.key) if theirs else self._now(wanted) + wanted.lifetime
        self._current(core, wanted).renew(wanted.key, expiry)

    def is_fresh(self, core: NodeCore, wanted: Wanted) -> bool:
        """Whether this node could respond without asking anyone."""
        if wanted.key not in core.contents or wanted.uncacheable:
            return False
        if wanted.file is None:
            return True
        held = self._files[core.index][wanted.file]
        if held.version != wanted.version:
            return False
        if held.version and wanted.marks & CONTINUES:  # the response's first slice has settled that
            return True
        return not wanted.marks & RELOAD and self._now(wanted) < held.expiry(wanted.key)

    def _vet(self, core: NodeCore, wanted: Wanted) -> int:
        """Evicts a copy that may not serve this row. For one that may, the marks that it adds."""
        key = wanted.key
        if key not in core.contents:
            return 0
        if key in self._files[core.index][wanted.file].served_stale:
            self._finish_refresh(core, wanted)
        if key not in core.contents or self.is_fresh(core, wanted):
            return 0
        if wanted.marks & STALE:
            self._files[core.index][wanted.file].served_stale[key] = self._now(wanted)
            return STALE
        held = self._current(core, wanted)
        if wanted.version and key in core.contents:
            held.renew(key, self._now(wanted) + wanted.lifetime)
            return REVALIDATED
        core.evict(key)
        return 0

    def _finish_refresh(self, core: NodeCore, wanted: Wanted) -> None:
        """A node that serves a stale copy refreshes it behind. Only the next row tells what that fetched."""
        key, held = wanted.key, self._files[core.index][wanted.file]
        expiry, is_same = held.served_stale.pop(key) + wanted.lifetime, held.version == wanted.version
        is_due = self._now(wanted) >= expiry
        if wanted.marks & STALE and is_same and not is_due:  # the refresh failed, or is still under way
            return
        if not is_same and is_due and not wanted.marks & (STALE | REVALIDATED):  # it may have changed since
            return
        if not (is_same and held.version):
            core.evict(key)
            self.charge(Prefetch(wanted.row, core.index, ORIGIN, wanted.size))
        self._current(core, wanted).renew(key, expiry)
        core.store(key, wanted.size)

    def _current(self, core: NodeCore, wanted: Wanted) -> _File:
        """A node that sees another version of a file evicts every slice of the one that it had."""
        files = self._files[core.index]
        held = files.get(wanted.file)
        if held is None or held.version != wanted.version:
            for key in held.expiries if held else ():
                core.evict(key)
            held = files[wanted.file] = _File(wanted.version)
        return held

    def _now(self, wanted: Wanted) -> float:
        return wanted.now + self.rested
