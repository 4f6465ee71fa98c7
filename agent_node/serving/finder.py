"""Finds one object for a request: a copy that is good, one that the origin confirms, or a download."""

from __future__ import annotations

import asyncio
from typing import Callable, NamedTuple

from agent_node.cluster import FROM_ORIGIN, ORIGIN
from agent_node.object_keys import split_key
from agent_node.served import REVALIDATED, STALE
from agent_node.serving.accounts import Accounts
from agent_node.serving.cache import Cache
from agent_node.serving.downloads import Downloads
from agent_node.serving.http.end_to_end import pick_lines
from agent_node.serving.http.messages import Refusal
from agent_node.serving.http.response import UpstreamTimeout
from agent_node.serving.http.selection import SELECTING
from agent_node.serving.parts import FetchedPart, HeldPart, Part
from agent_node.serving.protocol import CACHE_STATUS, NEIGHBOUR, OWNER, QUIET, Provenance
from agent_node.serving.reply import CUT, PASSED, SLICE, Ask
from agent_node.serving.rules.validation import condition_lines
from agent_node.serving.rules.variants import variant_of
from agent_node.serving.wanted import Wanted
from agent_node.store.entry import Entry
from agent_node.store.files import Unverified

_FAILED_LINES = Provenance(FROM_ORIGIN).lines() + CACHE_STATUS + b"fwd=miss\r\n"
_SELECTING = tuple(sorted(SELECTING))
_ERRORS = (500, 502, 503, 504)  # RFC 5861


class Place(NamedTuple):
    """Which of a URL's objects is meant."""

    form: int  # in which to ask a source for it
    number: int = 0
    variant: str | None = None  # None: as the request's headers select
    version: int = 0  # if it is known to be current, any copy of it is good, and no other is


class _Unsuited(Exception):
    """The download that a request joined was made for another. `variant` may still be shared."""

    def __init__(self, variant: str | None) -> None:
        self.variant = variant


