"""Which header lines belong to a message, rather than to the connection that it came on."""

from __future__ import annotations

from typing import AbstractSet

from agent_node.serving.http.messages import Headers, date_line
from agent_node.serving.http.response import Response

_OF_A_HOP = frozenset(
    b"connection keep-alive proxy-connection proxy-authenticate proxy-authentication-info "
    b"proxy-authorization te trailer transfer-encoding upgrade content-length".split()
)
_NOT_FROM_A_CLIENT = _OF_A_HOP | {b"host", b"expect", b"http2-settings"}
# Frameworks let these stand for the URL or the method. No key covers them, so they could poison the cache.
_OVERRIDES = b"forwarded", b"x-forwarded-", b"x-original-", b"x-rewrite-", b"x-host", b"x-http-method"
_NEVER_FROM_A_CLIENT = (b"x-edgebed-", b"x-method-override", *_OVERRIDES)
_NOT_FROM_A_SERVER = _OF_A_HOP | {b"alt-svc", b"accept-ranges", b"age", b"x-cache"}


def request_lines(headers: Headers, without: AbstractSet[bytes] = frozenset()) -> bytes:
    named = words(headers[b"connection"]) if b"connection" in headers else ()
    return b"".join(
        [
            b"%b: %b\r\n" % (name, value)
            for name, value in headers.items()
            if name not in _NOT_FROM_A_CLIENT
            and name not in without
            and name not in named
            and not name.startswith(_NEVER_FROM_A_CLIENT)
        ]
    )


def response_lines(response: Response, without: AbstractSet[bytes] = frozenset()) -> bytes:
    connection = response.headers.get(b"connection")
    if connection is not None and connection != b"keep-alive":
        without = without | set(words(connection))
    lines = [
        b"%b: %b\r\n" % (name, value)
        for lower, name, value in response.fields
        if lower not in _NOT_FROM_A_SERVER and lower not in without and lower[:10] != b"x-edgebed-"
    ]
    if b"date" not in response.headers:
        lines.append(date_line())
    return b"".join(lines)


def pick_lines(headers: Headers, names: tuple[bytes, ...]) -> bytes:
    return b"".join([b"%b: %b\r\n" % (name, headers[name]) for name in names if name in headers])


def words(value: bytes) -> list[bytes]:
    return value.lower().replace(b",", b" ").split()
