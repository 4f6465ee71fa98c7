"""Does netem's work where the kernel lacks it: one process holds each packet until it is due."""

import fcntl
import gc
import heapq
import itertools
import os
import random
import select
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Any

from emulation.service import answer_one
from emulation.shaping.packets import ADDRESSES, on_the_wire, surviving
from emulation.shaping.shape import Shape

DEVICE = "delay"
LATE_SECONDS, LATE_SHARE = 0.0015, 0.05  # a packet is late when it misses its time by both
_TUNSETIFF, _TUNSETOFFLOAD = 0x400454CA, 0x400454D0
_TUN_WITH_VIRTIO_HEADER, _CHECKSUM_AND_SEGMENTATION = 0x5001, 0x03
_READS_IN_A_ROW = 32  # then due packets get their turn


class Lane:
    """One direction of a link. It times packets by netem's rule."""

    def __init__(self, shape: Shape, free_at: float = 0.0) -> None:
        self.shape, self.free_at = shape, free_at
        self.longest_wait = shape.queue_seconds()
        self.seconds_per_byte = 8 / shape.rate if shape.rate else 0.0
        self.tolerance = max(LATE_SECONDS, LATE_SHARE * shape.delay)

    def due(self, now: float, wire_bytes: int) -> float | None:
        """When a packet that enters now has arrived whole; None if the queue is full."""
        delay, jitter, _, rate = self.shape
        if rate and self.free_at - now - delay > self.longest_wait:
            return None
        if jitter:
            delay = max(0.0, delay + random.uniform(-jitter, jitter))
        self.free_at = max(now + delay, self.free_at) + wire_bytes * self.seconds_per_byte
        return self.free_at


class DelayLine:
    def __init__(self, device: int) -> None:
        self.device = device
        self.lanes: dict[bytes, Lane] = {}
        self.held: list[tuple[float, int, float, bytes]] = []
        self.order = itertools.count()
        self.sent = self.late = 0

    def answer(self, changes: list[Any]) -> dict[str, int]:
        """Take new shapes, and tell the counts so far."""
        for sender, receiver, shape in changes:
            key = socket.inet_aton(sender) + socket.inet_aton(receiver)
            self.lanes[key] = Lane(Shape(*shape), self.lanes[key].free_at if key in self.lanes else 0.0)
        return {"sent": self.sent, "late": self.late}

    def serve(self, listener: socket.socket) -> None:
        while True:
            wait = max(0.0, self.held[0][0] - time.monotonic()) if self.held else None
            # Only select takes its time-out in microseconds.
            ready = select.select([self.device, listener.fileno()], [], [], wait)[0]
            if self.device in ready:
                self._read()
            self._send_due()
            if listener.fileno() in ready:
                answer_one(listener, self.answer)

    def _read(self) -> None:
        for _ in range(_READS_IN_A_ROW):
            try:
                packet = os.read(self.device, 2**16 + 64)
            except BlockingIOError:
                return
            lane = self.lanes.get(packet[ADDRESSES])
            if lane is None:
                continue
            if not (loss := lane.shape.loss):
                self._hold(lane, packet)
                continue
            for piece in surviving(packet, [random.random() >= loss for _ in range(on_the_wire(packet)[0])]):
                self._hold(lane, piece)

    def _hold(self, lane: Lane, packet: bytes) -> None:
        due = lane.due(time.monotonic(), on_the_wire(packet)[1])
        if due is not None:
            heapq.heappush(self.held, (due, next(self.order), lane.tolerance, packet))

    def _send_due(self) -> None:
        held = self.held
        while held and held[0][0] <= (now := time.monotonic()):
            due, _, tolerance, packet = heapq.heappop(held)
            self.sent += 1
            self.late += now - due > tolerance
            with suppress(OSError):  # The kernel refuses a malformed packet, as a router would.
                os.write(self.device, packet)


def _take_priority() -> None:
    """A link must not slow down because the nodes at its ends are busy."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))
    except PermissionError:
        with suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, -20)


def main() -> None:
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", DEVICE.encode(), _TUN_WITH_VIRTIO_HEADER))
    fcntl.ioctl(device, _TUNSETOFFLOAD, _CHECKSUM_AND_SEGMENTATION)
    _take_priority()
    gc.freeze()
    DelayLine(device).serve(socket.socket(fileno=int(sys.argv[1])))
