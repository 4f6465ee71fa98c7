"""Streams a download to one client."""

from __future__ import annotations

from agent_node.serving.download import Reader
from agent_node.serving.http.connection import Connection, CutOff
from agent_node.store.arriving import ArrivingFile


async def relay(connection: Connection, reader: Reader, head: bytes, stop: int | None, chunked: bool) -> None:
    """Sends `head`, then the body from the reader's offset up to `stop`, or to its end."""
    while stop is None or reader.offset < stop:
        download, start = reader.download, reader.offset
        body = download.body
        end = body.size if stop is None else min(stop, body.size)
        if start >= end:
            if download.complete:
                break
            if head:
                connection.send(head)
                head = b""
            if download.error:
                raise CutOff(str(download.error))
            await connection.drain()
            if (
                download is reader.download
                and body.size <= start
                and not download.complete
                and not download.error
            ):
                await download.changed()
            continue
        if start >= body.window_start or not isinstance(body.arriving, ArrivingFile):
            data = body.from_window(start, end)
            connection.send(b"%b%x\r\n%b\r\n" % (head, len(data), data) if chunked else head + data)
        else:
            end = min(end, body.on_disk)
            await _send_from_file(connection, body.arriving, head, start, end, chunked)
        head = b""
        await connection.drain()
        reader.move_to(end)
    if head or chunked:
        connection.send(head + b"0\r\n\r\n" if chunked else head)


async def _send_from_file(
    connection: Connection, arriving: ArrivingFile, head: bytes, start: int, end: int, chunked: bool
) -> None:
    if head or chunked:
        connection.send(head + b"%x\r\n" % (end - start) if chunked else head)
    fd, body_at = arriving.file.fd, arriving.entry.body_at
    reached = connection.push_file(fd, body_at + start, body_at + end)
    await connection.send_file(fd, reached, body_at + end)
    if chunked:
        connection.send(b"\r\n")
