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

from agent_node.serving.http.messages import MAX_HEAD, Refusal, Request, refusal_response
from agent_node.serving.http.parser import RequestParser

log = logging.getLogger(__name__)

# Seconds that a client may spend: between requests, on one request's head, taking none of an
# response, and closing its side after ours.
IDLE_SECONDS, HEAD_SECONDS, STALL_SECONDS, CLOSING_SECONDS = 300, 20, 300, 2
TURN = 2 * 1024 * 1024  # the most that one client is sent from a file before others get their turn
LITTLE_AHEAD = 128 * 1024
MORE = getattr(socket, "MSG_MORE", 0)  # for `send`: the body follows at once, so share its packet

Work = Optional[Coroutine[Any, Any, None]]
# A handler responds at once and returns None, or returns a coroutine that finishes the response.
Handler = Callable[["Connection", Request], Work]


class CutOff(ConnectionError):
    """A response that has begun cannot be finished. The client sees a reset, never a short success."""


class Connection:
    def __init__(
        self, sock: socket.socket, address: str, handler: Handler, on_close: Callable[[Connection], None]
    ) -> None:
        self.address = address
        self.task: asyncio.Task[None] | None = None
        self.quiet_seconds = 0
        self.written = 0  # bytes that handlers have given it
        self._socket = sock
        self._fd = sock.fileno()
        self._handler = handler
        self._on_close = on_close
        self._loop = asyncio.get_running_loop()
        self._parser = RequestParser()
        self._unsent: memoryview | None = None
        self._writable: asyncio.Future[None] | None = None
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

    def push_file(self, fd: int, start: int, stop: int) -> int:
        """Sends as much as the socket takes now, and returns the offset reached."""
        if self._unsent is not None:
            return start
        try:
            sent = os.sendfile(self._fd, fd, start, min(stop - start, TURN))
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
            if self.quiet_seconds > (CLOSING_SECONDS if self._closing else waiting):
                self.close()
        elif self._writable and not self._writable.done() and self.quiet_seconds > STALL_SECONDS:
            self._writable.set_exception(ConnectionAbortedError("the client takes nothing"))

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
            self.pause_reading()
            return
        parser = self._parser
        try:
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

    def _serve_queued(self) -> None:
        queue = self._parser.queue
        try:
            while queue:
                request, refusal = queue.popleft()
                work = self._begin(request, refusal)
                if work is not None or self._unsent is not None:
                    self.task = self._loop.create_task(self._finish(request, work))
                    return
                if not request.keep_alive:
                    self._close_gently()
        except Exception as error:
            self._abort(error)

    def _begin(self, request: Request, refusal: Refusal | None) -> Work:
        try:
            if refusal is None:
                return self._handler(self, request)
            self.send(refusal_response(request, refusal))
        except Refusal as refused:
            self.send(refusal_response(request, refused))
        return None

    async def _finish(self, request: Request, work: Work) -> None:
        try:
            try:
                if work is not None:
                    await work
            except Refusal as refusal:
                self.send(refusal_response(request, refusal))
            await self.drain()
            if not request.keep_alive:
                self._close_gently()
        except (Exception, asyncio.CancelledError) as error:
            self._abort(error)
            return
        self.task, self.quiet_seconds = None, 0
        self._resume_reading()
        self._serve_queued()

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
