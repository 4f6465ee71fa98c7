"""Drops objects at every node: for `orchestrator purge`, and when a client has changed them at the origin.

It takes two rounds, and the second begins when all nodes have had the first. In each, a node drops the
objects. Between them it gives none of them to a peer, since it may have taken an old copy from a node that
was yet to be told. So after the second round no old copy is left, however busy the nodes were.
"""

from __future__ import annotations

import asyncio
import json
import secrets
import unicodedata
from collections import Counter
from time import monotonic
from typing import Any, Callable, Iterable
from urllib.parse import unquote

from agent_node.serving.http.connection import Connection, Work
from agent_node.serving.http.messages import (
    INVALIDATE,
    PURGE,
    OtherRequest,
    Refusal,
    bearer,
    json_response,
    key_of,
    not_allowed,
)
from agent_node.serving.http.parser import framing_line
from agent_node.serving.http.response import UpstreamError
from agent_node.serving.peers import Peers, short_body
from agent_node.serving.query import without_ignored
from agent_node.settings import AgentSettings

PURGING_COUNTERS = ("purges", "invalidated_files", "withheld_requests")
MAX_ORDER = 64 * 1024
MAX_WITHHOLDING = 600.0  # seconds


class Paths:
    """Called with an object's PATH, it says whether that is to be dropped."""

    def __init__(self, matches: Callable[[str], bool], exact: frozenset[str] | None = None) -> None:
        self.exact = exact  # if not None, all that match, so that no key need be scanned
        self._matches = matches

    def __call__(self, path: str) -> bool:
        return self._matches(path)

    @classmethod
    def exactly(cls, paths: Iterable[str]) -> Paths:
        exact = frozenset(paths)
        return cls(exact.__contains__, exact)

    @classmethod
    def as_typed(cls, text: str, is_prefix: bool) -> Paths:
        """Clients differ in what they percent-encode, and a user may type a name either way."""
        wanted = (_composed(text), _decoded(text))
        if is_prefix:
            return cls(lambda path: path.startswith(text) or _decoded(path).startswith(wanted))
        return cls(lambda path: _decoded(path) in wanted)


class Purging:
    def __init__(
        self, settings: AgentSettings, peers: Peers, counts: Counter[str], forget: Callable[[Paths], int]
    ) -> None:
        """`forget` drops all slices and variants, and counts them. It lets no fetch under way be stored."""
        self._settings = settings
        self._peers = peers
        self._counts = counts
        self._forget = forget
        self._withheld: dict[str, tuple[Paths, asyncio.TimerHandle]] = {}  # by the order's id

    def refuse_if_withheld(self, path: str) -> None:
        """For each request of a peer. It then asks the origin."""
        if self._withheld and any(paths(path) for paths, _ in self._withheld.values()):
            self._counts["withheld_requests"] += 1
            raise Refusal(404, "this node is purging that object")

    async def invalidate(self, *paths: str) -> None:
        """Returns when every node has dropped them, or has been counted as failing."""
        peers = [peer for peer in range(len(self._settings.peer_urls)) if peer != self._settings.index]
        longest = max(map(self._peers.wait, peers), default=0.0)
        order = {"id": secrets.token_hex(8), "paths": sorted(set(paths))}
        for withhold in (min(4 * longest, MAX_WITHHOLDING), 0.0):
            this_round = {**order, "withhold": withhold}
            self._obey(INVALIDATE, this_round)
            message = json.dumps(this_round).encode()
            told = await asyncio.gather(*[self._tell(peer, message) for peer in peers])
            peers = [peer for peer, was_told in zip(peers, told) if was_told]

    def serve(self, connection: Connection, request: OtherRequest) -> Work:
        request.require(bearer(self._settings.token))
        endpoint = key_of(request.target)
        if endpoint not in (PURGE, INVALIDATE):
            raise not_allowed(b"GET, HEAD", "no such endpoint takes that method")
        if request.method != b"POST":
            raise not_allowed(b"POST", "this endpoint takes only POST")
        return self._take_order(connection, request, endpoint)

    async def _take_order(self, connection: Connection, request: OtherRequest, endpoint: str) -> None:
        message = b""
        while part := await connection.read_body(request):
            message += part
            if len(message) > MAX_ORDER:
                raise Refusal(413, f"a purge or invalidation request may have at most {MAX_ORDER} bytes")
        dropped = self._obey(endpoint, _read_order(endpoint, message))
        connection.send(json_response(request, {"name": self._settings.name, "dropped": dropped}))

    def _obey(self, endpoint: str, order: dict[str, Any]) -> int:
        if endpoint == INVALIDATE:
            paths = Paths.exactly(order["paths"])
        elif "key" in order:
            paths = Paths.as_typed(without_ignored(order["key"], self._settings.ignored_query), False)
        else:
            paths = Paths.as_typed(order["prefix"], True)
        if first_round := self._withheld.pop(order.get("id", ""), None):
            first_round[1].cancel()
        if seconds := order.get("withhold"):  # if the second round has not come by then, it holds its own
            timer = asyncio.get_running_loop().call_later(
                seconds, self._obey, endpoint, {**order, "withhold": 0}
            )
            self._withheld[order.get("id", "")] = paths, timer
        dropped = self._forget(paths)
        if endpoint == PURGE and not first_round:
            self._counts["purges"] += 1
        return dropped

    async def _tell(self, peer: int, message: bytes) -> bool:
        peers, began = self._peers, monotonic()
        upstream = peers.upstream(peer)
        if upstream is None:
            return False
        head = upstream.head(b"POST", INVALIDATE, peers.token_line + framing_line(len(message)))
        try:
            response = await upstream.send(head + message, peers.wait(peer))
            await short_body(response)
            if response.status != 200:
                raise UpstreamError(f"it refused an invalidation with status {response.status}")
        except UpstreamError as error:
            peers.failed(peer, error, monotonic() - began)
            return False
        return True


def _read_order(endpoint: str, message: bytes) -> dict[str, Any]:
    try:
        order = json.loads(message)
    except (ValueError, RecursionError):
        order = None
    if isinstance(order, dict):
        seconds, paths = order.get("withhold", 0), order.get("paths")
        if endpoint == INVALIDATE:
            is_named = isinstance(paths, list) and all(isinstance(path, str) for path in paths)
        else:
            is_named = [type(order[name]) for name in ("key", "prefix") if name in order] == [str]
        is_timed = isinstance(seconds, (int, float)) and 0 <= seconds <= MAX_WITHHOLDING
        if is_named and is_timed and isinstance(order.get("id", ""), str):
            return order
    example = (
        '{"paths": ["a.mp4"]}' if endpoint == INVALIDATE else '{"key": "a.mp4"} or {"prefix": "videos/"}'
    )
    raise Refusal(400, f"send JSON such as {example}")


def _decoded(text: str) -> str:
    return _composed(unquote(text, errors="surrogateescape"))


def _composed(text: str) -> str:
    """macOS writes an accent as a character of its own."""
    return unicodedata.normalize("NFC", text)
