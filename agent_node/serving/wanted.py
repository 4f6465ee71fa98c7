"""What a client or a peer wants of the cache, read from its request."""

from __future__ import annotations

from agent_node.serving.http.end_to_end import request_lines, words
from agent_node.serving.http.messages import Headers
from agent_node.serving.http.selection import SELECTING
from agent_node.serving.protocol import NEIGHBOUR, QUIET
from agent_node.serving.rules.terms import ANONYMOUS, WITH_COOKIE, WITH_CREDENTIALS
from agent_node.serving.rules.wishes import Wishes

# The cache selects for itself, and a peer gets the client's credentials under another name.
_NOT_AS_THEY_ARE = SELECTING | {b"authorization"}


def privacy_of(headers: Headers) -> int:
    if b"cookie" in headers:
        return WITH_COOKIE
    return WITH_CREDENTIALS if b"authorization" in headers else ANONYMOUS


class Wanted:
    __slots__ = ("head_only", "headers", "now", "path", "privacy", "role", "target", "wishes")

    def __init__(
        self,
        target: str,
        path: str,
        headers: Headers,
        head_only: bool = False,
        role: bytes | None = None,
        now: float | None = None,
    ) -> None:
        """`target` is what a source is asked for; `path` is that without the ignored parameters."""
        self.target, self.path, self.head_only, self.role, self.now = target, path, head_only, role, now
        # What the origin does not get must not choose the variant either.
        if b"connection" in headers:
            for name in words(headers.pop(b"connection")):
                headers.pop(name, None)
        self.headers = headers
        self.privacy = privacy_of(headers)
        self.wishes = Wishes.of(headers)

    @property
    def only_if_held(self) -> bool:
        return self.role in (NEIGHBOUR, QUIET)

    def lines(self, credentials_as: bytes) -> bytes:
        """For a source. The client's Authorization goes under the name that is given."""
        lines, credentials = request_lines(self.headers, _NOT_AS_THEY_ARE), self.headers.get(b"authorization")
        return lines if credentials is None else b"%b%b: %b\r\n" % (lines, credentials_as, credentials)

    def as_head(self) -> Wanted:
        return Wanted(self.target, self.path, self.headers, True, self.role, self.now)

    def as_get(self) -> Wanted:
        return Wanted(self.target, self.path, self.headers, now=self.now)
