"""Passes a request of another method on to a server: its body goes up while the response comes down."""

from __future__ import annotations

import asyncio
import os
import socket
from contextlib import suppress

from agent_node.serving.http.client import Link, Upstream
from agent_node.serving.http.connection import LITTLE_AHEAD, Connection, CutOff
from agent_node.serving.http.messages import SAFE_METHODS, OtherRequest, Refusal, Request, as_chunk
from agent_node.serving.http.parser import framing_line
from agent_node.serving.http.response import Response, UpstreamError
from agent_node.serving.http.selection import response_head

LEAVE_SECONDS = 0.5  # for a server's "100 Continue". Some never say it, and curl waits for 1 s


class Exchange:
    """Whoever makes one calls `close`."""

    def __init__(self, connection: Connection, request: OtherRequest) -> None:
        self.uploaded = 0
        self.may_repeat = True  # no server can have acted on it, or acting twice does no harm
        self._connection = connection
        self._request = request
        self._upload: asyncio.Task[None] | None = None

    async def send(self, server: Upstream, key: str, lines: bytes, wait: float) -> Response:
        """Returns once the response's head is here. Raises Refusal if the client is at fault.

        `wait` must be longer than a client may be silent, since each part of the body begins it anew.
        """
        request, body = self._request, self._request.body
        if body.error:
            raise body.error
        if body.length != 0 or b"content-length" in request.headers:
            lines += framing_line(body.length)
        if body.length == 0 and request.method in SAFE_METHODS:
            return await server.send(server.head(request.method, key, lines), wait)
        asks_leave = body.awaits_leave and not body.arrived and not body.complete
        lines += b"Expect: 100-continue\r\n" if asks_leave else b""
        link = await server.connect(wait, _SingleUseLink)
        self.may_repeat = False
        response = link.send(server.head(request.method, key, lines + b"Connection: close\r\n"), False, wait)
        leave = asyncio.Event()
        response.on_interim = leave.set
        self._upload = asyncio.ensure_future(self._send_body(link, response, leave if asks_leave else None))
        try:
            await response.read_head()
        except BaseException as error:
            response.close()
            if body.error and isinstance(error, UpstreamError):
                raise body.error from None
            raise
        if body.awaits_leave and response.status < 300:  # it streams its response, and wants the body yet
            self._connection.invite_body(request)
            leave.set()
        body.awaits_leave = False  # no "100 Continue" may follow the response's head
        return response

    async def close(self) -> None:
        if self._upload:
            self._upload.cancel()
            await asyncio.wait([self._upload])

    async def _send_body(self, link: _SingleUseLink, response: Response, leave: asyncio.Event | None) -> None:
        chunked = self._request.body.length is None
        if leave:
            timer = asyncio.get_running_loop().call_later(LEAVE_SECONDS, leave.set)
            await leave.wait()
            timer.cancel()
        try:
            while part := await self._connection.read_body(self._request):
                # If the server has gone, the rest is discarded: a client may not read until it has sent all.
                if not link.transport.is_closing():
                    self.uploaded += len(part)
                    link.transport.write(as_chunk(part) if chunked else part)
                    response.wait_anew()
                    await link.has_room.wait()
                    response.wait_anew()
            if chunked and not link.transport.is_closing():
                link.transport.write(as_chunk(b""))
        except Refusal:
            if response.status < 300:  # else the client has rightly stopped, and may have the rest of it
                link.give_up()  # so that the server never takes a part of the body for all


class _SingleUseLink(Link):
    """A kept connection might be closed as it is used, with no telling whether the server had acted.

    Nor is this one kept: a server that does not read the body would take it for the next request.
    """

    def __init__(self, pool: Upstream) -> None:
        super().__init__(pool)
        self.has_room = asyncio.Event()
        self.has_room.set()
        self._spare: socket.socket | None = None

    def _release(self, reusable: bool) -> None:
        super()._release(False)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        with suppress(OSError, AttributeError):
            own = transport.get_extra_info("socket")
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, LITTLE_AHEAD)
            if transport.get_extra_info("sslcontext") is None:
                self._spare = socket.socket(fileno=os.dup(own.fileno()))

    def pause_writing(self) -> None:
        self.has_room.clear()

    def resume_writing(self) -> None:
        self.has_room.set()

    def connection_lost(self, error: Exception | None) -> None:
        """If a server responds early and closes, a write fails, and the loop leaves the response unread."""
        if self._spare:
            with self._spare, suppress(OSError):
                while error and self._response and (data := self._spare.recv(2**16, socket.MSG_DONTWAIT)):
                    self.data_received(data)
        self.has_room.set()
        super().connection_lost(error)


class Delivery:
    """Streams a server's response to the client, and counts the body's bytes."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._size = 0
        self._is_whole = False

    def sent(self) -> int:
        """Of a body that broke off, only what has reached the client's machine."""
        return self._size if self._is_whole else max(self._size - self._connection.undelivered(), 0)

    async def whole(self, request: Request, response: Response, lines: bytes) -> None:
        request.close_if_unfinished()
        self._connection.send(response_head(request, response.status, response.length, lines))
        chunked = response.length is None and not request.http10 and not request.head_only
        await self.body(response, chunked)
        if chunked:
            self._connection.send(as_chunk(b""))

    async def body(self, response: Response, chunked: bool) -> None:
        try:
            while part := await response.read():
                self._size += len(part)
                self._connection.send(as_chunk(part) if chunked else part)
                await self._connection.drain()
        except UpstreamError as error:
            raise CutOff(str(error)) from error
        self._is_whole = True
