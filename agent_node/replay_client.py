"""Asks this node's own agent for objects, as a user beside it would, and checks what comes."""

from __future__ import annotations

import zlib
from typing import NamedTuple

from agent_node.cluster import FAILED, ORIGIN
from agent_node.serving.http.client import Upstream
from agent_node.serving.http.messages import Refusal, bearer, key_of
from agent_node.serving.http.response import Response, UpstreamError
from agent_node.serving.peers import link_allowance
from agent_node.serving.protocol import MARKS, Provenance, read_number, time_line
from agent_node.settings import AgentSettings

# Seconds of silence; more than the agent's own waits for a peer and then the origin.
PATIENCE = 150.0


class Delivery(NamedTuple):
    outcome: int
    via: int
    shared: bool
    error: str | None
    wrong_bytes: bool = False
    marks: int = 0  # REVALIDATED and STALE


class Manner(NamedTuple):
    """How an object is asked for. The default is a plain GET of all of it."""

    start: int = 0
    stop: int = 0  # if not 0, it asks for the bytes from `start` up to this
    total: int = 0  # the size that the file must have; 0 if any will do
    head_only: bool = False
    cache_control: str = ""

    def lines(self) -> bytes:
        lines = b"Range: bytes=%d-%d\r\n" % (self.start, self.stop - 1) if self.stop else b""
        return lines + b"Cache-Control: %b\r\n" % self.cache_control.encode() if self.cache_control else lines


PLAIN = Manner()


class ReplayClient:
    def __init__(self, settings: AgentSettings) -> None:
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(
            settings.listen_host, settings.listen_host
        )
        self._agent = Upstream(f"http://{f'[{host}]' if ':' in host else host}:{settings.port}")
        self._token_line = b"Authorization: %b\r\n" % bearer(settings.token)
        self._slice_size = settings.slice_size
        sources = range(ORIGIN, len(settings.cluster))
        self._wait = PATIENCE + 3 * max(link_allowance(settings, source) for source in sources)

    async def get(
        self, key: str, size: int | None, crc32: int | None, now: float, manner: Manner = PLAIN
    ) -> Delivery:
        """`size` and `crc32` are the body's, and `now` is the request's time on the workload's clock.

        A failure is returned, not raised.
        """
        try:
            sendable = key_of(b"/" + key.encode("utf-8", "surrogatepass"))
            lines = self._token_line + time_line(now) + manner.lines()
            response = await self._agent.request(sendable, lines, self._wait, manner.head_only)
            try:
                return await _check(response, size, crc32, manner, self._slice_size)
            finally:
                response.close()
        except Refusal as refusal:
            return _failure(f"bad key: {refusal}")
        except UpstreamError as error:
            return _failure(f"the agent failed: {error}")

    async def close(self) -> None:
        self._agent.close()


async def _check(
    response: Response, size: int | None, crc32: int | None, manner: Manner, slice_size: int
) -> Delivery:
    provenance = Provenance.read(response.headers)
    if manner.stop and response.status == 200:
        return _failure(
            "the response to a range request was the whole file. Use an origin that supports range requests"
        )
    if response.status != (206 if manner.stop else 200) or provenance is None:
        plain = response.headers.get(b"content-type", b"").startswith(b"text/plain")
        reason = (await response.read())[:200].decode("utf-8", "replace").strip() if plain else ""
        return _failure(f"status {response.status}: {reason}" if reason else f"status {response.status}")
    if manner.stop and (difference := _other_range(response, manner)):
        # Where the bytes are unknown, the origin's file may just not be the one that the workload knew.
        return _failure(difference) if crc32 is None else _wrong_bytes(difference)
    received = crc = 0
    while (size is None or received <= size) and (chunk := await response.read()):
        received += len(chunk)
        if crc32 is not None:
            crc = zlib.crc32(chunk, crc)
    if size is not None and received != size:
        return _wrong_bytes(f"{response.length or received} instead of {size}")
    if crc32 is not None and crc != crc32:
        return _wrong_bytes(f"CRC-32 {crc:08x} instead of {crc32:08x}")
    if manner.total and not manner.stop and received != manner.total:
        return _failure(f"the origin's file has {received} bytes, and the workload's {manner.total}")
    if (
        manner.stop
        and manner.cache_control != "no-store"
        and not _is_from_a_slice(response, manner, slice_size)
    ):
        return _failure(
            "the origin's file could not be cached in slices. The origin must support range requests, and "
            "send an ETag or Last-Modified header"
        )
    return Delivery(*provenance, None, marks=read_number(response.headers, MARKS) or 0)


def _other_range(response: Response, manner: Manner) -> str | None:
    got = response.headers.get(b"content-range", b"").decode("latin-1")[:80]
    asked = f"bytes {manner.start}-{manner.stop - 1}/{manner.total or got.partition('/')[2]}"
    return None if got == asked else f"the range `{got}` instead of `{asked}`"


def _is_from_a_slice(response: Response, manner: Manner, slice_size: int) -> bool:
    """The results count one slice for each range that missed, so no other number of bytes may have come."""
    said = response.headers.get(b"cache-status", b"").rpartition(b",")[2].split(b"; ")
    is_unkept = any(word.startswith(b"detail=") and word != b"detail=peer" for word in said)
    return not is_unkept and not (manner.total > slice_size and b"fwd-status=200" in said)


def _wrong_bytes(difference: str) -> Delivery:
    return Delivery(FAILED, ORIGIN, False, f"wrong bytes: {difference}", wrong_bytes=True)


def _failure(error: str) -> Delivery:
    return Delivery(FAILED, ORIGIN, False, error)
