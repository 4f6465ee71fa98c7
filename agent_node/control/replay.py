"""Issues a node's share of a workload at its pace, as its own clients would."""

from __future__ import annotations

import asyncio
import time
import zlib
from collections import deque
from typing import Callable, Iterator, NamedTuple

from agent_node import wire
from agent_node.control.records import RequestRecord
from agent_node.replay_client import ReplayClient

# Past this, open-loop requests queue. Their latency still counts from when they were due.
MAX_OPEN_REQUESTS = 512
WIND_DOWN_SECONDS = 1.0


class ScheduledRequest(NamedTuple):
    number: int
    key: str
    size: int | None  # None, like `crc32`, where the origin's bytes cannot be known
    crc32: int | None
    time: float  # on the workload's clock
    due: float | None  # seconds into the run; None where it waits for the request before it


def pack_schedule(requests: list[ScheduledRequest]) -> bytes:
    return zlib.compress(wire.encode({"requests": requests}), 1)


class Replay:
    def __init__(self, client: ReplayClient, record: Callable[[RequestRecord], None]) -> None:
        self.zero = time.monotonic()  # when the run began, on this node's clock
        self.latest = 0  # the number of the last request issued
        self.parts: deque[bytes] = deque()  # the schedule, kept packed until it is needed
        self._client = client
        self._record = record
        self._open_requests = 0
        self._is_winding_down = False

    def clock(self) -> float:
        return time.monotonic() - self.zero

    async def issue(self, request: ScheduledRequest) -> RequestRecord:
        if self._is_winding_down:
            await asyncio.Future()  # until it is cancelled, so that the replay does not count as finished
        self.latest, issued = request.number, self.clock()
        started = issued if request.due is None else min(request.due, issued)
        self._open_requests += 1
        try:
            got = await self._client.get(request.key, request.size, request.crc32, request.time)
        finally:
            self._open_requests -= 1
        return RequestRecord(
            request.number,
            got.outcome,
            got.via,
            got.shared,
            started,
            latency=self.clock() - started,
            lateness=issued - started,
            error=got.error,
            wrong_bytes=got.wrong_bytes,
        )

    async def wind_down(self) -> None:
        """Issues no more, and gives the requests under way a moment to end and be recorded."""
        self._is_winding_down, deadline = True, time.monotonic() + WIND_DOWN_SECONDS
        while self._open_requests and time.monotonic() < deadline:
            await asyncio.sleep(0.005)

    async def open_loop(self) -> None:
        room = asyncio.Semaphore(MAX_OPEN_REQUESTS)
        under_way: set[asyncio.Future[None]] = set()

        async def issue(request: ScheduledRequest) -> None:
            self._record(await self.issue(request))
            room.release()

        try:
            for request in self._schedule():
                await self._wait_until(request.due or 0.0)
                await room.acquire()
                task = asyncio.ensure_future(issue(request))
                under_way.add(task)
                task.add_done_callback(under_way.discard)
            await asyncio.gather(*under_way)
        finally:
            for unfinished in under_way:
                unfinished.cancel()

    async def closed_loop(self, clients: int) -> None:
        schedule = self._schedule()

        async def client() -> None:
            for request in schedule:
                self._record(await self.issue(request))

        await self._wait_until(0.0)
        await asyncio.gather(*(client() for _ in range(clients)))

    async def _wait_until(self, due: float) -> None:
        # In steps, because `zero` is corrected as the clocks drift.
        while (wait := due - self.clock()) > 0.0005:
            await asyncio.sleep(min(wait, 1.0))

    def _schedule(self) -> Iterator[ScheduledRequest]:
        while self.parts:
            yield from map(
                ScheduledRequest._make, wire.decode(zlib.decompress(self.parts.popleft()))["requests"]
            )
