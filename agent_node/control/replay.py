"""Issues a node's share of a workload at its pace, as its own clients would."""

from __future__ import annotations

import asyncio
import time
import zlib
from collections import deque
from typing import Any, Callable, Coroutine, Iterator, NamedTuple, Sequence

from agent_node import wire
from agent_node.control.records import RequestRecord
from agent_node.player import VIEWING, Player
from agent_node.replay_client import PLAIN, Manner, ReplayClient

# Past this, open-loop requests queue. Their latency still counts from when they were due.
MAX_OPEN_REQUESTS = 512
WIND_DOWN_SECONDS = 1.0
_PLAIN_FIELDS = 6


class Part(NamedTuple):
    """A request's part in a viewing, in the terms of `Player`."""

    startup: float
    buffer: float
    viewer: int
    seconds: float
    completes: int


class ScheduledRequest(NamedTuple):
    number: int
    key: str
    size: int | None  # of the body; None, like `crc32`, where the origin's bytes cannot be known
    crc32: int | None
    time: float  # on the workload's clock
    due: float | None  # seconds into the run; None where it waits for the request before it
    manner: Manner = PLAIN
    part: Part | None = None  # if a player decides when it is due, which is never before `due`
    later: Sequence[ScheduledRequest] = ()  # the other slices of its response

    def row(self) -> Sequence[Any]:
        """A plain request travels as the first release's did, which an agent of that release can read."""
        return self if self.manner != PLAIN or self.part or self.later else self[:_PLAIN_FIELDS]

    @classmethod
    def read(cls, row: Sequence[Any]) -> ScheduledRequest:
        request = cls(*row)
        if len(row) == _PLAIN_FIELDS:
            return request
        manner, part, later = row[_PLAIN_FIELDS:]
        return request._replace(
            manner=Manner(*manner), part=part and Part(*part), later=tuple(map(cls.read, later))
        )


def pack_schedule(requests: list[ScheduledRequest]) -> bytes:
    return zlib.compress(wire.encode({"requests": [request.row() for request in requests]}), 1)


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
            got = await self._client.get(
                request.key, request.size, request.crc32, request.time, request.manner
            )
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
            marks=got.marks,
        )

    async def wind_down(self) -> None:
        """Issues no more, and gives the requests under way a moment to end and be recorded."""
        self._is_winding_down, deadline = True, time.monotonic() + WIND_DOWN_SECONDS
        while self._open_requests and time.monotonic() < deadline:
            await asyncio.sleep(0.005)

    async def open_loop(self) -> None:
        """Each request is issued when it is due, or else handed to its viewer then."""
        room = asyncio.Semaphore(MAX_OPEN_REQUESTS)
        under_way: set[asyncio.Future[None]] = set()
        viewers: dict[int, asyncio.Queue[ScheduledRequest]] = {}

        async def issue(request: ScheduledRequest) -> None:
            await self._fetch(request)
            room.release()

        def start(work: Coroutine[Any, Any, None]) -> None:
            task = asyncio.ensure_future(work)
            under_way.add(task)
            task.add_done_callback(under_way.discard)

        try:
            for request in self._schedule():
                await self._wait_until(request.due or 0.0)
                if (part := request.part) is None:
                    await room.acquire()
                    start(issue(request))
                    continue
                if part.viewer not in viewers:
                    viewers[part.viewer] = asyncio.Queue()
                    player = Player(request.due or 0.0, part.startup, part.buffer)
                    start(self._view(player, viewers[part.viewer], room))
                viewers[part.viewer].put_nowait(request)
                if part.completes == VIEWING:
                    del viewers[part.viewer]
            await asyncio.gather(*under_way)
        finally:
            for unfinished in under_way:
                unfinished.cancel()

    async def _view(
        self, player: Player, requests: asyncio.Queue[ScheduledRequest], room: asyncio.Semaphore
    ) -> None:
        while True:
            request = await requests.get()
            assert request.part
            due = player.due(request.part.seconds)
            await self._wait_until(due)
            async with room:
                received = await self._fetch(request._replace(due=due))
            if request.part.completes == VIEWING:
                return
            player.receive(received, request.part.seconds, request.part.completes)

    async def _fetch(self, request: ScheduledRequest) -> float:
        """Issues and records it, and then its later slices, none before its time. Returns when it ended."""
        record = await self.issue(request)
        self._record(record)
        for later in request.later:
            await self._wait_until(later.due or 0.0)
            record = await self.issue(later._replace(due=None))
            self._record(record)
        return record.started + record.latency

    async def closed_loop(self, clients: int) -> None:
        schedule = self._schedule()

        async def client() -> None:
            for request in schedule:
                await self._fetch(request)

        await self._wait_until(0.0)
        await asyncio.gather(*(client() for _ in range(clients)))

    async def _wait_until(self, due: float) -> None:
        # In steps, because `zero` is corrected as the clocks drift.
        while (wait := due - self.clock()) > 0.0005:
            await asyncio.sleep(min(wait, 1.0))

    def _schedule(self) -> Iterator[ScheduledRequest]:
        while self.parts:
            yield from map(
                ScheduledRequest.read, wire.decode(zlib.decompress(self.parts.popleft()))["requests"]
            )
