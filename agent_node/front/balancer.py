"""Chooses the node for each request, and keeps track of which nodes are there to choose."""

from __future__ import annotations

import asyncio
import json
import logging
from contextlib import asynccontextmanager
from itertools import count
from typing import AsyncIterator, Awaitable, Callable, Mapping

from agent_node.serving.http.client import Upstream
from agent_node.serving.http.messages import HEALTH, Refusal, bearer
from agent_node.serving.http.response import Response, UpstreamError

log = logging.getLogger(__name__)

CHECK_SECONDS = 0.5
HEALTH_PATIENCE = 4.0
# A node may itself be waiting for the origin. One that has died is noticed sooner, by its health.
RESPONSE_PATIENCE = 150.0


class Backend:
    """A node, as the front sees it."""

    def __init__(self, name: str, url: str) -> None:
        self.name = name
        self.upstream = Upstream(url, connect_wait=HEALTH_PATIENCE)
        self.state = "dead"  # or "live", or "left": running, but no member of the run
        self.load = 0  # requests under way
        self.requests = 0
        self.last_turn = 0

    def become(self, state: str) -> None:
        if state != self.state:
            log.info("%s: %s", self.name, state)
            self.state = state


class Balancer:
    """Least connections, as in Linux Virtual Server; nodes that are equally loaded take turns."""

    def __init__(self, urls: Mapping[str, str], token: str) -> None:
        self.nodes = [Backend(name, url) for name, url in urls.items()]
        self._token_line = b"Authorization: %b\r\n" % bearer(token)
        self._turns = count(1)
        self._watchers: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        await asyncio.gather(*map(self._check, self.nodes))
        self._watchers = [asyncio.ensure_future(self._watch(node)) for node in self.nodes]

    async def stop(self) -> None:
        watchers, self._watchers = self._watchers, []
        for watcher in watchers:
            watcher.cancel()
        await asyncio.gather(*watchers, return_exceptions=True)
        for node in self.nodes:
            node.upstream.close()

    @asynccontextmanager
    async def request(
        self, ask: Callable[[Upstream], Awaitable[Response]], may_repeat: Callable[[], bool] = lambda: True
    ) -> AsyncIterator[tuple[Backend, Response]]:
        """The response of the least loaded node that gives one. It counts as load until the block ends."""
        untried = list(self.nodes)
        while live := [node for node in untried if node.state == "live"]:
            node = min(live, key=lambda node: (node.load, node.last_turn))
            untried.remove(node)
            node.load, node.last_turn = node.load + 1, next(self._turns)
            try:
                try:
                    response = await ask(node.upstream)
                except UpstreamError as error:
                    node.become("dead")
                    if may_repeat():
                        continue
                    reason = f"{node.name} failed, and the origin may have had the request: {error}"
                    raise Refusal(502, reason) from None
                node.requests += 1
                try:
                    yield node, response
                finally:
                    response.close()
                return
            finally:
                node.load -= 1
        raise Refusal(503, "no node is live", b"Retry-After: 1\r\n")

    async def _watch(self, node: Backend) -> None:
        while self._watchers:  # before Python 3.12, a connection that just completes swallows a cancellation
            await asyncio.sleep(CHECK_SECONDS)
            await self._check(node)

    async def _check(self, node: Backend) -> None:
        try:
            response = await node.upstream.request(HEALTH, self._token_line, HEALTH_PATIENCE)
            try:
                health = json.loads(await response.read_all())
            finally:
                response.close()
            node.become("live" if health["member"] else "left")
        except (UpstreamError, ValueError, KeyError, TypeError):
            node.become("dead")
            node.upstream.give_up()
