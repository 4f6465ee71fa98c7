import socket
import struct

from hypothesis import given
from hypothesis import strategies as st

from emulation.shaping.packets import IP, on_the_wire, surviving

SEGMENT, HEADERS = 100, 52
ADDRESSES = socket.inet_aton("10.213.0.5") + socket.inet_aton("10.213.0.6")
FIN, ACK = 0x01, 0x10


def offloaded(payload, sequence):
    virtio = struct.pack("=BBHHHH", 1, 1, HEADERS, SEGMENT, 20, 16)
    ip = struct.pack("!BBHHHBBH", 0x45, 0, HEADERS + len(payload), 7, 0x4000, 64, 6, 0) + ADDRESSES
    tcp = struct.pack("!HHIIBBHHH", 80, 4000, sequence, 1, 8 << 4, ACK | FIN, 500, 0, 0) + bytes(12)
    return virtio + ip + tcp + payload


def ones_complement_sum(data):
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total


def test_frames_are_counted_with_their_headers():
    assert on_the_wire(offloaded(bytes(250), 0)) == (3, 250 + 3 * (14 + HEADERS))


@given(
    st.lists(st.booleans(), min_size=2, max_size=20).filter(lambda kept: not all(kept)),
    st.integers(1, SEGMENT),
    st.sampled_from([0, 2**32 - 150]),
)
def test_the_pieces_are_the_kept_segments_as_valid_packets(kept, last_size, sequence):
    payload = bytes(n % 251 for n in range((len(kept) - 1) * SEGMENT + last_size))
    delivered = set()
    for piece in surviving(offloaded(payload, sequence), kept):
        ip, tcp, data = piece[IP : IP + 20], piece[IP + 20 : IP + HEADERS], piece[IP + HEADERS :]
        offset = (int.from_bytes(tcp[4:8], "big") - sequence) % 2**32
        assert data == payload[offset : offset + len(data)]
        assert int.from_bytes(ip[2:4], "big") == HEADERS + len(data)
        assert ones_complement_sum(ip) == 0xFFFF
        pseudo_header = ADDRESSES + struct.pack("!HH", 6, len(tcp) + len(data))
        assert int.from_bytes(tcp[16:18], "big") == ones_complement_sum(pseudo_header)
        assert bool(tcp[13] & FIN) == (offset + len(data) == len(payload))
        assert bool(piece[1]) == (len(data) > SEGMENT)
        delivered.update(range(offset, offset + len(data)))
    assert delivered == {n for n in range(len(payload)) if kept[n // SEGMENT]}
