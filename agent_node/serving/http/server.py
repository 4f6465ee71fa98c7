"""Listens, and keeps the number and the age of connections within limits."""

from __future__ import annotations

import asyncio
import resource
import signal
import socket
from contextlib import suppress
from typing import Any, Callable, Coroutine

from agent_node.serving.http.connection import Connection, Handler, OtherHandler, refuse_other_methods

MAX_CONNECTIONS = 4096
_FILES_PER_CONNECTION, _SPARE_FILES = 3, 256  # a client's socket, an upstream socket and a file
_TICK_SECONDS = 2
_ACCEPTS_PER_TURN = 512
_FULL = (
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"
)


class Server:
    def __init__(
        self, handler: Handler, host: str, port: int, other_handler: OtherHandler = refuse_other_methods
    ) -> None:
        """Listens from now on. `handler` gets GET and HEAD. With port 0, `port` says which was chosen."""
        self.connections: set[Connection] = set()
        self.on_refusal: Callable[[], None] = lambda: None
        self._handlers = handler, other_handler
        self._limit = _connection_limit()
        self._loop = asyncio.get_running_loop()
        self._listener = _listen(host, port)
        self.port: int = self._listener.getsockname()[1]
        self._tick()

    async def close(self) -> None:
        self._timer.cancel()
        self._loop.remove_reader(self._listener.fileno())
        self._listener.close()
        while self.connections:
            for connection in list(self.connections):
                if connection.task is None:
                    connection.close()
                else:  # not at once: a task that is cancelled before its first step cleans nothing up
                    self._loop.call_soon(connection.task.cancel)
            await asyncio.sleep(0)

    def _tick(self) -> None:
        self._timer = self._loop.call_later(_TICK_SECONDS, self._tick)
        self._loop.add_reader(self._listener.fileno(), self._accept)
        for connection in list(self.connections):
            connection.tick(_TICK_SECONDS)

    def _accept(self) -> None:
        for _ in range(_ACCEPTS_PER_TURN):
            try:
                sock, address = self._listener.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError:  # out of descriptors or memory: rest until the next tick
                self._loop.remove_reader(self._listener.fileno())
                return
            sock.setblocking(False)
            if len(self.connections) < self._limit or self._close_longest_idle():
                with suppress(OSError):
                    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections.add(
                    Connection(sock, address[0], *self._handlers, self.connections.discard, self.on_refusal)
                )
            else:
                with sock, suppress(OSError):
                    sock.send(_FULL)

    def _close_longest_idle(self) -> bool:
        idle = [connection for connection in self.connections if connection.task is None]
        if idle:
            max(idle, key=lambda connection: connection.quiet_seconds).close()
        return bool(idle)


def _listen(host: str, port: int) -> socket.socket:
    found = socket.getaddrinfo(host or "0.0.0.0", port, type=socket.SOCK_STREAM)
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    listener = socket.create_server(address, family=family, backlog=4096, dualstack_ipv6=host == "::")
    listener.setblocking(False)
    return listener


def _connection_limit() -> int:
    """Raises the limit on open files, which is commonly 1,024, as far as is needed and allowed."""
    wanted = MAX_CONNECTIONS * _FILES_PER_CONNECTION + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            soft = allowed
        return max(16, (soft - _SPARE_FILES) // _FILES_PER_CONNECTION)
    return MAX_CONNECTIONS


def run(main: Coroutine[Any, Any, None]) -> None:
    """Like `asyncio.run`, on uvloop where the node has it."""
    try:
        import uvloop
    except ImportError:
        asyncio.run(main)
    else:
        uvloop.run(main)


async def until_signalled(on_ready: Callable[[], None] = lambda: None) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    on_ready()
    await stopping.wait()
