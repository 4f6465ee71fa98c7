"""One client's connection. It works on the bare socket, since a transport's buffer would bar sendfile."""

from __future__ import annotations

import asyncio
import fcntl
import logging
import os
import socket
import struct
import termios
from contextlib import suppress
from typing import Any, Callable, Coroutine, Optional

from agent_node.serving.http.messages import (
    MAX_HEAD,
    OtherRequest,
    Refusal,
    Request,
    not_allowed,
    refusal_response,
)
from agent_node.serving.http.parser import RequestParser

log = logging.getLogger(__name__)

# Seconds that a client may spend: between requests, on one request's head, taking none of an
# response, and closing its side after ours.
IDLE_SECONDS, HEAD_SECONDS, STALL_SECONDS, CLOSING_SECONDS = 300, 20, 300, 2
# The same: sending none of a request's body, and sending the rest of one that has had its response.
BODY_SECONDS, LINGER_SECONDS = 30.0, 30
TURN = 2 * 1024 * 1024  # the most that one client is sent from a file before others get their turn
LITTLE_AHEAD = 128 * 1024
MORE = getattr(socket, "MSG_MORE", 0)  # for `send`: the body follows at once, so share its packet

Work = Optional[Coroutine[Any, Any, None]]
# A handler responds at once and returns None, or returns a coroutine that finishes the response.
Handler = Callable[["Connection", Request], Work]
OtherHandler = Callable[["Connection", OtherRequest], Work]


class CutOff(ConnectionError):
    """A response that has begun cannot be finished. The client sees a reset, never a short success."""


def refuse_other_methods(connection: Connection, request: OtherRequest) -> Work:
    raise not_allowed(b"GET, HEAD", "only GET and HEAD are served")


