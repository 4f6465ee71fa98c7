"""One fetch, which any number of clients read at their own pace."""

from __future__ import annotations

import asyncio
import logging
import time
from copy import copy
from typing import Callable, Protocol
from zlib import crc32

from agent_node.cluster import FROM_ORIGIN, ORIGIN
from agent_node.serving.body import WINDOW, Body
from agent_node.serving.http.response import Response, UpstreamError
from agent_node.serving.protocol import Provenance
from agent_node.serving.sources import Ask, Reply, Sources
from agent_node.store.files import ArrivingFile

log = logging.getLogger(__name__)

# How long, in all, slow readers of a body that is not on disk may keep faster ones waiting.
HOLD_UP_SECONDS = 1.0


class Keeper(Protocol):
    """Decides what becomes of a download."""

    def begin(self, reply: Reply) -> ArrivingFile | None: ...

    def complete(self, download: Download) -> None:
        """Called before any reader can send the last byte."""


class Reader:
    def __init__(self, download: Download) -> None:
        self.download = download  # replaced if this reader falls behind
        self.offset = 0
        download.readers.add(self)

    def move_to(self, offset: int) -> None:
        self.offset = offset
        self.download.readers_moved.set()

    def leave(self) -> None:
        self.download.readers.discard(self)
        self.download.readers_moved.set()


class _Abandoned(Exception):
    """Nobody wants the rest."""


class Download:
    def __init__(
        self,
        sources: Sources,
        ask: Ask,
        keeper: Keeper | None,
        launch: Callable[[Download], asyncio.Task[None]],
    ) -> None:
        """`launch` arranges for `run` to be awaited."""
        self.ask = ask
        self.reply: Reply | None = None
        self.body = Body()
        self.complete = False
        self.error: UpstreamError | None = None
        self.riders = 0  # requests that came after the first
        self.readers: set[Reader] = set()
        self.readers_moved = asyncio.Event()
        self._grew = asyncio.Event()
        self._sources = sources
        self._keeper = keeper
        self._launch = launch
        self._held_up = 0.0
        self._progressed_at = time.monotonic()
        self.task = launch(self)

    @property
    def joinable(self) -> bool:
        reply = self.reply
        fresh = reply is None or (reply.shareable and not (reply.expiry and reply.expiry.passed()))
        return fresh and self.body.whole and not self.complete and self.error is None

    async def changed(self) -> None:
        self._grew.clear()
        await self._grew.wait()

    async def run(self) -> None:
        try:
            await self._make_room()
            if self.ask.source == ORIGIN or not await self._from_peer():
                await self._receive(*await self._sources.ask_origin(self.ask))
            if self._keeper:
                self._keeper.complete(self)
            self.complete = True
        except UpstreamError as error:
            self.error = error.with_traceback(None)  # its frames would keep the file open
            self._sources.origin_failed(error)
        except _Abandoned:
            pass
        except Exception:
            log.exception("fetching %r failed", self.ask.key)
        finally:
            if not self.complete and not self.error:
                self.error = UpstreamError("the fetch was given up")
            if self.body.arriving:
                self.body.arriving.discard()
            self._grew.set()

    async def _from_peer(self) -> bool:
        try:
            received = await self._sources.ask_peer(self.ask)
            if received:
                await self._receive(*received)
            return received is not None
        except UpstreamError as error:
            self._sources.peers.failed(self.ask.source, error, time.monotonic() - self._progressed_at)
            return False

    async def _receive(self, response: Response, reply: Reply) -> None:
        try:
            if self.reply:
                chunk = await self._catch_up(response, reply, self.reply)
            else:
                chunk = await _first_part(response, reply)
                self.reply, self.body = reply, Body(self._keeper.begin(reply) if self._keeper else None)
            while not response.exhausted:
                if chunk:
                    self.body.append(chunk)
                self._grew.set()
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

    async def _catch_up(self, response: Response, reply: Reply, first: Reply) -> bytes:
        """Passes over what an earlier source sent, if it is the same, and returns the next part."""
        same = (reply.status, reply.length, reply.etag) == (first.status, first.length, first.etag)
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
            if not self.readers and not body.being_stored:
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

    async def _until_readers_move(self, seconds: float | None) -> None:
        self.readers_moved.clear()
        timer = asyncio.get_running_loop().call_later(seconds, self.readers_moved.set) if seconds else None
        await self.readers_moved.wait()
        if timer:
            timer.cancel()

    def _split_off(self, behind: list[Reader]) -> None:
        """Slow readers go on with a fetch of their own from the origin."""
        slower = Download(self._sources, self.ask._replace(source=ORIGIN), None, self._launch)
        slower.reply, slower.body = copy(self.reply), self.body.twin()
        for reader in behind:
            self.readers.remove(reader)
            slower.readers.add(reader)
            reader.download = slower
        self._held_up = 0.0


async def _first_part(response: Response, reply: Reply) -> bytes:
    """A peer's small object is taken whole, so that if the peer fails no client has seen any of it."""
    data = b""
    if reply.crc is not None and reply.length is not None and reply.length <= WINDOW:
        data = await response.read_all()
        if crc32(data) != reply.crc:
            raise UpstreamError("its bytes do not match their checksum")
    return data
