"""The short way for the commonest request: all of a fresh object."""

from __future__ import annotations

import asyncio
from typing import Any, NamedTuple

from agent_node.cluster import LOCAL, ORIGIN
from agent_node.field.clock import uptime
from agent_node.served import ServedRecord
from agent_node.serving.accounts import Account, Accounts
from agent_node.serving.cache import Cache
from agent_node.serving.http.connection import MORE, Connection, CutOff, Work
from agent_node.serving.parts import HeldPart, guard
from agent_node.serving.protocol import CACHE_STATUS, Provenance
from agent_node.store.entry import WHOLE_OBJECT, Entry, OpenFile, stamp_of
from agent_node.store.expiry import Expiry
from agent_node.store.files import Damaged, Unverified

# What is kept at hand for a second: bytes of small objects, and open files of large ones.
READY_BYTES, READY_FILES = 2 * 1024 * 1024, 64
_HEAD = b"HTTP/1.1 200 OK\r\n%%b%b%bhit; ttl=%%d\r\n" % (Provenance(LOCAL).lines(), CACHE_STATUS)
_HEAD += b"Age: %d\r\nAccept-Ranges: bytes\r\nContent-Length: %d\r\n%b\r\n%b"
_new_record = tuple.__new__  # a third of the cost of ServedRecord's own constructor


class Hit(NamedTuple):
    data: bytes  # the response's head, and a small object's body
    file: OpenFile | None
    until: float  # when its Age changes, or it goes stale
    expiry: Expiry
    rest_of_record: tuple[Any, ...]  # the fields from `status` on


class Hits:
    def __init__(self, accounts: Accounts) -> None:
        self._accounts, self._recorder = accounts, accounts.recorder
        # The objects that have been hit in this second. From its second hit on, one is at hand.
        self._ready: dict[Entry, Hit | None] = {}
        self._bytes = self._files = 0

    def prepare(self, cache: Cache, key: str, entry: Entry, connection_line: bytes, now: float) -> Hit | None:
        """None if the request needs the long way."""
        hit, terms = self._ready.get(entry), entry.terms
        if terms is None or entry.shape is not WHOLE_OBJECT:
            return None
        if hit and now < hit.until and hit.expiry is terms.expiry and not connection_line:
            return hit if hit.file is None or stamp_of(hit.file.fd) == entry.stamp else None
        expiry, size = terms.expiry, entry.size
        age, lifetime = expiry.age(), expiry.lifetime
        if age >= lifetime:
            return None
        try:
            content = cache.store.open(entry)
        except (Damaged, Unverified):
            return None
        lines = terms.lines or entry.lines_in(content)
        file, body = (None, content[entry.head_size :]) if isinstance(content, bytes) else (content, b"")
        data = _HEAD % (lines, lifetime - age, age, size, connection_line, body)
        rest = 200, size, 0, 0, 0, 0, 0, lifetime, terms.version, 0, 0
        hit = Hit(data, file, now + min(1 - age % 1, lifetime - age), expiry, rest)
        if not connection_line:
            self._note(entry, hit)
        return hit

    def send(self, connection: Connection, key: str, entry: Entry, hit: Hit, began: float) -> Work:
        data, file, _, _, rest_of_record = hit
        if file is None:
            connection.send(data)
        else:
            connection.send(data, MORE)
            start = entry.head_at + entry.head_size
            reached = connection.push_file(file.fd, start, start + entry.size)
            if reached < start + entry.size:
                account = Account(self._accounts, connection, HeldPart(key, entry, file), began, 200, 0)
                account.expect(start - reached, 0, entry.size)
                return _send_the_rest(connection, entry, file, reached, account)
        if record := self._recorder.on_served:
            row = key, entry.size, LOCAL, ORIGIN, False, began, uptime() - began
            record(_new_record(ServedRecord, row + rest_of_record))
        return None

    def _note(self, entry: Entry, hit: Hit) -> None:
        if not self._ready:
            asyncio.get_running_loop().call_later(1, self._forget)
        if entry not in self._ready:
            self._ready[entry] = None
        elif self._bytes < READY_BYTES and self._files < READY_FILES:
            if self._ready[entry] is None:
                self._bytes, self._files = self._bytes + len(hit.data), self._files + (hit.file is not None)
            self._ready[entry] = hit

    def _forget(self) -> None:
        self._ready, self._bytes, self._files = {}, 0, 0


async def _send_the_rest(
    connection: Connection, entry: Entry, file: OpenFile, start: int, account: Account
) -> None:
    try:
        await connection.send_file(file.fd, start, entry.body_at + entry.size, guard(entry, file))
    except BaseException as error:
        account.close(None, isinstance(error, CutOff) or not isinstance(error, OSError))
        raise
    account.close(entry.size)
