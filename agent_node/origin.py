"""The testbed's own origin: serves one folder to those who have the token."""

from __future__ import annotations

import argparse
import errno
import mimetypes
import os
import socket
import stat
import sys
from email.utils import formatdate
from pathlib import Path
from urllib.parse import unquote_to_bytes

from agent_node.serving.http.connection import MORE, Connection, CutOff, Work
from agent_node.serving.http.messages import (
    HEALTH,
    PADDING,
    PROBE,
    Refusal,
    Request,
    bearer,
    json_response,
    key_of,
)
from agent_node.serving.http.selection import select
from agent_node.serving.http.server import Server, run, until_signalled
from agent_node.store.entry import OpenFile, stamp_of

_NO_SUCH_FILE = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.ENXIO)


class FolderOrigin:
    """A handler for `Server`. It remembers nothing of the folder, so the files may change at any time."""

    def __init__(self, folder: Path, token: str) -> None:
        self._folder = os.fsencode(folder.absolute())
        self._credential = bearer(token)

    def __call__(self, connection: Connection, request: Request) -> Work:
        request.require(self._credential)
        key = key_of(request.target)
        if key in (HEALTH, PROBE):
            connection.send(json_response(request, {"name": "origin", **(PADDING if key == PROBE else {})}))
            return None
        name = unquote_to_bytes(key.partition("?")[0])
        file, status = self._open(name)
        lines = _describe(name, status)
        selection = select(request, lines, status.st_size)
        start, stop = (0, 0) if request.head_only else (selection.start, selection.stop or 0)
        connection.send(selection.head(request, status.st_size, lines), MORE if start < stop else 0)
        if start == stop or (start := connection.push_file(file.fd, start, stop)) == stop:
            return None

        def check() -> None:
            if stamp_of(file.fd)[:2] != (status.st_size, status.st_mtime_ns):
                raise CutOff("the file changed while it was being sent")

        return connection.send_file(file.fd, start, stop, check)

    def _open(self, name: bytes) -> tuple[OpenFile, os.stat_result]:
        """Links are followed only as far as they stay in the folder."""
        try:
            root = os.path.join(os.path.realpath(self._folder), b"")
            path = os.path.realpath(root + name)
            if path.startswith(root):
                file = OpenFile(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK))
                status = os.fstat(file.fd)
                if stat.S_ISREG(status.st_mode):
                    return file, status
        except PermissionError:
            raise Refusal(403, "the origin may not read that file") from None
        except OSError as error:
            if error.errno not in _NO_SUCH_FILE:
                raise Refusal(503, f"the origin cannot read that file: {error.strerror}") from None
        raise Refusal(404, "the origin has no such file")


def _describe(name: bytes, status: os.stat_result) -> bytes:
    kind, compression = mimetypes.guess_type("/" + os.fsdecode(name))
    return (
        f"Content-Type: {kind if kind and not compression else 'application/octet-stream'}\r\n"
        f"Date: {formatdate(usegmt=True)}\r\n"
        f"Last-Modified: {formatdate(status.st_mtime, usegmt=True)}\r\n"
        f'ETag: "{status.st_mtime_ns:x}-{status.st_size:x}"\r\n'
    ).encode()


async def _serve(origin: FolderOrigin, host: str, port: int) -> None:
    everywhere = host == "0.0.0.0" and socket.has_dualstack_ipv6()  # a board may have IPv6 alone
    server = Server(origin, "::" if everywhere else host, port)
    await until_signalled()
    await server.close()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m agent_node.origin", description=__doc__)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, required=True)
    parser.add_argument("--token-file", type=Path, required=True)
    arguments = parser.parse_args()
    try:
        token = arguments.token_file.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        parser.error(f"cannot read the token from {arguments.token_file}: {error}")
    if not token:
        parser.error(f"{arguments.token_file} is empty; write the testbed's token in it")
    try:
        run(_serve(FolderOrigin(arguments.folder, token), arguments.host, arguments.port))
    except (OSError, OverflowError) as error:
        sys.exit(f"the origin cannot listen on {arguments.host} port {arguments.port}: {error}")


if __name__ == "__main__":
    main()
