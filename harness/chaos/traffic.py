"""Reads the replay's requests, their responses and the agent's pulses from one node's IP packets."""

import re
import socket
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from harness.chaos.pulse import MARK

_REPLAYED = re.compile(rb"GET /.*\r\nX-Edgebed-Time: (\S+)\r\n", re.DOTALL)


class Served(NamedTuple):
    outcome: str  # local, peer or origin
    via: int = -1
    shared: bool = False


@dataclass
class Exchange:
    issued: float
    ended: float | None = None  # when the response was whole
    served: Served | None = None  # None unless the response was a whole 200
    status: int | None = None


@dataclass
class _Response:
    exchange: Exchange
    first: int  # its sequence number
    pieces: dict[int, bytes] = field(default_factory=dict)  # by offset; only the start of each segment
    reach: int = 0

    def add(self, sequence: int, start: bytes, length: int, now: float) -> None:
        offset = (sequence - self.first) % 2**32
        if offset >= 2**31 or self.exchange.ended:  # sent again
            return
        self.pieces[offset], self.reach = start, max(self.reach, offset + length)
        known = b""
        while len(known) in self.pieces:
            known += self.pieces[len(known)]
        head, whole, _ = known.partition(b"\r\n\r\n")
        if not whole:
            return
        status, *lines = head.decode().lower().split("\r\n")
        headers = dict(line.split(": ", 1) for line in lines)
        self.exchange.status = int(status.split()[1])
        if self.reach >= len(head) + len(whole) + int(headers["content-length"]):
            self.exchange.ended = now
            if self.exchange.status == 200:
                via = int(headers.get("x-edgebed-via", -1))
                self.exchange.served = Served(headers["x-cache"], via, "x-edgebed-shared" in headers)


class Traffic:
    def __init__(self) -> None:
        # By the request's time on the workload's clock, which tells it from all others.
        self.exchanges: defaultdict[float, list[Exchange]] = defaultdict(list)
        self.pulses: defaultdict[bytes, list[float]] = defaultdict(list)  # by process
        self._requests: set[tuple[int, int]] = set()
        self._responses: dict[int, _Response] = {}  # by the client's port

    def add(self, packet: bytes, now: float) -> None:
        version_and_words, length, protocol = struct.unpack_from("!BxH5xB", packet)
        header = 4 * (version_and_words & 15)
        if protocol == socket.IPPROTO_TCP:
            self._add_segment(packet[header:], length - header, now)
        elif protocol == socket.IPPROTO_UDP and packet.startswith(MARK, header + 8):
            self.pulses[packet[header + 8 :]].append(now)

    def _add_segment(self, segment: bytes, length: int, now: float) -> None:
        source, destination, sequence, acknowledged, words = struct.unpack_from("!HHIIB", segment)
        header = 4 * (words >> 4)
        if not (payload := segment[header:]):
            return
        if response := self._responses.get(destination):
            response.add(sequence, payload, length - header, now)
        elif (request := _REPLAYED.match(payload)) and (source, sequence) not in self._requests:
            self._requests.add((source, sequence))
            exchange = Exchange(now)
            self.exchanges[float(request[1])].append(exchange)
            self._responses[source] = _Response(exchange, acknowledged)
