"""Asks the origin and the peers, and remembers which peers do not respond."""

from __future__ import annotations

import asyncio
import logging
import re
from collections import Counter
from typing import NamedTuple

from agent_node.cluster import FROM_ORIGIN, LOCAL, ORIGIN, PEER
from agent_node.serving import rules
from agent_node.serving.http.client import Upstream
from agent_node.serving.http.messages import HEALTH, bearer
from agent_node.serving.http.response import Response, UpstreamError, UpstreamTimeout
from agent_node.serving.protocol import CRC, NEIGHBOUR, OWNER, Provenance, time_line
from agent_node.settings import AgentSettings
from agent_node.store.expiry import steady_time

log = logging.getLogger(__name__)

PEER_PATIENCE = 3.5  # seconds: room for TCP to send a lost SYN twice more
ORIGIN_PATIENCE = 20.0
PEER_LEAST_BYTES = 32 * 1024  # a peer that sends less than this in one wait is as good as dead
SHUN_SECONDS, PROBE_SECONDS = 5.0, 1.0
_COSTLY_SECONDS = 1.0  # a failure that came sooner, such as a refusal, is cheaper than shunning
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
        self.peer_patience = PEER_PATIENCE
        self._settings = settings
        self._counts = counts
        self._origin = Upstream(settings.origin_url)
        self._peers = [Upstream(url) for url in settings.peer_urls]
        self._token_line = b"Authorization: %b\r\n" % bearer(settings.token)
        self._probes: dict[int, asyncio.Task[None]] = {}  # one for each shunned peer
        self._origin_failing = False

    async def ask_origin(self, ask: Ask) -> tuple[Response, Reply]:
        lines = ask.lines + b"Accept-Encoding: identity\r\n"
        if b"\nuser-agent:" not in b"\n" + ask.lines:
            lines += b"User-Agent: edgebed\r\n"
        if self._settings.origin_is_ours:
            lines += self._token_line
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
        peer = ask.source
        if peer in self._probes:
            self._counts["peer_skips"] += 1
            return None
        lines = b"%b%bX-Edgebed-Peer: %b\r\n%b" % (ask.lines, self._token_line, ask.role, time_line(ask.now))
        asked_at, wait = steady_time(), self._peer_wait(peer)
        response = await self._peers[peer].request(ask.key, lines, wait, ask.head_only)
        there = Provenance.read(response.headers)
        if there is None:
            self._counts["stale_news" if response.status == 404 else "peer_errors"] += 1
            await _skip_body(response)
            return None
        if there == Provenance(LOCAL) or ask.role != OWNER:
            response.expect(PEER_LEAST_BYTES, wait)
        else:  # the owner can go no faster than the origin
            response.expect(1, wait + self._origin_wait())
        provenance = Provenance(FROM_ORIGIN if there.outcome == FROM_ORIGIN else PEER, peer, there.shared)
        return response, Reply(response, provenance, rules.response_lines(response), ask, asked_at)

    def peer_failed(self, peer: int, error: UpstreamError, seconds: float) -> None:
        timed_out = isinstance(error, UpstreamTimeout)
        self._counts["peer_timeouts" if timed_out else "peer_errors"] += 1
        if (timed_out or seconds > _COSTLY_SECONDS) and peer not in self._probes:
            log.warning(
                "not asking %s until it responds again: %s", self._settings.cluster.names[peer], error
            )
            self._peers[peer].drop_idle()
            self._probes[peer] = asyncio.ensure_future(self._probe(peer))

    def origin_failed(self, error: UpstreamError) -> None:
        self._counts["origin_errors"] += 1
        if not self._origin_failing:
            self._origin_failing = True
            log.warning("the origin failed: %s", error)

    def forgive(self) -> None:
        while self._probes:
            self._probes.popitem()[1].cancel()

    def close(self) -> None:
        self.forgive()
        for upstream in (self._origin, *self._peers):
            upstream.close()

    async def _probe(self, peer: int) -> None:
        """Asks in the background, so that no client waits for this peer a second time."""
        await asyncio.sleep(SHUN_SECONDS)
        while True:
            try:
                await _skip_body(
                    await self._peers[peer].request(HEALTH, self._token_line, self._peer_wait(peer))
                )
                break
            except UpstreamError:
                await asyncio.sleep(PROBE_SECONDS)
        del self._probes[peer]

    def _peer_wait(self, peer: int) -> float:
        return self.peer_patience + link_allowance(self._settings, peer)

    def _origin_wait(self) -> float:
        return max(ORIGIN_PATIENCE, self.peer_patience) + link_allowance(self._settings, ORIGIN)

    def _through_cache(self, location: bytes) -> bytes:
        """A redirect to another of the origin's objects keeps the client at this node."""
        for prefix in (self._origin.base, self._origin.path):
            if location.startswith(prefix) and not location[len(prefix) :].startswith((b"/", b"\\")):
                return b"/" + location[len(prefix) :]
        return location


def link_allowance(settings: AgentSettings, source: int) -> float:
    """Seconds to add to a wait, for a link's round trips and a queue on it."""
    cluster, node = settings.cluster, settings.index
    return 10 * cluster.rtt[node][source] + 8 * PEER_LEAST_BYTES * cluster.seconds_per_byte[node][source]


async def _skip_body(response: Response) -> None:
    """Takes a short body, so that its connection can be kept."""
    try:
        await response.read_all()
    finally:
        response.close()
