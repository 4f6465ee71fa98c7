"""The headers that agents add to HTTP, for clients and for one another."""

from __future__ import annotations

import math
from typing import NamedTuple

from agent_node.cluster import FROM_ORIGIN, LOCAL, ORIGIN, OUTCOMES, PEER
from agent_node.serving.http.messages import Headers, Refusal
from agent_node.store.expiry import Expiry

TIME, ROLE, CRC = b"x-edgebed-time", b"x-edgebed-peer", b"x-edgebed-crc32"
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


def age_line(expiry: Expiry | None, for_peer: bool) -> bytes:
    """A peer's is rounded up, so that passing from node to node never lengthens an object's life."""
    if expiry is None:
        return b""
    return b"Age: %d\r\n" % (math.ceil(expiry.age()) if for_peer else expiry.age())
