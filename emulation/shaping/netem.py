"""The tc commands that shape with netem. Nothing is run here.

A device has one htb root, which only sorts packets into lanes. A lane is one direction of one link:

    u32 filter -> htb class -> tbf -> netem

netem drops and counts whole packets, and one offloaded packet stands for up to 45 frames. The tbf limits
nothing: it is there because it cuts packets larger than its burst into frames.
"""

import math

from emulation.shaping.shape import FRAME_BYTES, Shape

MAX_LANES = 0xFFF  # the ids of one u32 table
# Given any rate, netem sends no packet before the one ahead of it, so jitter does not reorder.
NO_LIMIT = 30 * 10**9
_WHOLE_PACKETS = 2**18


def root(device: str) -> str:
    return f"qdisc add dev {device} root handle 1: htb"


def queue_frames(shape: Shape) -> int:
    """netem's limit covers the packets in flight as well as those that wait."""
    seconds = shape.delay + shape.jitter + shape.queue_seconds()
    return min(math.ceil(seconds * (shape.rate or NO_LIMIT) / (8 * FRAME_BYTES)), 2**20)


def lane(device: str, number: int, shape: Shape, frame_bytes: int = FRAME_BYTES) -> list[str]:
    """Makes lane `number` (from 1), or changes it and keeps the packets that are in it."""
    cutter, emulator = f"{0x1000 + number:x}:", f"{0x2000 + number:x}:"
    burst = frame_bytes + 64 if shape.loss or shape.rate else _WHOLE_PACKETS
    return [
        f"class replace dev {device} parent 1: classid 1:{number:x} htb rate {NO_LIMIT}bit"
        " burst 16m cburst 16m quantum 65536",
        f"qdisc replace dev {device} parent 1:{number:x} handle {cutter} tbf rate {NO_LIMIT}bit"
        f" burst {burst} limit {_WHOLE_PACKETS}",
        f"qdisc replace dev {device} parent {cutter}1 handle {emulator} netem limit {queue_frames(shape)}"
        f" delay {round(shape.delay * 1e6)}us {round(shape.jitter * 1e6)}us loss {shape.loss * 100:.7f}%"
        f" rate {max(8, round(shape.rate or NO_LIMIT))}bit",
    ]


def lane_filter(device: str, number: int, sender: str, receiver: str) -> str:
    return (
        f"filter replace dev {device} parent 1: protocol ip prio 1 handle 800::{number:x} u32"
        f" match ip src {sender}/32 match ip dst {receiver}/32 flowid 1:{number:x}"
    )


def trial(device: str) -> list[str]:
    """Uses each part of the kernel that shaping needs."""
    return [root(device), *lane(device, 1, Shape(0.01)), lane_filter(device, 1, "127.0.0.1", "127.0.0.1")]
