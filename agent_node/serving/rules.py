"""What a shared cache may pass on, share and keep (RFC 9111)."""

from __future__ import annotations

import re
import time

from agent_node.serving.http.messages import Headers, date_line, parse_date
from agent_node.serving.http.response import Response
from agent_node.store.expiry import Expiry

# Only these reach the origin, so no other header can shape what the next client is served.
NEGOTIATING = (b"accept", b"accept-language", b"origin", b"user-agent")
PERSONAL = (b"authorization", b"cookie")

_NOT_PASSED_ON = frozenset(
    b"connection keep-alive proxy-connection proxy-authenticate te trailer transfer-encoding upgrade "
    b"alt-svc content-length accept-ranges age x-cache".split()
)
_DIRECTIVE = re.compile(rb'([^\s,;=]+)\s*(?:=\s*(?:"([^"]*)"|([^\s,;]*)))?')
_FORBIDDING = frozenset((b"no-store", b"private", b"no-cache"))
_LONGEST = 2**31


def pick_lines(headers: Headers, names: tuple[bytes, ...]) -> bytes:
    return b"".join([b"%b: %b\r\n" % (name, headers[name]) for name in names if name in headers])


def response_lines(response: Response) -> bytes:
    """The header lines that belong to the object, rather than to the connection that it came on."""
    dropped = _NOT_PASSED_ON.union(_words(response.headers.get(b"connection", b"")))
    lines = [
        b"%b: %b\r\n" % (name, value)
        for name, value in response.fields
        if (lower := name.lower()) not in dropped and not lower.startswith(b"x-edgebed-")
    ]
    if b"date" not in response.headers:
        lines.append(date_line())
    return b"".join(lines)


def judge(response: Response, asked_at: float) -> tuple[bool, Expiry | None]:
    """Whether other clients may have this response, and until when. With no expiry, it never goes stale."""
    headers = response.headers
    found = _DIRECTIVE.findall(headers.get(b"cache-control", b"").lower())
    directives = {name: quoted or plain for name, quoted, plain in reversed(found)}  # the first one counts
    lifetime = _lifetime(directives, headers)
    expiry = None
    if lifetime is not None:
        expiry = Expiry(lifetime, asked_at - _seconds(headers.get(b"age", b"").partition(b",")[0]))
    shareable = (
        response.status == 200
        and _FORBIDDING.isdisjoint(directives)
        and b"set-cookie" not in headers
        and (bool(directives) or b"no-cache" not in headers.get(b"pragma", b"").lower())
        # Every fetch asks for the same encoding.
        and all(name == b"accept-encoding" for name in _words(headers.get(b"vary", b"")))
        and not (expiry and expiry.passed())
    )
    return shareable, expiry


def _lifetime(directives: Headers, headers: Headers) -> float | None:
    for name in (b"s-maxage", b"max-age"):
        if name in directives:
            return _seconds(directives[name])
    if b"expires" not in headers:
        return None
    # Both dates are by the origin's clock, so this node's may be wrong.
    expires, date = parse_date(headers[b"expires"]), parse_date(headers.get(b"date"))
    return 0 if expires is None else expires - (time.time() if date is None else date)


def _seconds(value: bytes) -> int:
    return min(int(value[:20]), _LONGEST) if value.isdigit() else 0


def _words(value: bytes) -> list[bytes]:
    return value.lower().replace(b",", b" ").split()