class Connection:
    def __init__(
        self,
        sock: socket.socket,
        address: str,
        handler: Handler,
        other_handler: OtherHandler,
        on_close: Callable[[Connection], None],
        on_refusal: Callable[[], None],
    ) -> None:
        self.address = address
        self.task: asyncio.Task[None] | None = None
        self.quiet_seconds = 0
        self.written = 0  # bytes that handlers have given it
        self._socket = sock
        self._fd = sock.fileno()
        self._handler = handler
        self._other_handler = other_handler
        self._on_close, self._on_refusal = on_close, on_refusal
        self._loop = asyncio.get_running_loop()
        self._parser = RequestParser()
        self._unsent: memoryview | None = None
        self._writable: asyncio.Future[None] | None = None
        self._readable: asyncio.Event | None = None  # while a handler waits for a body
        self._reading = self._closing = False
        self._resume_reading()

    # For handlers.

    def send(self, data: bytes, flags: int = 0) -> None:
        """What the socket does not take now is kept; `drain` before sending much more."""
        self.written += len(data)
        if self._unsent is not None:
            self._unsent = memoryview(bytes(self._unsent) + data)
            return
        try:
            sent = self._socket.send(data, flags)
        except BlockingIOError:
            sent = 0
        if sent < len(data):
            self._unsent = memoryview(data)[sent:]

    async def drain(self) -> None:
        while self._unsent is not None:
            await self._until_writable()
            with suppress(BlockingIOError):
                self._unsent = self._unsent[self._socket.send(self._unsent) :] or None

    def invite_body(self, request: OtherRequest) -> None:
        body = request.body
        if body.awaits_leave and not body.arrived and not body.complete:
            with suppress(OSError):  # reading will show that the client has gone
                self.send(b"HTTP/1.1 100 Continue\r\n\r\n")
        body.awaits_leave = False

    async def read_body(self, request: OtherRequest) -> bytes:
        """The next part, or nothing at the end. Raises Refusal if the client fails to send it."""
        body, parser = request.body, self._parser
        self.invite_body(request)
        deadline = self._loop.time() + BODY_SECONDS
        while not body.parts and not body.complete and not body.error:
            await self._until_readable(deadline)
            data = self._receive(parser.room)
            if data:
                parser.feed(data)
            elif data is not None:
                body.error = Refusal(400, "the request's body was cut short")
            if not body.parts and not body.complete and self._loop.time() >= deadline:
                body.error = Refusal(408, f"none of the request's body came for {BODY_SECONDS:.0f} s")
        if body.error:
            raise body.error
        parts, body.parts = body.parts, []
        return b"".join(parts)

    def push_file(self, fd: int, start: int, stop: int) -> int:
        """Sends as much as the socket takes now, and returns the offset reached."""
        if self._unsent is not None:
            return start
        try:
            sent = os.sendfile(self._socket.fileno(), fd, start, min(stop - start, TURN))
        except BlockingIOError:
            return start
        if not sent:
            raise CutOff("the file became shorter")
        self.written += sent
        return start + sent

    async def send_file(
        self, fd: int, start: int, stop: int, check: Callable[[], None] | None = None
    ) -> None:
        """`check` is called before each piece, and may raise CutOff."""
        await self.drain()
        while start < stop:
            await self._until_writable()
            if check:
                check()
            start = self.push_file(fd, start, stop)

    def may_respond_later(self, request: Request) -> bool:
        """Whether a handler may return None, and respond from `call_soon`, which comes before any read."""
        return request.keep_alive and not self._parser.queue

    def carry_on(self, request: Request, work: Work) -> None:
        """For such a response, if it cannot be finished at once."""
        self.task = self._loop.create_task(self._finish(request, work))

    def send_little_ahead(self) -> None:
        """The kernel would take megabytes for a player that is about to seek, and all would be fetched."""
        with suppress(OSError, AttributeError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, LITTLE_AHEAD)

    def undelivered(self) -> int:
        """Bytes that were given to this connection, and that the client's machine has not acknowledged."""
        own = len(self._unsent or b"")
        try:
            return own + int(struct.unpack("i", fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))[0])
        except (OSError, ValueError):
            return own

    # For the server.

    def tick(self, seconds: int) -> None:
        """Time has passed: end the connection if its client has used up its allowance."""
        self.quiet_seconds += seconds
        if self.task is None:
            waiting = HEAD_SECONDS if self._parser.room < MAX_HEAD else IDLE_SECONDS
            if self._closing:  # many clients read nothing until they have sent all
                waiting = LINGER_SECONDS if self._parser.body else CLOSING_SECONDS
            if self.quiet_seconds > waiting:
                self.close()
        elif self._writable and not self._writable.done() and self.quiet_seconds > STALL_SECONDS:
            self._writable.set_exception(
                ConnectionAbortedError("the client has stopped reading the response")
            )

    def pause_reading(self) -> None:
        if self._reading:
            self._reading = False
            self._loop.remove_reader(self._fd)

    def close(self) -> None:
        self.pause_reading()
        self._socket.close()
        self._on_close(self)

    def _resume_reading(self) -> None:
        if not self._reading:
            self._reading = True
            self._loop.add_reader(self._fd, self._on_readable)

    def _on_readable(self) -> None:
        if self.task is not None:  # later requests wait in the kernel's buffer
            if self._readable:
                self._readable.set()
            else:
                self.pause_reading()
            return
        parser = self._parser
        try:  # as `_receive`, but a call would cost each hit
            data = self._socket.recv(MAX_HEAD if self._closing else parser.room)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.close()
        elif not self._closing:
            if parser.room == MAX_HEAD:
                self.quiet_seconds = 0
            parser.feed(data)
            self._serve_queued()

    def _receive(self, most: int) -> bytes | None:
        """None if nothing has come, and empty if nothing will."""
        try:
            return self._socket.recv(most)
        except BlockingIOError:
            return None
        except OSError:
            return b""

    def _serve_queued(self) -> None:
        queue = self._parser.queue
        try:
            while queue:
                request, refusal = queue.popleft()
                work = self._begin(request, refusal)
                if work is not None or self._unsent is not None:
                    self.carry_on(request, work)
                    return
                if not request.keep_alive:
                    self._close_gently()
        except Exception as error:
            self._abort(error)

    def _begin(self, request: Request, refusal: Refusal | None) -> Work:
        try:
            if refusal is None:
                if type(request) is OtherRequest:
                    return self._other_handler(self, request)
                return self._handler(self, request)
        except Refusal as refused:
            refusal = refused
        self._on_refusal()
        self.send(refusal_response(request, refusal))
        return None

    async def _finish(self, request: Request, work: Work) -> None:
        try:
            try:
                if work is not None:
                    await work
            except Refusal as refusal:
                self.send(refusal_response(request, refusal))
            await self.drain()
            request.close_if_unfinished()
            if not request.keep_alive:
                self._close_gently()
        except (Exception, asyncio.CancelledError) as error:
            self._abort(error)
            return
        self.task, self.quiet_seconds = None, 0
        self._resume_reading()
        self._serve_queued()

    async def _until_readable(self, deadline: float) -> None:
        readable = self._readable = asyncio.Event()
        timer = self._loop.call_later(deadline - self._loop.time(), readable.set)
        self._resume_reading()
        try:
            await readable.wait()
        finally:
            self._readable = None
            timer.cancel()

    async def _until_writable(self) -> None:
        self.quiet_seconds = 0
        writable = self._writable = self._loop.create_future()
        self._loop.add_writer(self._fd, lambda: None if writable.done() else writable.set_result(None))
        try:
            await writable
        finally:
            self._loop.remove_writer(self._fd)

    def _close_gently(self) -> None:
        """Closing with input unread would reset the connection, and could lose the response."""
        self._closing, self.quiet_seconds = True, 0
        self._parser.queue.clear()
        self._socket.shutdown(socket.SHUT_WR)

    def _abort(self, error: BaseException) -> None:
        if not isinstance(error, (OSError, asyncio.CancelledError)):
            log.error("a request from %s failed", self.address, exc_info=error)
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()
