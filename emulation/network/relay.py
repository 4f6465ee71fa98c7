"""Carries connections between the emulated network and the world outside it.

A relay needs no forwarding, address translation or firewall rule on this machine, and it reaches loopback.
"""

import ctypes
import resource
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from emulation.namespaces import OWN, inside
from emulation.service import answer_one

_CONNECT_SECONDS, _IDLE_DATAGRAM_SECONDS = 10, 30


class Passage(NamedTuple):
    listen_host: str
    listen_port: int  # 0 for any
    host: str
    port: int
    source: str = ""  # the address to connect from
    namespace: str = OWN  # the file of the network namespace to listen in
    datagrams: bool = False  # UDP too, on the same ports


def _in_background(work: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _copy(source: socket.socket, sink: socket.socket) -> None:
    try:
        while data := source.recv(2**18):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
    except OSError:
        _abort(source, sink)


def _abort(*connections: socket.socket) -> None:
    """Pass a failure on as a reset, so that a broken response does not look complete."""
    for connection in connections:
        with suppress(OSError):  # Connecting to no address family resets at once, and wakes a reader.
            ctypes.CDLL(None).connect(connection.fileno(), struct.pack("H14x", socket.AF_UNSPEC), 16)


def _carry(client: socket.socket, passage: Passage) -> None:
    with client:
        source = (passage.source, 0) if passage.source else None
        try:
            server = socket.create_connection((passage.host, passage.port), _CONNECT_SECONDS, source)
        except OSError:
            _abort(client)
            return
        with server:
            for connection in (client, server):
                connection.settimeout(None)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            returning = _in_background(_copy, server, client)
            _copy(client, server)
            returning.join()


class Relay:
    """One passage, open."""

    def __init__(self, passage: Passage) -> None:
        self.passage, self.closed = passage, False
        with inside(passage.namespace):
            self.listener = socket.create_server((passage.listen_host, passage.listen_port), backlog=1024)
            self.port: int = self.listener.getsockname()[1]
            self.mailbox = _datagram_socket(passage.listen_host, self.port) if passage.datagrams else None
        self.senders: dict[Any, socket.socket] = {}
        self.threads = [_in_background(self._accept)]
        if self.mailbox:
            self.threads.append(_in_background(self._pass_datagrams, self.mailbox))

    def close(self) -> None:
        self.closed = True
        for end, thread in zip((self.listener, self.mailbox), self.threads, strict=False):
            assert end
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)  # Wakes the thread that waits on it.
            thread.join()
            end.close()

    def _accept(self) -> None:
        while not self.closed:
            with suppress(OSError):
                _in_background(_carry, self.listener.accept()[0], self.passage)

    def _pass_datagrams(self, mailbox: socket.socket) -> None:
        while not self.closed:
            with suppress(OSError):
                data, sender = mailbox.recvfrom(2048)
                onward = self.senders.get(sender)
                if onward is None and sender:
                    onward = _datagram_socket(self.passage.source, 0)
                    onward.connect((self.passage.host, self.passage.port))
                    self.senders[sender] = onward
                    _in_background(self._return_datagrams, mailbox, sender)
                if onward:
                    onward.send(data)

    def _return_datagrams(self, mailbox: socket.socket, sender: Any) -> None:
        with self.senders[sender] as onward:
            onward.settimeout(_IDLE_DATAGRAM_SECONDS)
            with suppress(OSError):
                while True:
                    mailbox.sendto(onward.recv(2048), sender)
            del self.senders[sender]


def _datagram_socket(host: str, port: int) -> socket.socket:
    mailbox = socket.socket(type=socket.SOCK_DGRAM)
    mailbox.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
    mailbox.bind((host, port))
    return mailbox


def main() -> None:
    relays: dict[str, Relay] = {}

    def open_passage(question: list[Any]) -> dict[str, Any]:
        name, passage = question[0], Passage(*question[1])
        try:
            if name in relays and relays[name].passage != passage:
                relays.pop(name).close()
            if name not in relays:
                relays[name] = Relay(passage)
                relays[name].passage = passage._replace(listen_port=relays[name].port)
        except OSError as error:
            return {"error": error.strerror}
        return {"port": relays[name].port}

    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    listener = socket.socket(fileno=int(sys.argv[1]))
    while True:
        answer_one(listener, open_passage)
