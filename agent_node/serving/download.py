"""One fetch, which any number of clients read at their own pace."""

from __future__ import annotations

import asyncio
import logging
import time
from copy import copy
from typing import Callable, NamedTuple, Protocol
from zlib import crc32

from agent_node.cluster import FROM_ORIGIN, ORIGIN
from agent_node.serving.body import WINDOW, Body
from agent_node.serving.feeds import Feed
from agent_node.serving.http.response import Response, UpstreamError
from agent_node.serving.protocol import Provenance
from agent_node.serving.reply import PASSED, SLICE, WHOLE, Ask, Reply
from agent_node.serving.signals import Signal
from agent_node.serving.sources import Sources
from agent_node.store.arriving import Arriving

log = logging.getLogger(__name__)

# How long, in all, slow readers of a body that is not on disk may keep faster ones waiting.
HOLD_UP_SECONDS = 1.0


class Keeper(Protocol):
    """Decides what becomes of a download."""

    def begin(self, reply: Reply) -> Arriving | None: ...

    def complete(self, download: Download) -> None:
        """Called before any reader can send the last byte."""


class Launcher(Protocol):
    sources: Sources
    slice_size: int

    def launch(self, download: Download) -> asyncio.Task[None]:
        """Arranges for `run` to be awaited."""

    def start_unasked(self, ask: Ask, keeper: Keeper | None) -> Download: ...


class Traffic(NamedTuple):
    """The bytes of one source's response, by the links that they crossed."""

    via: int
    peer_bytes: int
    origin_bytes: int


class Reader:
    def __init__(self, download: Download) -> None:
        self.download = download  # replaced if this reader falls behind
        self.offset = 0
        download.readers.add(self)

    def move_to(self, offset: int) -> None:
        self.offset = offset
        self.download.readers_moved.send()

    def leave(self) -> None:
        self.download.readers.discard(self)
        self.download.readers_moved.send()


class _Abandoned(Exception):
    """Nobody wants the rest."""