class Finder:
    def __init__(self, current: Callable[[], Cache], downloads: Downloads, accounts: Accounts) -> None:
        self._current, self._downloads, self._accounts = current, downloads, accounts
        self._verifying: dict[Entry, asyncio.Future[bool]] = {}

    async def find(self, wanted: Wanted, place: Place) -> Part:
        is_alone, verified = wanted.wishes.reloads and not place.version, None
        while True:
            cache = self._current()
            key = cache.holdings.key_for(wanted.path, wanted.headers, place.number, place.variant)
            try:
                return await self._find(cache, wanted, key, place, is_alone)
            except Unverified:
                entry = cache.store.entries[key]
                if entry is verified:
                    cache.drop(key, "damaged_files")
                else:
                    await self._verify(verified := entry)
            except _Unsuited as unsuited:
                is_alone = unsuited.variant is None or place.variant is not None
                place = place if is_alone else place._replace(variant=unsuited.variant)

    async def passed(self, wanted: Wanted, holder: int = ORIGIN, key: str | None = None) -> FetchedPart:
        """With the client's own range and conditions. No cache keeps it, and no policy hears of it."""
        cache, source, role = self._current(), holder, QUIET
        if holder == ORIGIN and not wanted.role and cache.core.owner(wanted.path) != cache.core.index:
            source, role = cache.core.owner(wanted.path), OWNER
        conditions = pick_lines(wanted.headers, _SELECTING)
        ask = Ask(
            wanted, key or wanted.path, PASSED, cache.ttl, source, role, 0, wanted.head_only, None, conditions
        )
        return await self._fetch(cache, ask, True, b"request" if wanted.wishes.no_store else b"bypass")

    def discard(self, part: Part) -> None:
        part.leave()
        if part.own_download:
            self._accounts.write_off(part.own_download)

    async def _find(self, cache: Cache, wanted: Wanted, key: str, place: Place, is_alone: bool) -> Part:
        core, wishes = cache.core, wanted.wishes
        cache.set_time(wanted.now)
        is_ours = wanted.role is not None or wanted.head_only or core.owner(key) == core.index
        held = cache.holdings.open(key) if is_ours else None
        if held and place.version and held.terms.version != place.version:
            if wanted.only_if_held:
                raise _not_held()
            cache.holdings.drop_file(key)
            if not held.total and place.number:
                raise _Unsuited(None)  # the slice is another object
            held = None
        if held and held.terms.control.sharing < wanted.privacy:
            return await self._miss(cache, wanted, key, place, is_alone, bypassed=held)
        if held is None:
            return await self._miss(cache, wanted, key, place, is_alone)

        terms = held.terms
        if place.version:
            return _hit(cache, wanted, held)
        is_origin_silent = self._downloads.sources.is_origin_silent
        if wishes.accept(terms, max(terms.control.while_revalidating, terms.on_error * is_origin_silent)):
            if terms.overdue() >= 0:
                held.marks |= STALE
                if not wishes.only_if_cached:
                    self._downloads.refresh(cache, _revalidation(cache, wanted.as_get(), held, place))
            return _hit(cache, wanted, held)
        if terms.is_spent() and not wishes.on_error:
            cache.drop(key, "expired_files")
            return await self._miss(cache, wanted, key, place, is_alone)
        if wishes.only_if_cached:
            raise _not_cached()
        return await self._revalidate(cache, wanted, held, place, is_alone)

    async def _miss(
        self,
        cache: Cache,
        wanted: Wanted,
        key: str,
        place: Place,
        is_alone: bool,
        bypassed: HeldPart | None = None,
    ) -> FetchedPart:
        if wanted.only_if_held:
            raise _not_held()
        if wanted.wishes.only_if_cached:
            raise _not_cached()
        core, version, form = cache.core, place.version, place.form
        known = cache.holdings.sliced_file(key)
        if known and not version and wanted.wishes.accept(known):
            version = known.version
        if bypassed or self._downloads.sources.feeds.has(key, version, wanted.privacy):
            source = None
        elif wanted.head_only:  # no request for the object, so no policy hears of it
            source = core.prefetch_source(key)
        else:
            source = cache.call(core.lookup, key, wanted.role is not None)
        if source is None or source == core.index or wanted.role is not None:
            source = ORIGIN
        to_owner = source != ORIGIN and core.route == "hash"
        role = QUIET if wanted.head_only else OWNER if to_owner else NEIGHBOUR
        ask = Ask(wanted, key, form, cache.ttl, source, role, version, wanted.head_only, bypassed)
        is_varied = bool(split_key(key)[2]) and source == ORIGIN
        why = b"bypass" if bypassed else b"vary-miss" if is_varied else b"uri-miss"
        return await self._fetch(cache, ask, is_alone, why)

    async def _revalidate(
        self, cache: Cache, wanted: Wanted, held: HeldPart, place: Place, is_alone: bool
    ) -> Part:
        ask = _revalidation(cache, wanted, held, place)
        why = b"stale" if held.terms.overdue() >= 0 else b"request"
        try:
            part = await self._fetch(cache, ask, is_alone, why)
        except Refusal:
            if wanted.wishes.accept_on_error(held.terms):
                return _hit(cache, wanted, held, STALE, b"fwd=%b" % why)
            if wanted.only_if_held:
                raise _not_held() from None
            raise
        if part.reply.confirms(ask):
            self.discard(part)
            held.own_lines = part.own_lines
            return _hit(cache, wanted, held, REVALIDATED, part.cache_status)
        if part.status in _ERRORS and wanted.wishes.accept_on_error(held.terms):
            self.discard(part)
            return _hit(cache, wanted, held, STALE, part.cache_status)
        if wanted.only_if_held:
            self.discard(part)
            raise _not_held()
        return part

    async def _fetch(self, cache: Cache, ask: Ask, is_alone: bool, why: bytes) -> FetchedPart:
        reader = self._downloads.join(cache, ask, is_alone)
        download = reader.download
        own = download if download.ask is ask else None
        try:
            await download.headed()
            reply = download.reply
            if reply is None or download.error:
                status = 504 if isinstance(download.error, UpstreamTimeout) else 502
                raise Refusal(status, f"the origin failed: {download.error}", _FAILED_LINES)
            if own is None and not reply.suits(ask):
                is_shared = reply.storable and not reply.is_variant_for(ask.wanted)
                raise _Unsuited(variant_of(reply.terms.vary, ask.wanted.headers) if is_shared else None)
        except BaseException:
            reader.leave()
            if own:
                self._accounts.write_off(own)
            raise
        return FetchedPart(reader, reply, own, why)

    async def _verify(self, entry: Entry) -> None:
        if entry not in self._verifying:
            self._verifying[entry] = asyncio.get_running_loop().run_in_executor(None, entry.verify)
            self._verifying[entry].add_done_callback(lambda _: self._verifying.pop(entry))
        await asyncio.shield(self._verifying[entry])


def _hit(cache: Cache, wanted: Wanted, held: HeldPart, mark: int = 0, cache_status: bytes = b"") -> HeldPart:
    held.marks |= mark
    held.cache_status = cache_status or b"hit; ttl=%d" % -held.terms.overdue()
    if cache.holds(held) and not wanted.head_only:
        if wanted.role == NEIGHBOUR:
            cache.call(cache.core.serve_peer, held.key)
        elif wanted.role != QUIET:
            cache.call(cache.core.lookup, held.key, True)
    return held


def _revalidation(cache: Cache, wanted: Wanted, held: HeldPart, place: Place) -> Ask:
    """For a neighbour this node asks with HEAD: a new version is the neighbour's own to fetch."""
    conditions = condition_lines(held.lines) if held.terms.version else b""
    form = SLICE if held.total else CUT if place.form == SLICE and place.number else place.form
    head_only = wanted.head_only or wanted.only_if_held
    ask = Ask(wanted, held.key, form, cache.ttl, head_only=head_only, replaces=held, conditions=conditions)
    return ask._replace(has_fallback=wanted.wishes.accept_on_error(held.terms))


def _not_held() -> Refusal:
    return Refusal(404, "this node does not have that object in its cache")


def _not_cached() -> Refusal:
    return Refusal(504, "this node has no fresh copy, and the request said only-if-cached")
