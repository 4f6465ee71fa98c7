"""What becomes of a download: the copy that it renews or replaces, the policy's word, and its file."""

from __future__ import annotations

from time import perf_counter

from agent_node.cluster import ORIGIN
from agent_node.serving.cache import Cache
from agent_node.serving.download import Download
from agent_node.serving.protocol import OWNER
from agent_node.serving.reply import Ask, Reply
from agent_node.store.arriving import Arriving
from agent_node.store.entry import Shape


class PrefetchKeeper:
    """The keeper of a download that no request waits for."""

    def __init__(self, cache: Cache, ask: Ask) -> None:
        self._cache = cache
        self._ask = ask

    def begin(self, reply: Reply) -> Arriving | None:
        cache, ask = self._cache, self._ask
        if cache.retired:
            return None
        if ask.replaces and reply.confirms(ask):
            cache.holdings.renew(ask.replaces, reply, ask.wanted)
            reply.storable = False
            return None
        if ask.replaces and reply.outdates(ask) and cache.holds(ask.replaces):
            cache.holdings.drop_file(ask.replaces.key)
        reply.storable = reply.storable and not ask.head_only
        if reply.storable:
            cache.holdings.note(reply)
        elif ask.head_only or not reply.is_shared_in_passing:
            return None
        if (reply.length or 0) > cache.core.capacity or not self._may_admit(reply):
            return None
        shape = Shape(reply.status, reply.first, reply.total)
        return cache.store.begin(
            reply.key, reply.lines + b"\r\n", reply.terms.expiry, shape, reply.length, cache.core.capacity
        )

    def complete(self, download: Download) -> None:
        if download.reply and (arriving := self._sealed(download, download.reply)):
            self._cache.call(self._cache.core.store, download.reply.key, download.body.size or 1)
            self._cache.keep(download.reply.key, arriving)

    def _may_admit(self, reply: Reply) -> bool:
        return True

    def _sealed(self, download: Download, reply: Reply) -> Arriving | None:
        """The download's file, if it is complete and may be kept."""
        arriving = download.body.arriving
        if not arriving or not reply.storable or not self._cache.holdings.is_current(reply):
            return None
        arriving.entry.terms = reply.terms
        return arriving if arriving.seal(download.body.crc) else None


class MissKeeper(PrefetchKeeper):
    """The keeper of a download that a request asked for."""

    def complete(self, download: Download) -> None:
        cache, core, reply = self._cache, self._cache.core, download.reply
        if not reply or not reply.storable or cache.retired:
            return
        key, size = reply.key, download.body.size or 1
        # Only an object's owner may see it, even when this node had to go round a dead owner.
        source = self._ask.source if self._ask.role == OWNER else reply.provenance.via
        arriving = self._sealed(download, reply)
        cache.set_time(None)
        if arriving or size > core.capacity or not self._may_admit(reply):
            began = perf_counter()
            cache.call(core.fetched, key, size, source)
            cache.decision_times.add(perf_counter() - began)
            cache.keep(key, arriving)
        else:  # the disk refused it: count the miss, but evict nothing to make room
            cache.call(core.shared_fetch, key, size, source)
        for rider in download.riders:
            if reply.suits(rider):
                cache.call(core.shared_fetch, key, size, source)

    def _may_admit(self, reply: Reply) -> bool:
        exclusive = self._cache.core.route == "exclusive"
        return self._ask.role != OWNER and not (exclusive and reply.provenance.via != ORIGIN)
