"""Turns a connection's bytes into a queue of requests."""

from __future__ import annotations

from collections import deque

import httptools

from agent_node.serving.http.messages import (
    MAX_HEAD,
    MAX_KEY,
    Headers,
    OtherRequest,
    Refusal,
    Request,
    RequestBody,
)

_BODY_PIECE = 256 * 1024


class RequestParser:
    def __init__(self) -> None:
        self.queue: deque[tuple[Request, Refusal | None]] = deque()
        self.room = MAX_HEAD  # `feed` must be given no more than this
        self.body: RequestBody | None = None  # that is still arriving
        self._chunk_began = 0  # in that body
        self._parser = httptools.HttpRequestParser(self)
        self._target = b""
        self._headers: Headers = {}

    def feed(self, data: bytes) -> None:
        self.room -= len(data)
        while data:
            try:
                self._parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:  # an offer of another protocol; go on in this one
                data = data[upgrade.args[0] :]
                self._parser = httptools.HttpRequestParser(self)
                if self.body:  # httptools would take it for the next request, so tell it the framing again
                    data = b"PUT / HTTP/1.1\r\n%b\r\n%b" % (framing_line(self.body.length), data)
            except httptools.HttpParserError:
                self._refuse(Refusal(400, "this is not an HTTP/1.1 request"))
                return
        if len(self._target) > MAX_KEY + 1:
            self._refuse(Refusal(414, f"a key may have at most {MAX_KEY} bytes"))
        elif self.room <= 0:
            self._refuse(Refusal(431, f"a request's line and headers may have at most {MAX_HEAD} bytes"))

    def _refuse(self, refusal: Refusal, head_only: bool = False) -> None:
        """Nothing after a refused request is answered, as there is no telling where it ends."""
        if self.body:
            self.body.error = Refusal(400, "the request's chunks are malformed")
        else:
            self.queue.append((Request(b"", {}, head_only, False, False), refusal))

    def _begin_other(self, method: bytes, target: bytes, headers: Headers, http10: bool) -> None:
        """The framing must leave no doubt. It is never passed on, but written anew."""
        coding, length = headers.get(b"transfer-encoding"), headers.get(b"content-length", b"0")
        if coding is not None and (http10 or b"content-length" in headers or coding.lower() != b"chunked"):
            self._refuse(Refusal(400, "send a body with Content-Length, or in HTTP/1.1 as plain chunks"))
        elif not length.isdigit() or len(length) > 18:
            self._refuse(Refusal(400, "Content-Length must be one number, of at most 18 digits"))
        else:
            awaits_leave = not http10 and headers.get(b"expect", b"").lower() == b"100-continue"
            body = RequestBody(None if coding else int(length), awaits_leave)
            keep = self._parser.should_keep_alive() and method != b"CONNECT"
            self.queue.append((OtherRequest(method, target, headers, http10, keep, body), None))
            self.body, self._chunk_began = None if body.complete else body, 0

    def _end_body(self, body: RequestBody) -> None:
        """Trailers are dropped: they must not become headers of the next request."""
        body.complete, self.body, self._headers, self.room = True, None, {}, MAX_HEAD

    # httptools calls these.

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        name, value, headers = name.lower(), value.rstrip(), self._headers
        if name in headers:
            value = headers[name] + (b"; " if name == b"cookie" else b", ") + value
        headers[name] = value

    def on_headers_complete(self) -> None:
        parser, target, headers = self._parser, self._target, self._headers
        self._target, self._headers, self.room = b"", {}, MAX_HEAD
        if self.body:  # the head that `feed` made up
            return
        method, version = parser.get_method(), parser.get_http_version()
        head_only = method == b"HEAD"
        if version != "1.1" and version != "1.0":
            self._refuse(Refusal(505, "only HTTP/1.1 and 1.0 are supported"), head_only)
        elif method != b"GET" and not head_only:
            self._begin_other(method, target, headers, version == "1.0")
        elif b"transfer-encoding" in headers or headers.get(b"content-length", b"0") != b"0":
            self._refuse(Refusal(413, "a GET or HEAD may have no body"), head_only)
        else:
            request = Request(target, headers, head_only, version == "1.0", parser.should_keep_alive())
            self.queue.append((request, None))

    # There is no `on_message_complete`, which would cost each GET a call.

    def on_body(self, part: bytes) -> None:
        if part and (body := self.body):
            body.parts.append(part)
            body.arrived += len(part)
            self.room = max(MAX_HEAD, min((body.length or 0) - body.arrived, _BODY_PIECE))
            if body.arrived == body.length:
                self._end_body(body)

    def on_chunk_complete(self) -> None:
        if body := self.body:
            if body.arrived == self._chunk_began:
                self._end_body(body)
            self._chunk_began = body.arrived


def framing_line(length: int | None) -> bytes:
    return b"Transfer-Encoding: chunked\r\n" if length is None else b"Content-Length: %d\r\n" % length
