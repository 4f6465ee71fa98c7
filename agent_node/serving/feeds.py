"""A large response that is cut into slices as it arrives, so that it takes no request for each."""

from __future__ import annotations

import asyncio
from typing import Callable

from agent_node.serving.http.response import Response
from agent_node.serving.reply import Reply

# How long the rest of a response waits for someone to want its next slice.
PARKED_SECONDS = 15.0


class Feed:
    """Reads like a `Response` that is one slice long."""

    def __init__(self, response: Response, reply: Reply, feeds: Feeds) -> None:
        self.response, self.reply = response, reply
        self.received = 0
        self._feeds = feeds

    @property
    def exhausted(self) -> bool:
        return self.received == self.reply.length

    @property
    def has_come(self) -> bool:
        return self.response.has_come

    async def read(self) -> bytes:
        left = (self.reply.length or 0) - self.received
        data = await self.response.read(left) if left else b""
        self.received += len(data)
        return data

    def close(self) -> None:
        reply = self.reply
        if self.exhausted and reply.storable and reply.first + self.received < reply.total:
            self._feeds.park(Feed(self.response, reply.next_slice(), self._feeds))
        else:
            self.response.close()
            self.received = self.response.received - reply.first


class Feeds:
    def __init__(self, on_waste: Callable[[str, int], None]) -> None:
        """`on_waste` is told a key, and the bytes that came for it in vain."""
        self.parked: dict[str, tuple[Feed, asyncio.TimerHandle]] = {}
        self._on_waste = on_waste

    def park(self, feed: Feed) -> None:
        key = feed.reply.key
        self.drop(key)
        self.parked[key] = feed, asyncio.get_running_loop().call_later(PARKED_SECONDS, self.drop, key)

    def has(self, key: str, version: int, privacy: int) -> bool:
        if key not in self.parked:
            return False
        terms = self.parked[key][0].reply.terms
        return terms.version == version and terms.control.sharing >= privacy

    def take(self, key: str) -> Feed:
        feed, timer = self.parked.pop(key)
        timer.cancel()
        return feed

    def drop(self, key: str) -> None:
        if key in self.parked:
            feed = self.take(key)
            feed.close()
            self._on_waste(key, feed.received)

    def close(self) -> None:
        for key in list(self.parked):
            self.drop(key)
