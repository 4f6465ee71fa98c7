"""Chooses the object with which a response begins, by what this node knows of the file so far."""

from __future__ import annotations

from typing import Callable

from agent_node.cluster import ORIGIN, PEER
from agent_node.object_keys import object_key, split_key
from agent_node.served import RANGE
from agent_node.serving import protocol
from agent_node.serving.cache import Cache
from agent_node.serving.finder import Finder, Place
from agent_node.serving.habits import Habits
from agent_node.serving.http.selection import SELECTING, byte_range
from agent_node.serving.parts import FetchedPart, Part
from agent_node.serving.reply import CUT, SLICE, WHOLE
from agent_node.serving.wanted import Wanted

# A range that starts further than this beyond what has arrived of a whole file is asked for by itself.
FAR_AHEAD = 4 * 1024 * 1024


class Opening:
    def __init__(self, current: Callable[[], Cache], finder: Finder, slice_size: int) -> None:
        self.habits = Habits()
        self._current, self._finder, self._slice_size = current, finder, slice_size

    async def for_peer(self, wanted: Wanted) -> Part:
        headers = wanted.headers
        if not wanted.only_if_held and (wanted.wishes.no_store or not SELECTING.isdisjoint(headers)):
            return await self._finder.passed(wanted)
        number, variant = protocol.read_number(headers, protocol.SLICE_NUMBER), None
        if wanted.only_if_held:
            variant = headers.get(protocol.VARIANT, b"").decode("latin-1")
        version = protocol.read_number(headers, protocol.VERSION) or 0
        return await self._finder.find(
            wanted, Place(WHOLE if number is None else SLICE, number or 0, variant, version)
        )

    async def for_client(self, wanted: Wanted) -> Part:
        path, headers, habits = wanted.path, wanted.headers, self.habits
        selects = not SELECTING.isdisjoint(headers)
        if wanted.wishes.no_store or (selects and (path, wanted.privacy) in habits.unkept):
            return await self._passed(wanted)
        if wanted.head_only:
            return await self._finder.find(wanted, Place(WHOLE))
        asked = byte_range(headers[b"range"]) if b"range" in headers else None
        place = await self._place_of(wanted, asked) if asked else Place(self.form_for(wanted))
        part = await self._finder.find(wanted, place)
        if isinstance(part, FetchedPart) and place.form == SLICE and part.status in (206, 416):
            self._finder.discard(part)
            if part.status == 416 and place.number:
                return await self._passed(wanted)
            habits.whole.add(path)
            if selects and (part.terms.uncacheable or part.total > self._current().core.capacity):
                habits.unkept.add((path, wanted.privacy))
                return await self._passed(wanted)
            place = Place(WHOLE)
            part = await self._finder.find(wanted, place)
        if not isinstance(part, FetchedPart) or part.status != 200:
            return part
        self._learn(wanted, place, part)
        if asked and place.form != SLICE and self._is_far_ahead(asked, part):
            self._finder.discard(part)
            outcome, via, _ = part.reply.provenance
            return await self._passed(wanted, via if outcome == PEER else ORIGIN, part.key)
        return part

    def form_for(self, wanted: Wanted) -> int:
        """For a whole file. An origin is not asked for a range without need: many would not compress it."""
        cache, path = self._current(), wanted.path
        if path in self.habits.whole:
            return WHOLE
        if path in cache.sliced or cache.core.directory.is_sliced(path):
            return SLICE
        if cache.is_replaying or (path, wanted.privacy) in self.habits.unkept:
            return WHOLE
        return SLICE if cache.core.route == "hash" else CUT  # each slice has its own owner

    async def _place_of(self, wanted: Wanted, asked: slice) -> Place:
        if wanted.path in self.habits.whole:
            return Place(WHOLE)
        cache, number = self._current(), max(asked.start, 0) // self._slice_size
        key = cache.holdings.key_for(wanted.path, wanted.headers, number)
        known, entry = cache.holdings.sliced_file(key), cache.store.entries.get(key)
        if known or entry:
            size = known.total if known else entry.shape.total if entry else 0
        elif asked.start >= 0 and not self._may_be_whole_nearby(cache, key):
            return Place(SLICE, number)
        else:
            probe = await self._finder.find(wanted.as_head(), Place(CUT))
            self._finder.discard(probe)
            if probe.status != 200:  # some origins refuse HEAD
                return Place(SLICE, number)
            if not probe.total and (probe.size or 0) > self._slice_size:
                return Place(WHOLE)
            size = probe.total
        return Place(SLICE, min(asked.indices(size)[0], max(size - 1, 0)) // self._slice_size)

    def _may_be_whole_nearby(self, cache: Cache, key: str) -> bool:
        (path, number, variant), core = split_key(key), cache.core
        if not number or core.directory.is_sliced(path):
            return False
        return bool(core.holders(object_key(path, 0, variant)))

    def _learn(self, wanted: Wanted, place: Place, part: FetchedPart) -> None:
        whole_size = 0 if part.total else part.size or 0
        if place.form == SLICE and whole_size > self._slice_size:
            self.habits.whole.add(wanted.path)
        if part.uncacheable or whole_size > max(self._current().core.capacity, self._slice_size):
            self.habits.unkept.add((wanted.path, wanted.privacy))
        else:
            self.habits.unkept.discard((wanted.path, wanted.privacy))

    def _is_far_ahead(self, asked: slice, part: FetchedPart) -> bool:
        if part.total or part.size is None:
            return False
        return asked.indices(part.size)[0] > part.reader.download.body.size + FAR_AHEAD

    async def _passed(self, wanted: Wanted, holder: int = ORIGIN, key: str | None = None) -> Part:
        part = await self._finder.passed(wanted, holder, key)
        can_be_sliced = part.terms.is_spliceable and wanted.path not in self.habits.whole
        if part.uncacheable == RANGE and (can_be_sliced or part.status == 304):  # it may be kept after all
            self.habits.unkept.discard((wanted.path, wanted.privacy))
        return part
