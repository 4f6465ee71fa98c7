"""The terms on which a response may be kept, shared and reused."""

from __future__ import annotations

import time
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

from agent_node import served
from agent_node.serving.http.dates import parse_date
from agent_node.serving.http.messages import Headers, is_known_status
from agent_node.serving.rules.directives import LONGEST, parse_directives, parse_targeted, seconds
from agent_node.serving.rules.variants import varied_names
from agent_node.store.expiry import Expiry

# How personal a request is, and how personal a request may share a response.
ANONYMOUS, WITH_CREDENTIALS, WITH_COOKIE = range(3)
HEURISTIC_SHARE, LONGEST_HEURISTIC = 0.1, 86400
LONGEST_TTL_OF_ERRORS = 10  # a live stream's next segment is missing only for a moment
_HEURISTIC_STATUSES = frozenset((200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501))
_MADE_FOR_THE_REQUEST = frozenset((206, 304, 412, 416))
_LONGEST_REMEMBERED = 200  # bytes of directives


class Control(NamedTuple):
    """What a response's directives say."""

    forbids: int  # a reason from `served`
    lifetime: int | None
    sharing: int
    is_targeted: bool  # it came from CDN-Cache-Control, which overrules Expires too
    must_understand: bool
    never_stale: bool  # not even if the client allows it
    while_revalidating: int  # seconds for which it may be served stale
    on_error: int


class Terms:
    """The slices of one version of a file share one, so that a revalidation renews them all."""

    __slots__ = (
        "__weakref__",
        "control",
        "expiry",
        "is_heuristic",
        "is_spliceable",
        "lines",
        "total",
        "uncacheable",
        "vary",
        "version",
    )

    def __init__(self, status: int, headers: Headers, born: float, ttl: float | None, privacy: int) -> None:
        """`born` is the `steady_time` at which its age was 0. `privacy` is that of its request."""
        self.control = control = _control_of(headers)
        self.version, self.is_spliceable = _version(headers) if status == 200 else (0, False)
        self.total = 0  # the file's size, if it is cached in slices
        self.lines: bytes | None = None  # its header lines, where those in its file are outdated
        vary = varied_names(headers)
        self.vary = vary or ""
        lifetime = _stated_lifetime(control, headers)
        self.is_heuristic = lifetime is None
        self.expiry = Expiry(max(_heuristic(status, headers, ttl) if lifetime is None else lifetime, 0), born)
        self.uncacheable = self._reason(status, privacy, b"set-cookie" in headers, vary is None)

    def take_over(self, newer: Terms, lines: bytes) -> None:
        """The origin has spoken of the same bytes again."""
        self.control, self.expiry, self.is_heuristic = newer.control, newer.expiry, newer.is_heuristic
        self.lines = lines

    def overdue(self) -> float:
        """Seconds since it went stale; negative while it is fresh."""
        return self.expiry.age() - self.expiry.lifetime

    @property
    def on_error(self) -> int:
        """Seconds past its lifetime in which it beats an error. A guessed lifetime is no reason to fail."""
        is_guessed = self.is_heuristic and self.version and not self.control.never_stale
        return LONGEST if is_guessed else self.control.on_error

    def is_spent(self) -> bool:
        """Stale, and of no further use."""
        return not self.version and self.overdue() >= max(self.control.while_revalidating, self.on_error)

    def _reason(self, status: int, privacy: int, sets_cookie: bool, varies_on_all: bool) -> int:
        control = self.control
        if status in _MADE_FOR_THE_REQUEST or (control.must_understand and not is_known_status(status)):
            return served.STATUS
        if control.forbids:
            return control.forbids
        if self.is_heuristic and status not in _HEURISTIC_STATUSES and control.sharing < WITH_COOKIE:
            return served.STATUS
        if control.sharing < privacy:
            return served.CREDENTIALS
        if sets_cookie and control.sharing < WITH_COOKIE:
            return served.SET_COOKIE
        if varies_on_all:
            return served.VARY
        is_usable = self.version or self.expiry.lifetime or control.while_revalidating or control.on_error
        return served.CACHEABLE if is_usable else served.NO_LIFETIME


def stated_age(headers: Headers) -> int:
    """An Age that cannot be read makes the response stale. Date is not used: a board's clock may be wrong."""
    age = headers.get(b"age")
    return 0 if age is None else seconds(age.partition(b",")[0].strip(), invalid=LONGEST)


def _control_of(headers: Headers) -> Control:
    ordinary, targeted = headers.get(b"cache-control"), headers.get(b"cdn-cache-control", b"")
    if ordinary is None:
        ordinary = b"no-cache" if b"no-cache" in headers.get(b"pragma", b"").lower() else b""
    is_short = len(ordinary) + len(targeted) <= _LONGEST_REMEMBERED
    return (_remembered_control if is_short else _control)(ordinary, targeted)


def _control(ordinary: bytes, targeted: bytes) -> Control:
    for_us = parse_targeted(targeted) if targeted else None
    said = for_us or parse_directives(ordinary)
    forbids = served.PRIVATE if b"private" in said else served.CACHEABLE
    if b"no-store" in said and b"must-understand" not in said:
        forbids = served.NO_STORE
    stated = said.get(b"s-maxage", said.get(b"max-age"))
    lifetime = 0 if b"no-cache" in said else None if stated is None else seconds(stated)
    is_public = b"public" in said or b"s-maxage" in said or (for_us is not None and b"max-age" in said)
    is_strict = not said.keys().isdisjoint((b"no-cache", b"must-revalidate", b"proxy-revalidate"))
    return Control(
        forbids,
        lifetime,
        WITH_COOKIE if is_public else WITH_CREDENTIALS if b"must-revalidate" in said else ANONYMOUS,
        for_us is not None,
        b"must-understand" in said,
        is_strict or b"s-maxage" in said,
        0 if is_strict else seconds(said.get(b"stale-while-revalidate")),
        0 if is_strict else seconds(said.get(b"stale-if-error")),
    )


_remembered_control = lru_cache(maxsize=128)(_control)


def _stated_lifetime(control: Control, headers: Headers) -> float | None:
    if control.lifetime is not None or control.is_targeted or b"expires" not in headers:
        return control.lifetime
    expires = parse_date(headers[b"expires"])
    return 0 if expires is None else expires - _date(headers)


def _heuristic(status: int, headers: Headers, ttl: float | None) -> float:
    if ttl is not None:
        return min(ttl, LONGEST if status < 400 else LONGEST_TTL_OF_ERRORS)
    modified = parse_date(headers.get(b"last-modified"))
    return 0 if modified is None else min((_date(headers) - modified) * HEURISTIC_SHARE, LONGEST_HEURISTIC)


def _date(headers: Headers) -> float:
    """By the origin's clock, as its other dates are."""
    date = parse_date(headers.get(b"date"))
    return time.time() if date is None else date


def _version(headers: Headers) -> tuple[int, bool]:
    """A number for the validator, and whether equal numbers promise equal bytes."""
    tag, modified = headers.get(b"etag", b""), headers.get(b"last-modified", b"")
    if not tag and not modified:
        return 0, False
    coding = headers.get(b"content-encoding", b"")
    is_strong = bool(tag) and not tag.startswith(b"W/")
    digest = blake2b(b"%b\n%b\n%b" % (tag, b"" if is_strong else modified, coding), digest_size=8).digest()
    return int.from_bytes(digest, "big") >> 1 or 1, is_strong or bool(modified and not coding)
