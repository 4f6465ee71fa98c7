"""Keeps a node core and the files in step, and keeps a failing policy from failing requests."""

from __future__ import annotations

import random
import traceback
from collections import Counter
from time import monotonic
from typing import Any, Callable, Protocol

from agent_node.core import NodeCore
from agent_node.serving.download import Download
from agent_node.serving.holdings import Holdings
from agent_node.serving.parts import HeldPart
from agent_node.serving.rules.directives import LONGEST
from agent_node.settings import AgentSettings
from agent_node.store.arriving import Arriving
from agent_node.store.files import Store

MAX_DECISION_TIMES = 1024


class CacheObserver(Protocol):
    on_change: Callable[[str, bool], None]
    on_outbox: Callable[[], None]
    on_policy_error: Callable[[str], None]


class Cache:
    """Serves one core. Once `retire` is called, it touches neither that core nor the files."""

    def __init__(
        self,
        core: NodeCore,
        settings: AgentSettings,
        store: Store,
        observer: CacheObserver,
        counts: Counter[str],
        is_replaying: bool = False,
    ) -> None:
        self.core = core
        self.store = store
        # A workload's objects are whole, and do not change unless their origin or the inventory says so.
        self.is_replaying = is_replaying
        self.sliced: frozenset[str] = frozenset()  # the paths that a replay asks for in slices
        is_ageless = is_replaying and (settings.origin_is_ours or settings.ttl is None)
        self.ttl = LONGEST if is_ageless else settings.ttl
        self.holdings = Holdings(store, core.directory, self.drop, settings.slice_size, self.ttl)
        self.refreshing: set[str] = set()
        self.retired = False
        self.downloads: dict[tuple[str, bool], Download] = {}  # by key, and whether it is from the owner
        self.decision_times = Sample()
        self._observer = observer
        self._counts = counts
        # A policy's clock stands still between its turns. None once requests bring the workload's time.
        self._began: float | None = monotonic() - core.now
        core.on_change = self._changed

    def adopt_files(self) -> None:
        """A core that has served before learns here what other policies have made of the cache."""
        entries = self.store.entries
        for key, size in list(self.core.contents.items()):
            if key not in entries or (entries[key].size or 1) != size:
                self.call(self.core.evict, key)
        for key, entry in list(self.store.entries.items()):
            self.call(self.core.store, key, entry.size or 1)
            if not self.retired and key not in self.core.contents:
                self.store.remove(key)

    def retire(self) -> None:
        self.retired = True
        self.core.on_change = None

    def set_time(self, now: float | None) -> None:
        """Requests overlap, and may bring their times out of order; a policy's clock never goes back."""
        if now is None:
            if self._began is not None:
                self.core.now = monotonic() - self._began
        elif self._began is not None or now > self.core.now:
            self.core.now, self._began = now, None

    def call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Calls a method of the core. None if the policy failed."""
        if self.retired:
            return None
        try:
            result = method(*arguments)
        except Exception:
            self._counts["policy_errors"] += 1
            self._observer.on_policy_error(traceback.format_exc())
            return None
        if self.core.outbox:
            self._observer.on_outbox()
        return result

    def holds(self, part: HeldPart) -> bool:
        return self.store.entries.get(part.key) is part.entry

    def drop(self, key: str, counter: str) -> None:
        if key in self.store.entries and not self.retired:
            self._counts[counter] += 1
            self.store.remove(key)
            self.call(self.core.evict, key)

    def keep(self, key: str, arriving: Arriving | None) -> None:
        """After the core has decided: if it now counts `key` as held, make that true."""
        wanted = not self.retired and key in self.core.contents and key not in self.store.entries
        if wanted and not (arriving and arriving.commit()):
            self.call(self.core.evict, key)

    def _changed(self, key: str, held: bool) -> None:
        if not held:
            self.store.remove(key)
        self._observer.on_change(key, held)


class Sample:
    """An even sample of bounded size."""

    def __init__(self) -> None:
        self._values: list[float] = []
        self._seen = 0

    def add(self, value: float) -> None:
        self._seen += 1
        if self._seen <= MAX_DECISION_TIMES:
            self._values.append(value)
        elif (slot := int(random.random() * self._seen)) < MAX_DECISION_TIMES:
            self._values[slot] = value

    def take(self) -> list[float]:
        values, self._values, self._seen = self._values, [], 0
        return values
