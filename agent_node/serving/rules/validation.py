"""Asking the origin whether a copy is still good, and taking in its 304."""

from __future__ import annotations

from agent_node.serving.http.messages import parse_lines

# These describe the stored bytes, which a 304 does not change.
_OF_THE_BYTES = frozenset(b"content-encoding content-md5 content-range etag last-modified".split())
_CONDITIONS = (b"etag", b"If-None-Match"), (b"last-modified", b"If-Modified-Since")


def condition_lines(stored: bytes) -> bytes:
    held = parse_lines(stored)
    return b"".join(b"%b: %b\r\n" % (asked, held[name]) for name, asked in _CONDITIONS if held.get(name))


def updated_lines(stored: bytes, newer: bytes) -> bytes:
    updates = [line for line in newer.split(b"\r\n")[:-1] if _name(line) not in _OF_THE_BYTES]
    replaced = set(map(_name, updates))
    kept = [line for line in stored.split(b"\r\n")[:-1] if _name(line) not in replaced]
    return b"".join(line + b"\r\n" for line in kept + updates)


def _name(line: bytes) -> bytes:
    return line.partition(b":")[0].lower()
