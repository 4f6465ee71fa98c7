"""IPv4 packets as a TUN device with offloads hands them over: a virtio header, then up to 64 KiB."""

import struct
from collections.abc import Iterator
from itertools import groupby

_VIRTIO = struct.Struct("=BBHHHH")  # flags, kind of offload, header bytes, segment bytes, checksum place
IP = _VIRTIO.size
ADDRESSES = slice(IP + 12, IP + 20)  # sender, then receiver
_ETHERNET_BYTES = 14
_FIN_AND_PUSH, _WINDOW_REDUCED = 0x09, 0x80


def _layout(packet: bytes) -> tuple[int, int, int]:
    """Of an offloaded TCP packet: where its TCP header and payload start, and a segment's size."""
    tcp = IP + (packet[IP] & 15) * 4
    return tcp, tcp + (packet[tcp + 12] >> 4) * 4, _VIRTIO.unpack_from(packet)[3]


def on_the_wire(packet: bytes) -> tuple[int, int]:
    """The Ethernet frames that a packet stands for: their number, and their bytes."""
    if not packet[1]:
        return 1, len(packet) - IP + _ETHERNET_BYTES
    _, start, segment = _layout(packet)
    payload = len(packet) - start
    frames = -(-payload // segment)
    return frames, payload + frames * (start - IP + _ETHERNET_BYTES)


def surviving(packet: bytes, kept: list[bool]) -> Iterator[bytes]:
    """What is left of a packet when only some of its frames are kept."""
    if all(kept):
        yield packet
        return
    first = 0
    for keep, run in groupby(kept):
        count = len(list(run))
        if keep:
            yield _piece(packet, first, count)
        first += count


def _piece(packet: bytes, first: int, count: int) -> bytes:
    tcp, start, segment = _layout(packet)
    begin, end = start + first * segment, start + (first + count) * segment
    head, payload = bytearray(packet[:start]), packet[begin:end]
    if count == 1:
        head[1], head[4:6] = 0, bytes(2)
    length = start + len(payload)
    struct.pack_into("!H", head, IP + 2, length - IP)
    struct.pack_into("!H", head, IP + 10, 0)
    struct.pack_into("!H", head, IP + 10, 0xFFFF - _folded_sum(head[IP:tcp]))
    (sequence,) = struct.unpack_from("!I", head, tcp + 4)
    struct.pack_into("!I", head, tcp + 4, (sequence + first * segment) % 2**32)
    if first:
        head[tcp + 13] &= ~_WINDOW_REDUCED
    if end < len(packet):
        head[tcp + 13] &= ~_FIN_AND_PUSH
    # With offload the checksum field holds only the pseudo-header's sum; the kernel adds the rest.
    pseudo_header = head[ADDRESSES] + struct.pack("!HH", head[IP + 9], length - tcp)
    struct.pack_into("!H", head, tcp + 16, _folded_sum(pseudo_header))
    return bytes(head) + payload


def _folded_sum(words: bytearray) -> int:
    return int.from_bytes(words, "big") % 0xFFFF or 0xFFFF
