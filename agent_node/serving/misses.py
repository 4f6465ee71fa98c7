"""Serves a request that the files cannot, by starting a download or joining one."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from typing import Awaitable, TypeVar

from agent_node.cluster import FROM_ORIGIN, LOCAL, ORIGIN, PEER
from agent_node.serving import rules
from agent_node.serving.cache import Cache, MissKeeper, PrefetchKeeper
from agent_node.serving.download import Download, Reader
from agent_node.serving.http.connection import Connection
from agent_node.serving.http.messages import Refusal, Request
from agent_node.serving.http.response import UpstreamTimeout
from agent_node.serving.http.selection import SELECTING, Selection, response_head, select
from agent_node.serving.protocol import OWNER, QUIET, ROLE, Provenance, age_line
from agent_node.serving.relay import relay
from agent_node.serving.sources import Ask, Reply, Sources

# A range that starts further than this beyond what has arrived is asked for by itself.
FAR_AHEAD = 4 * 1024 * 1024
_HEARTBEAT_SECONDS = 1.0
_RODE = Provenance(LOCAL, shared=True)
_SELECTING = tuple(sorted(SELECTING))
T = TypeVar("T")


class Misses:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._running: set[asyncio.Task[None]] = set()

    def join(self, cache: Cache, ask: Ask) -> Reader:
        """Called in the same step as the lookup, so that no fetch can end unseen between the two."""
        if ask.personal or ask.head_only:
            return Reader(Download(self._sources, ask, None, self._launch))
        slot = ask.key, ask.role == OWNER
        download = cache.downloads.get(slot)
        if download and download.joinable:
            download.riders += 1
            return Reader(download)

        def forget(_: object) -> None:
            if cache.downloads.get(slot) is download:
                del cache.downloads[slot]

        download = cache.downloads[slot] = Download(self._sources, ask, MissKeeper(cache, ask), self._launch)
        download.task.add_done_callback(forget)
        return Reader(download)

    async def respond(
        self, connection: Connection, request: Request, cache: Cache, ask: Ask, reader: Reader
    ) -> tuple[int, Provenance] | None:
        """The size and provenance of the response, if it was a whole object."""
        try:
            rides = reader.download.ask is not ask
            reply = await reassuring(connection, request, _reply(reader.download))
            if rides and not reply.shareable:  # it was made for the first client alone
                reader.leave()
                rides, reader = (
                    False,
                    Reader(Download(self._sources, ask, MissKeeper(cache, ask), self._launch)),
                )
                reply = await reassuring(connection, request, _reply(reader.download))
            selection = _selection(request, reply)
            if selection.start > reader.download.body.size + FAR_AHEAD and not ask.personal:
                reader.leave()
                holder = reply.provenance.via if reply.provenance.outcome == PEER else ORIGIN
                rides, reader = False, self.join(cache, passing_selection(ask, request, holder))
                reply = await _reply(reader.download)
                selection = _selection(request, reply)
            await _send(connection, request, reader, reply, selection, _RODE if rides else reply.provenance)
        finally:
            reader.leave()
        size = reader.offset - selection.start
        if request.head_only or not (
            selection.status == 200 or (selection.status == 206 and size == reply.length)
        ):
            return None
        return size, _RODE if rides else reply.provenance

    async def prefetch(self, cache: Cache, key: str) -> tuple[int, int] | None:
        ask = Ask(key, cache.core.prefetch_source(key), QUIET)
        download = Download(self._sources, ask, PrefetchKeeper(cache, ask), self._launch)
        reader = Reader(download)
        reader.move_to(2**63)  # as in a simulation, it is fetched and paid for even if it cannot be kept
        try:
            await asyncio.wait([download.task])
        finally:
            reader.leave()
        reply = download.reply
        return (
            (reply.provenance.via, download.body.size)
            if download.complete and reply and reply.status == 200
            else None
        )

    async def close(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _launch(self, download: Download) -> asyncio.Task[None]:
        task = asyncio.get_running_loop().create_task(download.run())
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task


def passing_selection(ask: Ask, request: Request, source: int = ORIGIN) -> Ask:
    """The same, but with ranges and conditions left to `source`."""
    lines = ask.lines + rules.pick_lines(request.headers, _SELECTING)
    return ask._replace(source=source, role=QUIET, lines=lines, personal=True)


async def reassuring(connection: Connection, request: Request, work: Awaitable[T]) -> T:
    """Awaits `work`. Meanwhile a peer is told that this node is alive, so it can keep its wait short."""
    if ROLE not in request.headers or request.http10:
        return await work
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def beat() -> None:
        nonlocal timer
        with suppress(OSError):
            connection.send(b"HTTP/1.1 102 Processing\r\n\r\n")
            timer = loop.call_later(_HEARTBEAT_SECONDS, beat)

    timer = loop.call_later(_HEARTBEAT_SECONDS, beat)
    try:
        return await work
    finally:
        timer.cancel()


async def _reply(download: Download) -> Reply:
    while not download.reply and not download.error:
        await download.changed()
    if download.error or not download.reply:
        status = 504 if isinstance(download.error, UpstreamTimeout) else 502
        raise Refusal(status, f"the origin failed: {download.error}", Provenance(FROM_ORIGIN).lines())
    return download.reply


def _selection(request: Request, reply: Reply) -> Selection:
    if reply.status == 200:
        return select(request, reply.lines, reply.length)
    return Selection(0, 0, reply.length)  # any other response is passed on as it is


async def _send(
    connection: Connection,
    request: Request,
    reader: Reader,
    reply: Reply,
    selection: Selection,
    provenance: Provenance,
) -> None:
    lines = provenance.lines() + age_line(reply.expiry, ROLE in request.headers) + reply.lines
    if reply.status == 200:
        head = selection.head(request, reply.length, lines)
    else:
        head = response_head(request, reply.status, reply.length, lines)
    stop = 0 if request.head_only else selection.stop
    reader.move_to(selection.start)
    await relay(connection, reader, head, stop, stop is None and not request.http10)
