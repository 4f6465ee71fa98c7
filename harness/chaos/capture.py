"""A packet capture on each container's loopback, where the replay client talks to its agent.

The kernel stamps and queues the packets. So neither a busy reader nor a node's disk or clock affects them.
"""

import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from emulation.namespaces import inside
from harness.chaos.traffic import Traffic

_ETH_P_IP, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SOL_PACKET, _PACKET_STATISTICS = 0x0800, 33, 35, 263, 6
_QUEUE_BYTES = 2**28
_SNAP_BYTES = 1024  # enough for the head of a request or a response
_READ_SECONDS = 0.1


@contextmanager
def capturing(namespaces: dict[str, str]) -> Iterator[dict[str, Traffic]]:
    """Gives each node's traffic, which is whole once the block has ended."""
    with ExitStack() as stack:
        taps = {name: stack.enter_context(_open_tap(path)) for name, path in namespaces.items()}
        traffic, stopping = {name: Traffic() for name in taps}, threading.Event()

        def read_all() -> None:
            for name, tap in taps.items():
                _read(tap, traffic[name])

        def keep_reading() -> None:
            while not stopping.wait(_READ_SECONDS):
                read_all()

        reader = threading.Thread(target=keep_reading)
        reader.start()
        try:
            yield traffic
        finally:
            stopping.set()
            reader.join()
        read_all()
        for name, tap in taps.items():
            _, dropped = struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
            if dropped:
                raise RuntimeError(f"the capture on {name} dropped {dropped} packets")


def _open_tap(namespace: str) -> socket.socket:
    with inside(namespace):
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _QUEUE_BYTES)
        tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        tap.bind(("lo", _ETH_P_IP))
    return tap


def _read(tap: socket.socket, traffic: Traffic) -> None:
    with suppress(BlockingIOError):
        while True:
            packet, extras, _, _ = tap.recvmsg(_SNAP_BYTES, 64, socket.MSG_DONTWAIT)
            seconds, nanoseconds = struct.unpack("ll", extras[0][2])
            traffic.add(packet, seconds + nanoseconds / 1e9)