class Download:
    def __init__(self, launcher: Launcher, ask: Ask, keeper: Keeper | None) -> None:
        self.ask = ask
        self.reply: Reply | None = None
        self.body = Body()
        self.complete = False
        self.error: UpstreamError | None = None
        self.keeper = keeper
        self.riders: list[Ask] = []  # requests that came after the first
        self.readers: set[Reader] = set()
        self.readers_moved = Signal()
        self._grew = Signal()
        self._launcher, self._sources = launcher, launcher.sources
        self._responses: list[tuple[Response | Feed, Provenance]] = []
        self._counted = 0  # bytes of the first of these that `take_traffic` has given
        self._at_end: list[Callable[[], None]] = []
        self._held_up = 0.0
        self._progressed_at = time.monotonic()
        self.task = launcher.launch(self)

    @property
    def joinable(self) -> bool:
        return self.keeper is not None and self.body.whole and not self.has_ended

    @property
    def has_ended(self) -> bool:
        return self.complete or self.error is not None

    def at_end(self, action: Callable[[], None]) -> None:
        if self.has_ended:
            action()
        else:
            self._at_end.append(action)

    def take_traffic(self) -> list[Traffic]:
        """What has come since the last call. The last is from the source that served."""
        traffic = []
        for response, (outcome, via, _) in self._responses:
            size, self._counted = response.received - self._counted, 0
            traffic.append(Traffic(via, 0 if via == ORIGIN else size, size if outcome == FROM_ORIGIN else 0))
        if self._responses:
            del self._responses[:-1]
            self._counted = self._responses[0][0].received
        return traffic

    def spoil(self) -> None:
        self.keeper = None
        if self.reply:
            self.reply.storable = False

    async def headed(self) -> None:
        """Until there is a reply or an error."""
        while not self.reply and not self.error:
            await self.changed()

    def changed(self) -> asyncio.Future[None]:
        return self._grew.next()

    async def run(self) -> None:
        try:
            if self.reply or not self.readers:  # it takes over slow readers, or its client has gone
                await self._make_room()
            if not await (self._from_feed() if self.ask.source == ORIGIN else self._from_peer()):
                await self._receive(*await self._sources.ask_origin(self._ask_for_the_rest()))
            if self.keeper:
                self.keeper.complete(self)
            self.complete = True
        except UpstreamError as error:
            self.error = error.with_traceback(None)  # its frames would keep the file open
            if self.reply or not self.ask.has_fallback:
                self._sources.origin_failed(error)
        except _Abandoned:
            pass
        except Exception:
            log.exception("fetching %r failed", self.ask.key)
        finally:
            if not self.complete and not self.error:
                self.error = UpstreamError("the fetch was abandoned")
            if self.body.arriving:
                self.body.arriving.discard()
            self._grew.send()
            while self._at_end:
                self._at_end.pop()()

    def _ask_for_the_rest(self) -> Ask:
        """Once a response has begun, another source must be asked for the same bytes."""
        ask, reply = self.ask, self.reply
        if reply is None:
            return ask
        if ask.form == PASSED:
            return ask._replace(source=ORIGIN)
        return ask._replace(
            source=ORIGIN, key=reply.key, form=SLICE if reply.total else WHOLE, conditions=b""
        )

    async def _from_feed(self) -> bool:
        """An origin may give up on a response that has waited. The slice is then asked for anew."""
        ask, feeds = self.ask, self._sources.feeds
        if ask.form != SLICE or not feeds.has(ask.key, ask.version, ask.wanted.privacy):
            return False
        feed = feeds.take(ask.key)
        try:
            await self._receive(feed, feed.reply)
        except UpstreamError:
            return False
        return True

    async def _from_peer(self) -> bool:
        try:
            received = await self._sources.ask_peer(self.ask)
            if received:
                await self._receive(*received)
            return received is not None
        except UpstreamError as error:
            self._sources.peers.failed(self.ask.source, error, time.monotonic() - self._progressed_at)
            return False

    async def _receive(self, response: Response | Feed, reply: Reply) -> None:
        self._responses.append((response, reply.provenance))
        try:
            if self.reply:
                chunk = await self._catch_up(response, reply, self.reply)
            else:
                chunk = b"" if reply.crc is None else await _first_part(response, reply)
                self.reply, self.body = reply, Body(self.keeper.begin(reply) if self.keeper else None)
            while not response.exhausted:
                if chunk:
                    self.body.append(chunk)
                if not response.has_come or self.body.size > WINDOW:
                    self._grew.send()
                    await self._make_room()
                    self._progressed_at = time.monotonic()
                chunk = await response.read()
            # Checked before readers can see the last part, so that a wrong body never looks whole.
            if self.reply.crc is not None and self.reply.crc != crc32(chunk, self.body.crc):
                raise UpstreamError("its bytes do not match their checksum")
            if chunk:
                self.body.append(chunk)
        finally:
            response.close()

    async def _catch_up(self, response: Response | Feed, reply: Reply, first: Reply) -> bytes:
        """Passes over what an earlier source sent, if it is the same, and returns the next part."""
        same = reply.is_same_object(first)
        left, crc, chunk = self.body.size, 0, b""
        while same and left and (chunk := await response.read()):
            seen, chunk = chunk[:left], chunk[left:]
            crc, left = crc32(seen, crc), left - len(seen)
        if not same or left or crc != self.body.crc:
            raise UpstreamError("the object changed while it was being sent")
        first.provenance = Provenance(FROM_ORIGIN)
        first.storable = first.storable and reply.storable
        return chunk

    async def _make_room(self) -> None:
        """Backpressure: a body that is not going to disk arrives no faster than it is taken."""
        body = self.body
        while True:
            if not self.readers and not self._is_worth_finishing():
                raise _Abandoned
            if body.trim(min([reader.offset for reader in self.readers], default=body.size)):
                return
            behind = [reader for reader in self.readers if reader.offset < body.size]
            if len(behind) == len(self.readers):
                await self._until_readers_move(None)
            elif self._held_up < HOLD_UP_SECONDS:
                began = time.monotonic()
                await self._until_readers_move(HOLD_UP_SECONDS - self._held_up)
                self._held_up += time.monotonic() - began
            else:
                self._split_off(behind)

    def _is_worth_finishing(self) -> bool:
        """A short body is, even if it is not kept: its source counts it as sent, and the link is kept."""
        reply = self.reply
        if reply is None:
            return False
        is_short = reply.length is not None and reply.length <= self._launcher.slice_size
        return is_short or (reply.storable and self.body.being_stored)

    async def _until_readers_move(self, seconds: float | None) -> None:
        timer = asyncio.get_running_loop().call_later(seconds, self.readers_moved.send) if seconds else None
        await self.readers_moved.next()
        if timer:
            timer.cancel()

    def _split_off(self, behind: list[Reader]) -> None:
        """Slow readers go on with a fetch of their own from the origin."""
        slower = self._launcher.start_unasked(self._ask_for_the_rest(), None)
        slower.reply, slower.body = copy(self.reply), self.body.twin()
        for reader in behind:
            self.readers.remove(reader)
            slower.readers.add(reader)
            reader.download = slower
        self._held_up = 0.0


async def _first_part(response: Response | Feed, reply: Reply) -> bytes:
    """A peer's small object is taken whole, so that if the peer fails no client has seen any of it."""
    data = b""
    if reply.length is not None and reply.length <= WINDOW:
        while not response.exhausted:
            data += await response.read()
        if crc32(data) != reply.crc:
            raise UpstreamError("its bytes do not match their checksum")
    return data
