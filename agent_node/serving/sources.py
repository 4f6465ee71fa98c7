"""Asks the origin and the peers for an object."""

from __future__ import annotations

import logging
import re
from collections import Counter
from typing import NamedTuple

from agent_node.cluster import FROM_ORIGIN, LOCAL, ORIGIN, PEER
from agent_node.serving import rules
from agent_node.serving.http.client import Upstream
from agent_node.serving.http.response import Response, UpstreamError
from agent_node.serving.peers import PEER_LEAST_BYTES, Peers, link_allowance, short_body
from agent_node.serving.protocol import CRC, NEIGHBOUR, OWNER, Provenance, time_line
from agent_node.settings import AgentSettings
from agent_node.store.expiry import steady_time

log = logging.getLogger(__name__)

ORIGIN_PATIENCE = 20.0
_LOCATION = re.compile(rb"^(location: )(.*)", re.IGNORECASE | re.MULTILINE)


class Ask(NamedTuple):
    key: str
    source: int  # whom to try first
    role: bytes = NEIGHBOUR
    now: float | None = None
    lines: bytes = b""  # of the client's headers
    personal: bool = False  # the response is for one client alone
    head_only: bool = False


class Reply:
    """The head of a source's response, judged."""

    def __init__(
        self, response: Response, provenance: Provenance, lines: bytes, ask: Ask, asked_at: float
    ) -> None:
        self.status = response.status
        self.length = response.length
        self.provenance = provenance
        self.lines = lines
        self.etag = response.headers.get(b"etag")
        shareable, self.expiry = rules.judge(response, asked_at)
        self.shareable = shareable and not ask.personal
        self.storable = self.shareable and response.framed
        crc = response.headers.get(CRC, b"") if provenance.via != ORIGIN else b""
        self.crc = int(crc[:10]) if crc.isdigit() else None


class Sources:
    def __init__(self, settings: AgentSettings, counts: Counter[str]) -> None:
        self.peers = Peers(settings, counts)
        self._settings = settings
        self._counts = counts
        self._origin = Upstream(settings.origin_url)
        self._origin_failing = False

    async def ask_origin(self, ask: Ask) -> tuple[Response, Reply]:
        lines = ask.lines + b"Accept-Encoding: identity\r\n"
        if b"\nuser-agent:" not in b"\n" + ask.lines:
            lines += b"User-Agent: edgebed\r\n"
        if self._settings.origin_is_ours:
            lines += self.peers.token_line
        elif self._origin.credential and b"\nauthorization:" not in b"\n" + ask.lines:
            lines += b"Authorization: %b\r\n" % self._origin.credential
        asked_at = steady_time()
        response = await self._origin.request(ask.key, lines, self._origin_wait(), ask.head_only)
        self._origin_failing = False
        lines = rules.response_lines(response)
        if b"location" in response.headers:
            lines = _LOCATION.sub(lambda match: match[1] + self._through_cache(match[2]), lines)
        return response, Reply(response, Provenance(FROM_ORIGIN), lines, ask, asked_at)

    async def ask_peer(self, ask: Ask) -> tuple[Response, Reply] | None:
        """None if the peer is shunned, or lacks the object."""
        peer, peers = ask.source, self.peers
        upstream = peers.upstream(peer)
        if upstream is None:
            return None
        lines = b"%b%bX-Edgebed-Peer: %b\r\n%b" % (ask.lines, peers.token_line, ask.role, time_line(ask.now))
        asked_at, wait = steady_time(), peers.wait(peer)
        response = await upstream.request(ask.key, lines, wait, ask.head_only)
        there = Provenance.read(response.headers)
        if there is None:
            if response.status == 404:
                self._counts["stale_news"] += 1
            else:
                peers.count_failure(peer, "peer_errors")
            await short_body(response)
            return None
        if there == Provenance(LOCAL) or ask.role != OWNER:
            response.expect(PEER_LEAST_BYTES, wait)
        else:  # the owner can go no faster than the origin
            response.expect(1, wait + self._origin_wait())
        provenance = Provenance(FROM_ORIGIN if there.outcome == FROM_ORIGIN else PEER, peer, there.shared)
        return response, Reply(response, provenance, rules.response_lines(response), ask, asked_at)

    def origin_failed(self, error: UpstreamError) -> None:
        self._counts["origin_errors"] += 1
        if not self._origin_failing:
            self._origin_failing = True
            log.warning("the origin failed: %s", error)

    def close(self) -> None:
        self.peers.close()
        self._origin.close()

    def _origin_wait(self) -> float:
        return max(ORIGIN_PATIENCE, self.peers.patience) + link_allowance(self._settings, ORIGIN)

    def _through_cache(self, location: bytes) -> bytes:
        """A redirect to another of the origin's objects keeps the client at this node."""
        for prefix in (self._origin.base, self._origin.path):
            if location.startswith(prefix) and not location[len(prefix) :].startswith((b"/", b"\\")):
                return b"/" + location[len(prefix) :]
        return location
