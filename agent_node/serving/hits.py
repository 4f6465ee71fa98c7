"""Serves a request from a cached file."""

from __future__ import annotations

import os
from typing import Callable

from agent_node.cluster import LOCAL
from agent_node.serving.http.connection import MORE, Connection, CutOff, Work
from agent_node.serving.http.messages import Request
from agent_node.serving.http.selection import SELECTING, select
from agent_node.serving.protocol import Provenance, age_line
from agent_node.store.entry import Entry, stamp_of
from agent_node.store.files import OpenFile

_LOCAL_LINES = Provenance(LOCAL).lines()
_WHOLE = b"HTTP/1.1 200 OK\r\n" + _LOCAL_LINES + b"Accept-Ranges: bytes\r\nContent-Length: %d\r\n%b%b"


def send_hit(
    connection: Connection, request: Request, entry: Entry, content: bytes | OpenFile, for_peer: bool
) -> tuple[bool, Work]:
    """Whether the response is the whole object, and what is left to do."""
    lines = b"" if entry.expiry is None else age_line(entry.expiry, for_peer)
    if request.head_only or not SELECTING.isdisjoint(request.headers):
        return _send_selection(connection, request, entry, content, lines)
    if for_peer:
        lines += b"X-Edgebed-Crc32: %d\r\n" % entry.body_crc
    # The file holds the rest of the head, and then the body.
    if isinstance(content, bytes):
        connection.send(_WHOLE % (entry.size, request.connection_line + lines, content))
        return True, None
    connection.send(_WHOLE % (entry.size, request.connection_line, lines), MORE)
    return True, _send_span(connection, entry, content, entry.head_at, entry.body_at + entry.size)


def _send_selection(
    connection: Connection, request: Request, entry: Entry, content: bytes | OpenFile, own_lines: bytes
) -> tuple[bool, Work]:
    stored = content if isinstance(content, bytes) else os.pread(content.fd, entry.head_size, entry.head_at)
    lines = stored[: entry.head_size - 2]  # without the empty line
    selection = select(request, lines, entry.size)
    head = selection.head(request, entry.size, _LOCAL_LINES + own_lines + lines)
    start, stop = (0, 0) if request.head_only else (selection.start, selection.stop or 0)
    whole = 0 < stop - start == entry.size
    if isinstance(content, bytes) or start == stop:
        connection.send(head + stored[entry.head_size + start : entry.head_size + stop])
        return whole, None
    connection.send(head, MORE)
    return whole, _send_span(connection, entry, content, entry.body_at + start, entry.body_at + stop)


def _send_span(connection: Connection, entry: Entry, file: OpenFile, start: int, stop: int) -> Work:
    start = connection.push_file(file.fd, start, stop)
    return connection.send_file(file.fd, start, stop, _guard(entry, file)) if start < stop else None


def _guard(entry: Entry, file: OpenFile) -> Callable[[], None]:
    """A check that nobody has written to the file. It also keeps the file open."""
    written = entry.stamp and entry.stamp[:2]  # the third part changes at eviction too, which does no harm

    def check() -> None:
        if stamp_of(file.fd)[:2] != written:
            raise CutOff("the file changed while it was being sent")

    return check
