"""One object on its way into a response: from a cached file, or from a download."""

from __future__ import annotations

from typing import Callable, Union

from agent_node.cluster import LOCAL
from agent_node.served import CACHEABLE
from agent_node.serving.download import Download, Reader
from agent_node.serving.http.connection import MORE, Connection, CutOff
from agent_node.serving.protocol import Provenance
from agent_node.serving.relay import relay
from agent_node.serving.reply import Reply
from agent_node.serving.rules.terms import Terms
from agent_node.store.entry import Entry, OpenFile, stamp_of

_RODE = Provenance(LOCAL, shared=True)


class HeldPart:
    provenance = Provenance(LOCAL)
    uncacheable = CACHEABLE
    own_download = None

    def __init__(self, key: str, entry: Entry, content: bytes | OpenFile, terms: Terms) -> None:
        self.key, self.entry = key, entry
        self.status, self.first, self.total = entry.shape
        self.size: int | None = entry.size
        self.terms = terms
        self.marks = 0
        self.own_lines = b""
        self.cache_status = b"hit"
        self._content = content

    @property
    def lines(self) -> bytes:
        return self.terms.lines or self.stored_lines()

    def stored_lines(self) -> bytes:
        return self.entry.lines_in(self._content)

    async def send(self, connection: Connection, head: bytes, start: int, stop: int | None, _: bool) -> int:
        """`start` and `stop` count within this part. Returns how much of the body was sent."""
        content, entry = self._content, self.entry
        assert stop is not None
        if isinstance(content, bytes):
            connection.send(head + content[entry.head_size + start : entry.head_size + stop])
        elif start == stop:
            connection.send(head)
        else:
            if head:
                connection.send(head, MORE)
            reached = connection.push_file(content.fd, entry.body_at + start, entry.body_at + stop)
            await connection.send_file(content.fd, reached, entry.body_at + stop, _guard(entry, content))
        await connection.drain()
        return stop - start

    def leave(self) -> None:
        pass


class FetchedPart:
    def __init__(self, reader: Reader, reply: Reply, own_download: Download | None, why: bytes) -> None:
        """`own_download` is None if this rides on another request's. `why` is Cache-Status's `fwd`."""
        self.reader, self.reply, self.own_download = reader, reply, own_download
        self.key, self.terms, self.lines, self.marks = reply.key, reply.terms, reply.lines, reply.marks
        self.status, self.first, self.total, self.size = reply.status, reply.first, reply.total, reply.length
        self.uncacheable = reply.uncacheable
        self.own_lines = reply.own_lines if own_download else b""
        self.cache_status = b"fwd=%b; fwd-status=%d" % (why, reply.sent_status)
        if not own_download:
            self.cache_status += b"; collapsed"

    @property
    def provenance(self) -> Provenance:
        return self.reply.provenance if self.own_download else _RODE

    async def send(
        self, connection: Connection, head: bytes, start: int, stop: int | None, chunked: bool
    ) -> int:
        self.reader.move_to(start)
        await relay(connection, self.reader, head, stop, chunked)
        return self.reader.offset - start

    def leave(self) -> None:
        self.reader.leave()


Part = Union[HeldPart, FetchedPart]


def _guard(entry: Entry, file: OpenFile) -> Callable[[], None]:
    """A check that nobody has written to the file. It also keeps the file open."""
    written = entry.stamp and entry.stamp[:2]  # the third part changes at eviction too, which does no harm

    def check() -> None:
        if stamp_of(file.fd)[:2] != written:
            raise CutOff("the file changed while it was being sent")

    return check
