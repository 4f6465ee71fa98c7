"""The agent's HTTP cache: decides, for each request, what serves it."""

from __future__ import annotations

import asyncio
import logging
from collections import Counter
from pathlib import Path
from time import perf_counter
from typing import Any, Callable, Optional

from agent_node.cluster import FAILED, LOCAL, ORIGIN
from agent_node.core import NodeCore
from agent_node.object_keys import path_of
from agent_node.served import ServedRecord
from agent_node.serving import rules
from agent_node.serving.cache import Cache
from agent_node.serving.download import Reader
from agent_node.serving.hits import send_hit
from agent_node.serving.http.connection import Connection, CutOff, Work
from agent_node.serving.http.messages import (
    CONTROL,
    HEALTH,
    PADDING,
    PROBE,
    Refusal,
    Request,
    bearer,
    json_response,
    key_of,
)
from agent_node.serving.http.server import Server
from agent_node.serving.misses import Misses, passing_selection, reassuring
from agent_node.serving.passing import Passing
from agent_node.serving.peers import PEER_PATIENCE
from agent_node.serving.protocol import NEIGHBOUR, OWNER, QUIET, ROLE, TIME, Provenance, read_time
from agent_node.serving.purging import PURGING_COUNTERS, Paths, Purging
from agent_node.serving.sources import Ask, Sources
from agent_node.settings import AgentSettings
from agent_node.store.entry import Entry
from agent_node.store.files import Store, Unverified

log = logging.getLogger(__name__)

COUNTERS = (
    "store_errors",
    "damaged_files",
    "expired_files",
    "stale_news",
    "peer_timeouts",
    "peer_errors",
    "peer_skips",
    "origin_errors",
    "policy_errors",
    *PURGING_COUNTERS,
)
# Key, size, outcome, via, seconds, shared, the client's address.
OnServed = Optional[Callable[[str, int, int, int, float, bool, str], None]]


