"""Conditional and range requests: which status, and which bytes of an object, answer a request."""

from __future__ import annotations

import re
from typing import NamedTuple

from agent_node.serving.http.dates import parse_date
from agent_node.serving.http.messages import Headers, Request, parse_lines, status_line

SELECTING = frozenset(
    (b"range", b"if-range", b"if-match", b"if-none-match", b"if-modified-since", b"if-unmodified-since")
)
_RANGE = re.compile(rb"bytes=\s*(\d{0,30})-(\d{0,30})\s*", re.IGNORECASE)
_CONTENT_RANGE = re.compile(rb"bytes (\d{1,18})-(\d{1,18})/(\d{1,18})", re.IGNORECASE)
_TAG = re.compile(rb'(?:W/)?"[^"]*"|[^\s,]+')
_DESCRIBES_BODY = re.compile(rb"^content-(?!location).*\n", re.IGNORECASE | re.MULTILINE)


class Selection(NamedTuple):
    status: int
    start: int
    stop: int | None  # None: to the end of a body of unknown size

    def head(self, request: Request, size: int | None, lines: bytes) -> bytes:
        """The response's head. `lines` are the object's header lines and the server's own."""
        if self.status in (304, 412, 416):
            lines = _DESCRIBES_BODY.sub(b"", lines)
        if self.status == 206:
            lines += b"Content-Range: bytes %d-%d/%d\r\n" % (self.start, (self.stop or 0) - 1, size or 0)
        elif self.status == 416:
            lines += b"Content-Range: bytes */%d\r\n" % (size or 0)
        if size is not None:
            lines += b"Accept-Ranges: bytes\r\n"
        return response_head(
            request, self.status, None if self.stop is None else self.stop - self.start, lines
        )


def response_head(request: Request, status: int, length: int | None, lines: bytes) -> bytes:
    """With no length, the body must follow in chunks, or for HTTP/1.0 end with the connection."""
    if status in (204, 304):
        framing = b""
    elif length is not None:
        framing = b"Content-Length: %d\r\n" % length
    elif request.http10:
        framing = b""
        request.close_after()
    else:
        framing = b"Transfer-Encoding: chunked\r\n"
    return b"".join((status_line(status), request.connection_line, framing, lines, b"\r\n"))


def select(request: Request, lines: bytes, size: int | None) -> Selection:
    """Follows RFC 9110, 13.2.2. Several ranges in one request are answered with the whole object."""
    asked = request.headers
    if SELECTING.isdisjoint(asked):
        return Selection(200, 0, size)
    held = parse_lines(lines)
    if _precondition_fails(asked, held):
        return Selection(412, 0, 0)
    if _not_modified(asked, held):
        return Selection(304, 0, 0)
    if size is None or request.head_only or not _range_applies(asked.get(b"if-range"), held):
        return Selection(200, 0, size)
    return _range(asked.get(b"range", b""), size)


def _precondition_fails(asked: Headers, held: Headers) -> bool:
    if b"if-match" in asked:
        tags, own = _TAG.findall(asked[b"if-match"]), held.get(b"etag", b"W/")
        return b"*" not in tags and (own.startswith(b"W/") or own not in tags)
    return _modified_since(asked.get(b"if-unmodified-since"), held) is True


def _not_modified(asked: Headers, held: Headers) -> bool:
    if b"if-none-match" in asked:
        tags = [_opaque(tag) for tag in _TAG.findall(asked[b"if-none-match"])]
        return b"*" in tags or (b"etag" in held and _opaque(held[b"etag"]) in tags)
    return _modified_since(asked.get(b"if-modified-since"), held) is False


def _opaque(tag: bytes) -> bytes:
    return tag[2:] if tag.startswith(b"W/") else tag


def _modified_since(date: bytes | None, held: Headers) -> bool | None:
    since = parse_date(date)
    modified = None if since is None else parse_date(held.get(b"last-modified"))
    return None if since is None or modified is None else modified > since


def _range_applies(validator: bytes | None, held: Headers) -> bool:
    if validator is None:
        return True
    return not validator.startswith(b"W/") and validator in (held.get(b"etag"), held.get(b"last-modified"))


def _range(value: bytes, size: int) -> Selection:
    asked = byte_range(value)
    if asked is None or not size:
        return Selection(200, 0, size)
    start, stop, _ = asked.indices(size)
    return Selection(206, start, stop) if start < stop else Selection(416, 0, 0)


def byte_range(value: bytes) -> slice | None:
    """A Range header as a slice of the file; None unless it is one range of bytes."""
    match = _RANGE.fullmatch(value)
    first, last = match.groups() if match else (b"", b"")
    if not (first or last) or (first and last and int(last) < int(first)):
        return None
    if first:
        return slice(int(first), int(last) + 1 if last else None)
    return slice(-int(last), None) if int(last) else slice(0, 0)


def content_range(value: bytes) -> tuple[int, int, int] | None:
    """Where a 206 starts and stops, and the size of its file."""
    match = _CONTENT_RANGE.fullmatch(value)
    if match is None:
        return None
    first, last, total = map(int, match.groups())
    return (first, last + 1, total) if first <= last < total else None
