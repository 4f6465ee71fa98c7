"""What an agent records of real requests. Journals store a record as a list, so no field may move."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Sequence

from agent_node.cluster import FAILED, FROM_ORIGIN, ORIGIN, OUTCOMES

# Outcomes of rows that are no request: a policy's fetch ahead, and any other bytes that no client waited for.
PREFETCHED, UNASKED = len(OUTCOMES), len(OUTCOMES) + 1

# Why a response could not be cached. Records hold the place in this table, so add at its end.
UNCACHEABLE = {
    "": "",
    "method": "the method was neither GET nor HEAD",
    "status": "its status is not one that a cache may keep",
    "no-store": "the origin said no-store",
    "private": "the origin said private",
    "set-cookie": "it set a cookie, and was not marked public",
    "credentials": "the request had a cookie or credentials, and the response was not marked public",
    "vary": "its Vary header was an asterisk, so no request could reuse it",
    "no-lifetime": "it was stale on arrival, and had no ETag or Last-Modified header",
    "unframed": "it had neither a length nor chunked encoding, so truncation could not be detected",
    "client": "the client said no-store",
    "range": "it was a range of a file that is not cached in slices",
}
CACHEABLE, METHOD, STATUS, NO_STORE, PRIVATE, SET_COOKIE = range(6)
CREDENTIALS, VARY, NO_LIFETIME, UNFRAMED, CLIENT, RANGE = range(6, len(UNCACHEABLE))

# The bits of `marks`.
CONTINUES = 1  # a later slice of a response: its bytes count, but it is no request of its own
HEAD = 2  # no policy heard of it, and nothing was stored
REVALIDATED = 4  # the origin confirmed a held copy first
STALE = 8  # served stale: while it was refreshed, as the origin failed, or as the client allowed
RELOAD = 16  # the client would take no copy that the origin had not confirmed
OVERLAPS = 32  # only in traces: it went to the origin as another node was fetching the same object


class ServedRecord(NamedTuple):
    """One object's part in a response. A response that spans slices has a record for each.

    All sizes are of bodies. The first release wrote only the fields up to `latency`, of whole objects.
    """

    key: str  # see `object_keys`
    size: int  # of the object or slice, as a policy sees it; of the body, if it could not be cached
    outcome: int  # FAILED for a status from 500, and for a response that the agent had to cut off
    via: int
    shared: bool
    started: float
    latency: float
    status: int = 200  # as the client got it
    sent: int = 0  # to the client
    peer_bytes: int = 0  # from `via` to this node
    origin_bytes: int = 0  # from the origin to `via` if there is one, else to this node
    offset: int = 0  # in the whole file, of the first byte that was sent
    total: int = 0  # the whole file's size if this is a slice of it, else 0
    uncacheable: int = CACHEABLE
    lifetime: float = math.inf  # seconds for which a new copy is fresh
    version: int = 0  # stands for the validator, in 63 bits; 0 if there is none
    marks: int = 0
    uploaded: int = 0  # the request's own body, which went to the origin

    @classmethod
    def read(cls, row: Sequence[Any]) -> ServedRecord:
        record = cls(*row)
        if len(row) > cls._fields.index("status"):
            return record
        size = record.size
        return record._replace(
            status=502 if record.outcome == FAILED else 200,
            sent=size,
            peer_bytes=0 if record.via == ORIGIN else size,
            origin_bytes=size if record.outcome == FROM_ORIGIN else 0,
        )
