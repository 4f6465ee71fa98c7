"""Keeps a node core and the files in step, and keeps a failing policy from failing requests."""

from __future__ import annotations

import random
import traceback
from collections import Counter
from time import monotonic, perf_counter
from typing import Any, Callable, Protocol

from agent_node.cluster import ORIGIN
from agent_node.core import NodeCore
from agent_node.serving.download import Download
from agent_node.serving.protocol import OWNER
from agent_node.serving.sources import Ask, Reply
from agent_node.store.entry import Entry
from agent_node.store.files import ArrivingFile, Damaged, OpenFile, Store

MAX_DECISION_TIMES = 1024


class CacheObserver(Protocol):
    on_change: Callable[[str, bool], None]
    on_outbox: Callable[[], None]
    on_policy_error: Callable[[str], None]


class Cache:
    """Serves one core. Once `retire` is called, it touches neither that core nor the files."""

    def __init__(self, core: NodeCore, store: Store, observer: CacheObserver, counts: Counter[str]) -> None:
        self.core = core
        self.store = store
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
            if key not in entries or entries[key].size != size:
                self.call(self.core.evict, key)
        for key, entry in list(self.store.entries.items()):
            self.call(self.core.store, key, entry.size)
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

    def open(self, key: str, entry: Entry) -> bytes | OpenFile | None:
        """As `Store.open`, but an object that is stale or damaged is dropped, and gives None."""
        if entry.expiry is not None and entry.expiry.passed():
            self.drop(key, entry, "expired_files")
            return None
        try:
            return self.store.open(entry)
        except Damaged:
            self.drop(key, entry, "damaged_files")
            return None

    def drop(self, key: str, entry: Entry, counter: str) -> None:
        if self.store.entries.get(key) is entry:
            self._counts[counter] += 1
            self.store.remove(key)
            self.call(self.core.evict, key)

    def keep(self, key: str, arriving: ArrivingFile | None) -> None:
        """After the core has decided: if it now counts `key` as held, make that true."""
        wanted = not self.retired and key in self.core.contents and key not in self.store.entries
        if wanted and not (arriving and arriving.commit()):
            self.call(self.core.evict, key)

    def _changed(self, key: str, held: bool) -> None:
        if not held:
            self.store.remove(key)
        self._observer.on_change(key, held)


class PrefetchKeeper:
    """The keeper of a download that the core asked for."""

    def __init__(self, cache: Cache, ask: Ask) -> None:
        self._cache = cache
        self._ask = ask

    def begin(self, reply: Reply) -> ArrivingFile | None:
        cache = self._cache
        if cache.retired or not reply.storable or (reply.length or 0) > cache.core.capacity:
            return None
        return cache.store.begin(self._ask.key, reply.lines + b"\r\n", reply.expiry, cache.core.capacity)

    def complete(self, download: Download) -> None:
        if arriving := _sealed(download):
            self._cache.call(self._cache.core.store, self._ask.key, download.body.size)
            self._cache.keep(self._ask.key, arriving)


class MissKeeper(PrefetchKeeper):
    """The keeper of a download that a request asked for."""

    def begin(self, reply: Reply) -> ArrivingFile | None:
        return super().begin(reply) if self._may_admit(reply) else None

    def complete(self, download: Download) -> None:
        cache, core, reply = self._cache, self._cache.core, download.reply
        if not reply or not reply.storable or cache.retired:
            return
        key, size = self._ask.key, download.body.size
        # Only an object's owner may see it, even when this node had to go round a dead owner.
        source = self._ask.source if self._ask.role == OWNER else reply.provenance.via
        arriving = _sealed(download)
        cache.set_time(None)
        if arriving or size > core.capacity or not self._may_admit(reply):
            began = perf_counter()
            cache.call(core.fetched, key, size, source)
            cache.decision_times.add(perf_counter() - began)
            cache.keep(key, arriving)
        else:  # the disk refused it: count the miss, but evict nothing to make room
            cache.call(core.shared_fetch, key, size, source)
        for _ in range(download.riders):
            cache.call(core.shared_fetch, key, size, source)

    def _may_admit(self, reply: Reply) -> bool:
        exclusive = self._cache.core.route == "exclusive"
        return self._ask.role != OWNER and not (exclusive and reply.provenance.via != ORIGIN)


def _sealed(download: Download) -> ArrivingFile | None:
    """The download's file, if it is complete and may be kept."""
    arriving, reply = download.body.arriving, download.reply
    return arriving if arriving and reply and reply.storable and arriving.seal(download.body.crc) else None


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
