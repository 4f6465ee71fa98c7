"""Requests, their limits, and the parts of responses that every server here shares."""

from __future__ import annotations

import json
import re
import string
from email.utils import formatdate
from hmac import compare_digest
from http import HTTPStatus
from typing import Any, Dict
from urllib.parse import quote_from_bytes, unquote_to_bytes

MAX_KEY = 4096
MAX_HEAD = 16 * 1024
CONTROL = "_edgebed/"  # keys that start so are never objects
HEALTH = CONTROL + "health"
PROBE = CONTROL + "probe"
PURGE = CONTROL + "purge"
INVALIDATE = CONTROL + "invalidate"
PADDING = {"padding": " " * 10_000}  # of a probe: some paths carry small packets and lose full ones

SAFE_METHODS = frozenset(b"GET HEAD OPTIONS TRACE PROPFIND QUERY REPORT SEARCH".split())

Headers = Dict[bytes, bytes]  # by lower-case name; repeats are joined with commas

_REASONS = {status.value: status.phrase.encode() for status in HTTPStatus}
_PLAIN = (string.ascii_letters + string.digits + "/._-").encode()
_CLIMBS = re.compile(rb"(^|[/\\])\.\.($|[/\\;])|\0")
_PRINTABLE = bytes(range(0x21, 0x7F))


class Refusal(Exception):
    """Raised by a handler before it has sent anything, to respond with an error."""

    def __init__(self, status: int, reason: str, lines: bytes = b"") -> None:
        super().__init__(reason)
        self.status = status
        self.lines = lines
        self.body = f"{reason}\n".encode()


class Request:
    __slots__ = ("connection_line", "head_only", "headers", "http10", "keep_alive", "target")

    def __init__(self, target: bytes, headers: Headers, head_only: bool, http10: bool, keep: bool) -> None:
        self.target = target
        self.headers = headers
        self.head_only = head_only
        self.http10 = http10
        self.keep_alive = keep
        self.connection_line = b"Connection: keep-alive\r\n" if http10 else b""
        if not keep:
            self.close_after()

    @property
    def method(self) -> bytes:
        return b"HEAD" if self.head_only else b"GET"

    def close_if_unfinished(self) -> None:
        """Before the response's head is made. Only a request with a body can be unfinished."""

    def close_after(self) -> None:
        self.keep_alive = False
        self.connection_line = b"Connection: close\r\n"

    def bears(self, credential: bytes) -> bool:
        return compare_digest(self.headers.get(b"authorization", b""), credential)

    def require(self, credential: bytes) -> None:
        if not self.bears(credential):
            raise Refusal(401, "this needs the testbed's token", b"WWW-Authenticate: Bearer\r\n")


class RequestBody:
    """Filled by the parser, and taken through `Connection.read_body`."""

    def __init__(self, length: int | None, awaits_leave: bool) -> None:
        self.length = length  # None if it comes in chunks
        self.awaits_leave = awaits_leave  # its client sends nothing before "100 Continue"
        self.parts: list[bytes] = []
        self.arrived = 0
        self.complete = length == 0
        self.error: Refusal | None = None


class OtherRequest(Request):
    """Neither GET nor HEAD. These alone have bodies, and go to a handler of their own."""

    __slots__ = ("_method", "body")

    def __init__(
        self, method: bytes, target: bytes, headers: Headers, http10: bool, keep: bool, body: RequestBody
    ) -> None:
        super().__init__(target, headers, False, http10, keep)
        self._method = method
        self.body = body

    @property
    def method(self) -> bytes:
        return self._method

    def close_if_unfinished(self) -> None:
        if not self.body.complete:
            self.close_after()


def not_allowed(allowed: bytes, reason: str) -> Refusal:
    return Refusal(405, reason, b"Allow: %b\r\n" % allowed)


def bearer(token: str) -> bytes:
    return b"Bearer " + token.encode()


def key_of(target: bytes) -> str:
    """The object that a request names: its path and query without the first slash, percent-encoded."""
    if target[:1] != b"/":
        raise Refusal(400, "ask for /KEY; this is not a forward proxy")
    if target.strip(_PLAIN) or b".." in target:
        target = quote_from_bytes(target.partition(b"#")[0], _PRINTABLE).encode()
        if _CLIMBS.search(unquote_to_bytes(target.partition(b"?")[0])):
            raise Refusal(400, "a key may hold neither a '..' segment nor a null byte")
    if len(target) > MAX_KEY + 1:
        raise Refusal(414, f"a key may have at most {MAX_KEY} bytes")
    return target[1:].decode()


def status_line(status: int) -> bytes:
    return b"HTTP/1.1 %d %b\r\n" % (status, _REASONS.get(status, b"Unknown"))


def date_line() -> bytes:
    return b"Date: %b\r\n" % formatdate(usegmt=True).encode()


def _own_response(request: Request, status: int, lines: bytes, body: bytes) -> bytes:
    request.close_if_unfinished()
    lines += date_line() + b"Cache-Control: no-store\r\n"
    head = b"%b%b%bContent-Length: %d\r\n\r\n" % (
        status_line(status),
        request.connection_line,
        lines,
        len(body),
    )
    return head if request.head_only else head + body


def refusal_response(request: Request, refusal: Refusal) -> bytes:
    lines = b"Content-Type: text/plain; charset=utf-8\r\n" + refusal.lines
    return _own_response(request, refusal.status, lines, refusal.body)


def empty_response(request: Request, lines: bytes) -> bytes:
    return _own_response(request, 200, lines, b"")


def json_response(request: Request, content: dict[str, Any]) -> bytes:
    lines = b"Content-Type: application/json\r\n"
    return _own_response(request, 200, lines, json.dumps(content).encode())


def as_chunk(data: bytes) -> bytes:
    """With no data, the end of a chunked body."""
    return b"%x\r\n%b\r\n" % (len(data), data)


def parse_lines(lines: bytes) -> Headers:
    """Reads header lines that this package wrote."""
    headers: Headers = {}
    for line in lines.split(b"\r\n")[:-1]:
        name, _, value = line.partition(b": ")
        name = name.lower()
        headers[name] = headers[name] + b", " + value if name in headers else value
    return headers


def is_known_status(status: int) -> bool:
    return status in _REASONS
