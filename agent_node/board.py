"""What a board has of its own: the marks of its hardware, and its addresses.

Provisioning sends this file to nodes too, so it needs only the standard library.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import socket
import struct
from pathlib import Path
from typing import Iterator

SERIAL_FILE = Path("/proc/device-tree/serial-number")
_SIOCGIFHWADDR, _ETHERNET, _LOCALLY_ASSIGNED = 0x8927, 1, 0x02
_RTM_NEWADDR, _RTM_GETADDR, _DUMP_REQUEST = 20, 22, 0x301
_IFA_ADDRESS, _IFA_LOCAL, _LINK_SCOPE = 1, 2, 253
_TEMPORARY, _DUPLICATE, _DEPRECATED = 0x01, 0x08, 0x20
_NOWHERE: dict[int, str] = {socket.AF_INET: "203.0.113.1", socket.AF_INET6: "2001:db8::1"}


def marks() -> list[str]:
    """Digests of the serial number, or else of the network adapters' factory addresses.

    The host name, machine id and host keys are on the card, so a copy of it has the same ones.
    A virtual machine may have no marks.
    """
    serial = b""
    with contextlib.suppress(OSError):
        serial = SERIAL_FILE.read_bytes().strip(b"\0\n ")
    own = [serial] if serial.strip(b"0") else _factory_addresses()
    return sorted({hashlib.sha256(mark).hexdigest()[:16] for mark in own})


def is_same(some: list[str], others: list[str]) -> bool | None:
    """Whether two lists of marks are of one board. None if they cannot tell."""
    return not set(some).isdisjoint(others) if some and others else None


def addresses() -> list[str]:
    """Those that last, and that another machine could use. IPv4 comes first, and then the default route."""
    try:
        found = list(_assigned_addresses())
    except OSError:
        return []
    default = [_default_source(family) for family in _NOWHERE]
    return sorted(dict.fromkeys(found), key=lambda address: (":" in address, address not in default))


def _factory_addresses() -> list[bytes]:
    found = []
    with contextlib.suppress(OSError), socket.socket() as probe:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):
                reply = fcntl.ioctl(probe, _SIOCGIFHWADDR, struct.pack("40s", name.encode()))
                kind, address = struct.unpack_from("H6s", reply, 16)
                if kind == _ETHERNET and any(address) and not address[0] & _LOCALLY_ASSIGNED:
                    found.append(address)
    return found


def _assigned_addresses() -> Iterator[str]:
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(struct.pack("=IHH16x", 24, _RTM_GETADDR, _DUMP_REQUEST))
        while True:
            for kind, message in _parts(kernel.recv(2**16), "=IH10x"):
                if kind != _RTM_NEWADDR:
                    return
                family, _, flags, scope = message[:4]
                unfit = _DUPLICATE | _DEPRECATED | _TEMPORARY if family == socket.AF_INET6 else 0
                fields = dict(_parts(message[8:], "=HH"))
                # A link-local IPv6 address means nothing without the name of the other side's interface.
                is_far = scope < _LINK_SCOPE or (scope == _LINK_SCOPE and family == socket.AF_INET)
                if family in _NOWHERE and is_far and not flags & unfit:
                    yield socket.inet_ntop(family, fields.get(_IFA_LOCAL) or fields[_IFA_ADDRESS])


def _parts(data: bytes, header: str) -> Iterator[tuple[int, bytes]]:
    """Netlink's messages and their attributes both start with a length and a kind."""
    while data:
        length, kind = struct.unpack_from(header, data)
        yield kind, data[struct.calcsize(header) : length]
        data = data[(length + 3) // 4 * 4 :]


def _default_source(family: int) -> str | None:
    with contextlib.suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((_NOWHERE[family], 9))  # looks up the route, and sends nothing
        return str(probe.getsockname()[0])
    return None
