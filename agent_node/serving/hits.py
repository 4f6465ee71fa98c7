"""The short way for the commonest request: all of a fresh object, sent as its file has it."""

from __future__ import annotations

from agent_node.cluster import LOCAL, ORIGIN
from agent_node.field.clock import uptime
from agent_node.served import ServedRecord
from agent_node.serving.accounts import Account, Accounts
from agent_node.serving.http.connection import MORE, Connection, CutOff, Work
from agent_node.serving.http.messages import Request
from agent_node.serving.parts import HeldPart, guard
from agent_node.serving.protocol import CACHE_STATUS, Provenance
from agent_node.store.entry import Entry
from agent_node.store.files import OpenFile

_HEAD = b"HTTP/1.1 200 OK\r\n%b%bhit; ttl=%%d\r\n" % (Provenance(LOCAL).lines(), CACHE_STATUS)
_HEAD += b"Age: %d\r\nAccept-Ranges: bytes\r\nContent-Length: %d\r\n%b%b"


def send_hit(
    connection: Connection,
    request: Request,
    key: str,
    entry: Entry,
    content: bytes | OpenFile,
    age: float,
    began: float,
    accounts: Accounts,
) -> Work:
    terms, size = entry.terms, entry.size
    lifetime = terms.expiry.lifetime
    # The file holds the rest of the head, and then the body.
    if isinstance(content, bytes):
        connection.send(_HEAD % (lifetime - age, age, size, request.connection_line, content))
    else:
        connection.send(_HEAD % (lifetime - age, age, size, request.connection_line, b""), MORE)
        stop = entry.body_at + size
        reached = connection.push_file(content.fd, entry.head_at, stop)
        if reached < stop:
            account = Account(accounts, connection, HeldPart(key, entry, content), began, 200, 0)
            account.expect(entry.body_at - reached, 0, size)
            return _send_the_rest(connection, entry, content, reached, account)
    if record := accounts.recorder.on_served:
        latency, version = uptime() - began, terms.version
        record(
            ServedRecord(
                key, size, LOCAL, ORIGIN, False, began, latency, 200, size, 0, 0, 0, 0, 0, lifetime, version
            )
        )
    return None


async def _send_the_rest(
    connection: Connection, entry: Entry, file: OpenFile, start: int, account: Account
) -> None:
    try:
        await connection.send_file(file.fd, start, entry.body_at + entry.size, guard(entry, file))
    except BaseException as error:
        account.close(None, isinstance(error, CutOff) or not isinstance(error, OSError))
        raise
    account.close(entry.size)