class CacheService:
    def __init__(self, settings: AgentSettings, core: NodeCore) -> None:
        self.on_change: Callable[[str, bool], None] = lambda key, held: None
        self.on_outbox: Callable[[], None] = lambda: None
        self.on_served: OnServed = None
        self.on_policy_error: Callable[[str], None] = lambda text: log.error("the policy failed\n%s", text)
        self.health: Callable[[], dict[str, Any]] = dict
        self.asked_at = float("-inf")  # when the last request for an object came
        self._settings = settings
        self._credential = bearer(settings.token)
        self._counts = Counter(dict.fromkeys(COUNTERS, 0))
        origin = "" if settings.origin_is_ours else settings.origin_url
        self._store = Store(Path(settings.folder) / "cache", origin, self._counts)
        self._cache = Cache(core, self._store, self, self._counts)
        self._sources = Sources(settings, self._counts)
        self.peers = self._sources.peers
        self._misses = Misses(self._sources)
        self._purging = Purging(settings, self.peers, self._counts, self._forget)
        self._passing = Passing(
            settings, self._sources._origin, self._purging, self._record_passed, self._sources.origin_failed
        )
        self._verifying: dict[Entry, asyncio.Future[bool]] = {}
        self._server: Server | None = None

    @property
    def core(self) -> NodeCore:
        return self._cache.core

    async def start(self) -> None:
        # The port is taken first: a second agent on the same settings must not touch the first's files.
        self._server = Server(self._handle, self._settings.listen_host, self._settings.port, self._passing)
        self._store.load()
        self._cache.adopt_files()

    async def stop(self) -> None:
        if self._server:
            await self._server.close()
            self._server = None
        await self._misses.close()
        self._sources.close()

    def use(self, core: NodeCore, *, keep_files: bool, peer_patience: float = PEER_PATIENCE) -> None:
        """Serve with `core` from now on. `peer_patience` is the seconds that a silent peer is waited for."""
        self._cache.retire()
        self.peers.forgive()
        self.peers.patience = peer_patience
        if not keep_files:
            for key in list(self._store.entries):
                self._store.remove(key)
        self._cache = Cache(core, self._store, self, self._counts)
        self._cache.adopt_files()

    async def prefetch(self, key: str) -> tuple[int, int] | None:
        """Fetches and stores `key`. The source and size, or None if nothing was fetched."""
        try:
            valid = key_of(b"/" + key.encode()) == key and not key.startswith(CONTROL)
        except (Refusal, UnicodeError):
            valid = False
        if not valid or key in self.core.contents:
            return None
        return await self._misses.prefetch(self._cache, key)

    def counters(self) -> dict[str, int]:
        """Totals since the agent started."""
        return dict(self._counts)

    def take_decision_times(self) -> list[float]:
        return self._cache.decision_times.take()

    def _forget(self, paths: Paths) -> int:
        keys = [key for key in self._store.entries if paths(path_of(key))]
        for key in keys:
            self._store.remove(key)
            self._cache.call(self.core.evict, key)
        return len(keys)

    def _record_passed(self, record: ServedRecord) -> None:
        if self.on_served:
            self.on_served(record.key, record.size, record.outcome, ORIGIN, record.latency, False, "")

    def _handle(self, connection: Connection, request: Request, verified: float = 0.0) -> Work:
        """`verified` is when the request came, if it has waited for its file to be checked."""
        began = verified or perf_counter()
        key, headers, cache = key_of(request.target), request.headers, self._cache
        role = now = None
        if TIME in headers or ROLE in headers:
            role, now = self._read_trusted(request)
            if role:
                self._purging.refuse_if_withheld(key)
        entry = self._store.entries.get(key)
        if entry is None and key.startswith(CONTROL):
            return self._control(connection, request, key)
        self.asked_at = began
        if (b"authorization" in headers or b"cookie" in headers) and self._is_personal(request):
            return self._fetch(connection, request, cache, self._personal_ask(request, key), began)
        try:
            content = entry and cache.open(key, entry)
        except Unverified:
            assert entry
            if not verified:
                return self._verify_first(connection, request, key, entry, began)
            cache.drop(key, entry, "damaged_files")
            content = None
        cache.set_time(now)
        source = self._decide(cache, request, key, role, content is not None)
        if source != cache.core.index:
            ask = self._ask(request, key, source, now)
            return self._fetch(connection, request, cache, ask, began)
        assert entry and content
        whole, work = send_hit(connection, request, entry, content, role is not None)
        if not whole or role or not self.on_served:
            return work
        if work:
            return self._record_hit(work, connection, key, entry.size, began, self.on_served)
        self.on_served(key, entry.size, LOCAL, ORIGIN, perf_counter() - began, False, connection.address)
        return None

    def _decide(self, cache: Cache, request: Request, key: str, role: bytes | None, held: bool) -> int:
        """This node's index if its own file can serve the request, else whom to ask."""
        core = cache.core
        if role is not None and role != OWNER:
            if not held:
                raise Refusal(404, "this node does not hold that")
            if role == NEIGHBOUR:
                cache.call(core.serve_peer, key)
            return core.index
        if request.head_only:  # no request for the object, so no policy hears of it
            return core.index if held else core.prefetch_source(key)
        source = cache.call(core.lookup, key, role is not None)
        if source is None or source == core.index:
            return core.index if held else ORIGIN
        return source if role is None else ORIGIN

    def _read_trusted(self, request: Request) -> tuple[bytes | None, float | None]:
        request.require(self._credential)
        role, now = request.headers.get(ROLE), request.headers.get(TIME)
        if role not in (None, NEIGHBOUR, QUIET, OWNER):
            raise Refusal(400, "unknown X-Edgebed-Peer")
        return role, None if now is None else read_time(now)

    def _is_personal(self, request: Request) -> bool:
        """The testbed's own origin knows no users; any other may respond to each differently."""
        return not self._settings.origin_is_ours and not request.bears(self._credential)

    def _personal_ask(self, request: Request, key: str) -> Ask:
        lines = rules.pick_lines(request.headers, rules.NEGOTIATING + rules.PERSONAL)
        return passing_selection(Ask(key, ORIGIN, lines=lines, head_only=request.head_only), request)

    def _ask(self, request: Request, key: str, source: int, now: float | None) -> Ask:
        to_owner = source != ORIGIN and self.core.route == "hash"
        role = QUIET if request.head_only else OWNER if to_owner else NEIGHBOUR
        lines = rules.pick_lines(request.headers, rules.NEGOTIATING)
        return Ask(key, source, role, now, lines, False, request.head_only)

    def _control(self, connection: Connection, request: Request, key: str) -> Work:
        request.require(self._credential)
        if key == PROBE:
            connection.send(json_response(request, {"name": self._settings.name, **PADDING}))
            return None
        if key != HEALTH:
            raise Refusal(404, "no such endpoint")
        core, settings = self.core, self._settings
        own = {"name": settings.name, "release": settings.release, "used": core.used}
        own.update(capacity=core.capacity, objects=len(core.contents), member=core.index in core.members)
        own.update(counters=self.counters())
        connection.send(json_response(request, {**own, **self.health()}))
        return None

    def _fetch(self, connection: Connection, request: Request, cache: Cache, ask: Ask, began: float) -> Work:
        reader = self._misses.join(cache, ask)
        return self._record_miss(connection, request, cache, ask, reader, began, self.on_served)

    async def _record_miss(
        self,
        connection: Connection,
        request: Request,
        cache: Cache,
        ask: Ask,
        reader: Reader,
        began: float,
        on_served: OnServed,
    ) -> None:
        """`on_served` is that of the policy which decided. Another may have taken over by the end."""
        served = None
        try:
            served = await self._misses.respond(connection, request, cache, ask, reader)
        except (Refusal, CutOff):
            served = None if request.head_only else (0, Provenance(FAILED))
            raise
        finally:
            if served and on_served and ROLE not in request.headers:
                size, (outcome, via, shared) = served
                on_served(ask.key, size, outcome, via, perf_counter() - began, shared, connection.address)

    async def _record_hit(
        self, work: Work, connection: Connection, key: str, size: int, began: float, on_served: OnServed
    ) -> None:
        assert work and on_served
        await work
        on_served(key, size, LOCAL, ORIGIN, perf_counter() - began, False, connection.address)

    async def _verify_first(
        self, connection: Connection, request: Request, key: str, entry: Entry, began: float
    ) -> None:
        verifying = self._verifying.get(entry)
        if verifying is None:
            verifying = self._verifying[entry] = asyncio.get_running_loop().run_in_executor(
                None, entry.verify
            )
            verifying.add_done_callback(lambda _: self._verifying.pop(entry))
        await reassuring(connection, request, asyncio.shield(verifying))
        if work := self._handle(connection, request, began):
            await work
