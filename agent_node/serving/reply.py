"""A question to a source, and the head of its response, judged."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING, NamedTuple

from agent_node import served
from agent_node.cluster import FROM_ORIGIN, ORIGIN
from agent_node.object_keys import object_key, split_key
from agent_node.serving.body import WINDOW
from agent_node.serving.http.end_to_end import response_lines
from agent_node.serving.http.response import Response
from agent_node.serving.http.selection import content_range
from agent_node.serving.protocol import CRC, MARKS, NEIGHBOUR, OWNER, Provenance, read_age, read_number
from agent_node.serving.rules.terms import Terms, stated_age
from agent_node.serving.rules.variants import variant_of
from agent_node.serving.wanted import Wanted
from agent_node.settings import AgentSettings

if TYPE_CHECKING:
    from agent_node.serving.parts import HeldPart

# How a source is asked: for all of the file; for all of it, to be cut into slices if it turns out to be
# large; for one slice; or with the client's own range and conditions, for that client alone.
WHOLE, CUT, SLICE, PASSED = range(4)
_COOKIES = frozenset((b"set-cookie", b"set-cookie2"))
_COOKIES_AND_RANGE = _COOKIES | {b"content-range"}
_JOINING_SECONDS = 10  # for which a response under way is shared, even if its guessed lifetime is shorter
_SELECTED = (206, 304, 412, 416)


class Ask(NamedTuple):
    wanted: Wanted
    key: str
    form: int
    ttl: float | None  # for a response that states no lifetime
    source: int = ORIGIN  # whom to try first
    role: bytes = NEIGHBOUR
    version: int = 0  # if known: a peer's copy of this version is good, and no other is
    head_only: bool = False
    replaces: HeldPart | None = None
    conditions: bytes = b""  # header lines
    has_fallback: bool = False  # a stale copy serves if the origin fails


class Reply:
    def __init__(
        self, response: Response, provenance: Provenance, ask: Ask, asked_at: float, settings: AgentSettings
    ) -> None:
        headers, wanted, is_from_peer = response.headers, ask.wanted, provenance.via != ORIGIN
        self.provenance, self.path = provenance, wanted.path
        self.status = self.sent_status = response.status
        self.length = response.length
        self.first = self.total = 0  # of a slice: its place in the file, and the file's size
        _, number, variant = split_key(ask.key)
        is_part = self.status == 206 and ask.form != PASSED and self._place(response, number, settings)
        self.lines = response_lines(response, _COOKIES_AND_RANGE if is_part else _COOKIES)
        self.own_lines = b""  # for the client that asked, and no other
        if not _COOKIES.isdisjoint(headers):
            cookies = (field[1:] for field in response.fields if field[0] in _COOKIES)
            self.own_lines = b"".join(b"%b: %b\r\n" % field for field in cookies)

        age = read_age(headers) if is_from_peer else stated_age(headers)
        as_status = 200 if self.status in _SELECTED else self.status
        self.terms = terms = Terms(as_status, headers, asked_at - age, ask.ttl, wanted.privacy)
        if self.total and not terms.is_spliceable:
            self.status = 206  # and so of no use
        self.uncacheable = terms.uncacheable or self._own_reason(response, ask, settings)
        self.storable = not self.uncacheable
        if ask.form == CUT and not is_from_peer and self._can_be_cut(response, settings.slice_size):
            self.total, self.length = response.length or 0, settings.slice_size
        terms.total = self.total

        if not is_from_peer or ask.role == OWNER:
            variant = variant_of(terms.vary, wanted.headers)
        self.key = object_key(wanted.path, number if self.total else 0, variant)
        self.crc = read_number(headers, CRC) if is_from_peer else None
        self.marks = (read_number(headers, MARKS) or 0) if is_from_peer else 0

    @property
    def is_cut(self) -> bool:
        """Its slice is the start of a longer response."""
        return bool(self.total) and self.sent_status == 200

    @property
    def is_shared_in_passing(self) -> bool:
        """It will not be kept, but needs a file so that those who ask meanwhile can have its start."""
        return (
            self.uncacheable == served.NO_LIFETIME and self.terms.is_heuristic and (self.length or 0) > WINDOW
        )

    def next_slice(self) -> Reply:
        later, size = copy(self), self.length or 0
        path, number, variant = split_key(self.key)
        later.key, later.own_lines = object_key(path, number + 1, variant), b""
        later.first = self.first + size
        later.length = min(size, self.total - later.first)
        return later

    def is_same_object(self, other: Reply) -> bool:
        mine, theirs = ((r.status, r.first, r.length, r.total, r.terms.version) for r in (self, other))
        return mine == theirs

    def suits(self, ask: Ask) -> bool:
        """Whether a request that came while this was on its way may have it too."""
        terms, wanted = self.terms, ask.wanted
        if self.uncacheable not in (served.CACHEABLE, served.NO_LIFETIME, served.UNFRAMED):
            return False
        if self.status == 304 and not (ask.replaces and ask.replaces.terms is terms):
            return False
        if terms.control.sharing < wanted.privacy or not self.is_variant_for(wanted):
            return False
        return 0 != ask.version == terms.version or wanted.wishes.accept(
            terms, _JOINING_SECONDS * terms.is_heuristic
        )

    def confirms(self, ask: Ask) -> bool:
        """Whether it says that the copy which `ask` would replace is still good."""
        version = ask.replaces.terms.version if ask.replaces and ask.conditions else 0
        is_same = ask.head_only and self.status == 200 and self.terms.version == version
        return bool(version) and (is_same or self.status == 304)

    def outdates(self, ask: Ask) -> bool:
        """An error, or a response to one user, says nothing of the copy that others get."""
        return self.storable or (not ask.wanted.privacy and (self.status < 400 or self.status in (404, 410)))

    def is_variant_for(self, wanted: Wanted) -> bool:
        return variant_of(self.terms.vary, wanted.headers) == split_key(self.key)[2]

    def _place(self, response: Response, number: int, settings: AgentSettings) -> bool:
        """Whether a 206 is the slice that was asked for, or all of a small file."""
        span, size = content_range(response.headers.get(b"content-range", b"")), settings.slice_size
        if span is None:
            return False
        first, stop, total = span
        if (first, stop) != (number * size, min(first + size, total)) or self.length != stop - first:
            return False
        self.status = 200
        if total > size:
            self.first, self.total = first, total
        return True

    def _own_reason(self, response: Response, ask: Ask, settings: AgentSettings) -> int:
        if ask.form == PASSED or self.status in _SELECTED:
            return served.CLIENT if ask.wanted.wishes.no_store else served.RANGE
        if settings.ignored_query and self.status >= 300:  # it may be about the token, which no key holds
            return served.STATUS
        if self.provenance.outcome == FROM_ORIGIN and self.terms.is_spent():
            return served.NO_LIFETIME
        return served.CACHEABLE if response.framed or ask.head_only else served.UNFRAMED

    def _can_be_cut(self, response: Response, size: int) -> bool:
        if (response.length or 0) <= size or not self.storable or not self.terms.is_spliceable:
            return False
        return b"bytes" in response.headers.get(b"accept-ranges", b"").lower()
