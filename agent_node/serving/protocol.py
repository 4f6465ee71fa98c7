"""The headers that agents add to HTTP, for clients and for one another."""

from __future__ import annotations

import math
from typing import NamedTuple

from agent_node.cluster import FROM_ORIGIN, LOCAL, ORIGIN, OUTCOMES, PEER
from agent_node.serving.http.messages import Headers, Refusal

TIME, ROLE = b"x-edgebed-time", b"x-edgebed-peer"
# In a peer's request: which object of the URL it wants, and its client's Authorization.
SLICE_NUMBER, VARIANT, VERSION = b"x-edgebed-slice", b"x-edgebed-variant", b"x-edgebed-version"
CREDENTIALS = b"x-edgebed-authorization"
# In a response to a peer.
CRC, MARKS, AGE = b"x-edgebed-crc32", b"x-edgebed-marks", b"x-edgebed-age"
CACHE_STATUS = b"Cache-Status: Edgebed; "
# What a peer asks of this node: only what it holds, with or without telling its policy; or to act
# as the object's owner on the hash route.
NEIGHBOUR, QUIET, OWNER = b"neighbour", b"quiet", b"owner"

_OUTCOMES = {OUTCOMES[outcome].encode(): outcome for outcome in (LOCAL, PEER, FROM_ORIGIN)}


class Provenance(NamedTuple):
    """The way that a response came."""

    outcome: int
    via: int = ORIGIN  # the peer that it came from or through
    shared: bool = False  # it rode on another request's fetch

    def lines(self) -> bytes:
        lines = b"X-Cache: %b\r\n" % OUTCOMES[self.outcome].encode()
        if self.via != ORIGIN:
            lines += b"X-Edgebed-Via: %d\r\n" % self.via
        return lines + b"X-Edgebed-Shared: 1\r\n" if self.shared else lines

    @classmethod
    def read(cls, headers: Headers) -> Provenance | None:
        """None unless an agent's cache made the response."""
        outcome, via = _OUTCOMES.get(headers.get(b"x-cache", b"")), headers.get(b"x-edgebed-via", b"")
        if outcome is None:
            return None
        return cls(outcome, int(via[:9]) if via.isdigit() else ORIGIN, b"x-edgebed-shared" in headers)


def time_line(now: float | None) -> bytes:
    return b"" if now is None else b"X-Edgebed-Time: %a\r\n" % float(now)


def read_time(value: bytes) -> float:
    try:
        now = float(value)
    except ValueError:
        now = math.nan
    if not math.isfinite(now):
        raise Refusal(400, "X-Edgebed-Time must be a number of seconds")
    return now


def read_number(headers: Headers, name: bytes) -> int | None:
    value = headers.get(name, b"")
    return int(value[:19]) if value.isdigit() else None


def exact_age_line(age: float) -> bytes:
    """For a peer. Whole seconds would lengthen a short life, or end it, at each node that it passes."""
    return b"%b: %d\r\n" % (AGE, math.ceil(age * 1000))


def read_age(headers: Headers) -> float:
    return (read_number(headers, AGE) or 0) / 1000
