"""A response as it arrives from another server, with backpressure and a bound on every wait."""

from __future__ import annotations

import asyncio
import fcntl
import struct
import termios
from typing import Callable

import httptools

from agent_node.serving.http.messages import Headers

MAX_RESPONSE_HEAD = 64 * 1024
_MAX_INTERIM = 120  # each "102 Processing" earns a new wait
_BUFFER = 64 * 1024
# When a wait runs out because this process was held up, the bytes may be in the socket already.
_LAST_LOOK_SECONDS = 0.05


class UpstreamError(Exception):
    """The other server could not be reached, broke off, or did not speak HTTP."""


class UpstreamTimeout(UpstreamError):
    pass


class Response:
    """Whoever gets one calls `close`, however far they have read."""

    def __init__(
        self, transport: asyncio.Transport, head_only: bool, wait: float, release: Callable[[bool], None]
    ) -> None:
        self.status = 0
        self.fields: list[tuple[bytes, bytes, bytes]] = []  # a lower-case name, and the line as it was sent
        self.headers: Headers = {}
        self.length: int | None = None
        self.framed = True  # if not, the body ends with the connection, and a cut cannot be seen
        self.begun = False
        self.on_interim: Callable[[], None] | None = None
        self.received = 0  # bytes of the body that have reached this machine, read or not
        self._transport = transport
        self._head_only = head_only
        self._release = release
        self._loop = asyncio.get_running_loop()
        self._parser: httptools.HttpResponseParser | None = httptools.HttpResponseParser(self)
        self._chunks: list[bytes] = []
        self._buffered = self._bytes_without_body = self._interim = 0
        self._complete = self._reusable = self._paused = False
        self._error: UpstreamError | None = None
        self._waiter: asyncio.Future[None] | None = None
        self.expect(1, wait)

    def expect(self, least_bytes: int, wait: float) -> None:
        """From now on it is a timeout to wait `wait` seconds in all for the next `least_bytes`."""
        self._least_bytes = self._owed = least_bytes
        self._wait = self._wait_left = wait

    def wait_anew(self) -> None:
        """The other server is not to blame for the time so far."""
        self._owed = 0
        self._wake()

    @property
    def exhausted(self) -> bool:
        return self._complete and not self._chunks

    @property
    def has_come(self) -> bool:
        """All of it is here, so reading will not wait."""
        return self._complete

    async def read_head(self) -> None:
        while not self.status:
            await self._more()

    async def read(self, most: int | None = None) -> bytes:
        """The next part of the body; empty at its end."""
        while not self._chunks and not self._complete:
            await self._more()
        data = b"".join(self._chunks)
        self._chunks.clear()
        self._buffered = 0
        if most is not None and len(data) > most:
            self._chunks.append(data[most:])
            data, self._buffered = data[:most], len(data) - most
        self._resume()
        return data

    async def read_all(self) -> bytes:
        """For a body that must be short."""
        data = b""
        while not self.exhausted:
            data += await self.read()
            if len(data) > _BUFFER:
                raise UpstreamError("its response is too long")
        return data

    def close(self) -> None:
        if self._parser is not None:
            self._parser = None
            if self.status and not self._complete:
                self.received += self._in_the_kernel()
            self._resume()
            self._release(self._reusable)

    def _in_the_kernel(self) -> int:
        try:
            fd = self._transport.get_extra_info("socket").fileno()
            return int(struct.unpack("i", fcntl.ioctl(fd, termios.FIONREAD, bytes(4)))[0])
        except (AttributeError, OSError, ValueError):  # the connection is gone
            return 0

    def _resume(self) -> None:
        if self._paused and not self._transport.is_closing():
            self._paused = False
            self._transport.resume_reading()

    async def _more(self) -> None:
        if self._error:
            raise self._error
        if self._wait_left <= -_LAST_LOOK_SECONDS:
            raise UpstreamTimeout(f"it sent too little data in {self._wait:.1f} s")
        allowed, began = max(self._wait_left, 0), self._loop.time()
        self._waiter = self._loop.create_future()
        timer = self._loop.call_later(allowed or _LAST_LOOK_SECONDS, self._wake)
        try:
            await self._waiter
        finally:
            timer.cancel()
        if self._owed > 0:
            self._wait_left -= min(self._loop.time() - began, allowed or _LAST_LOOK_SECONDS)
        else:
            self._owed, self._wait_left = self._least_bytes, self._wait

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    # The connection calls these.

    def fail(self, error: UpstreamError) -> None:
        self._reusable = False
        if not self._complete and not self._error:
            self._error = error
        self._wake()

    def feed(self, data: bytes) -> None:
        self.begun = True
        if self._buffered > _BUFFER and not self._paused:
            self._paused = True
            self._transport.pause_reading()
        self._bytes_without_body += len(data)
        try:
            if self._parser and not self._error:
                self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.fail(UpstreamError("its response is not valid HTTP"))
        if self._bytes_without_body > MAX_RESPONSE_HEAD:
            self.fail(UpstreamError("its response's headers are too large"))
        self._wake()

    def ended(self, error: Exception | None) -> None:
        if self.status and not self.framed and error is None and not self._error:
            self._complete = True
        self.fail(UpstreamError("it closed the connection early"))

    # httptools calls these. An exception in one ends the parse.

    def on_message_begin(self) -> None:
        if self._complete:
            raise UpstreamError("it sent more than one response")

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self.status:  # later ones are trailers
            self.fields.append((name.lower(), name, value.rstrip()))

    def on_headers_complete(self) -> None:
        assert self._parser
        status = self._parser.get_status_code()
        if 100 <= status < 200 and self._interim < _MAX_INTERIM:
            self._interim, self._owed, self.fields = self._interim + 1, 0, []
            if self.on_interim:
                self.on_interim()
            return
        if status < 200 or (self._bytes_without_body > MAX_RESPONSE_HEAD and self._is_head_too_large()):
            raise UpstreamError("it sent no usable response")
        headers = self.headers
        for name, _, value in self.fields:
            headers[name] = headers[name] + b", " + value if name in headers else value
        self._read_framing(status)
        self.status, self._owed = status, 0
        if self._head_only or status in (204, 304):
            self.on_message_complete()

    def _is_head_too_large(self) -> bool:
        return sum(len(name) + len(value) for name, _, value in self.fields) > MAX_RESPONSE_HEAD

    def _read_framing(self, status: int) -> None:
        coding = self.headers.get(b"transfer-encoding")
        if coding is not None and coding.lower() != b"chunked":
            raise UpstreamError("its response has an unknown transfer coding")
        if status in (204, 304):
            self.length = 0
        elif coding is None and b"content-length" in self.headers:
            self.length = int(self.headers[b"content-length"])
        self.framed = coding is not None or self.length is not None

    def on_body(self, chunk: bytes) -> None:
        if self._complete:
            raise UpstreamError("it sent a body with a response that must not have one")
        self._chunks.append(chunk)
        self.received += len(chunk)
        self._buffered += len(chunk)
        self._owed -= len(chunk)
        self._bytes_without_body = 0

    def on_message_complete(self) -> None:
        if self.status and self._parser:
            self._complete, self._reusable = True, self._parser.should_keep_alive()
