"""A logging relay before an agent: the clients' side of the accounts. It passes every byte on unchanged."""

import socket
import socketserver
import threading
from collections import deque
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import httptools

BLOCK = 2**16


@dataclass
class Exchange:
    node: str
    path: str
    method: str
    status: int = 0
    source: str = ""  # X-Cache
    received: int = 0  # bytes of the body that arrived, even if the client had stopped reading
    is_whole: bool = False


class _Requests:
    def __init__(self, relay, unanswered):
        self._relay, self._unanswered, self._path = relay, unanswered, b""
        self.parser = httptools.HttpRequestParser(self)

    def on_url(self, part):
        self._path += part

    def on_headers_complete(self):
        exchange = Exchange(self._relay.node, self._path.decode(), self.parser.get_method().decode())
        self._path = b""
        self._unanswered.append(exchange)
        self._relay.log.append(exchange)


class _Responses:
    """It takes a HEAD to be its connection's last request, since the parser would wait for a body."""

    def __init__(self, unanswered):
        self._unanswered = unanswered
        self.parser = httptools.HttpResponseParser(self)

    def on_header(self, name, value):
        if name.lower() == b"x-cache":
            self._unanswered[0].source = value.decode()

    def on_headers_complete(self):
        exchange = self._unanswered[0]
        exchange.status, exchange.is_whole = self.parser.get_status_code(), exchange.method == "HEAD"

    def on_body(self, part):
        self._unanswered[0].received += len(part)

    def on_message_complete(self):
        if self.parser.get_status_code() >= 200:
            self._unanswered.popleft().is_whole = True


def _blocks(connection):
    with suppress(ConnectionError):
        while block := connection.recv(BLOCK):
            yield block


def _hang_up(connection):
    """What has arrived can still be read. Linux answers anything more with a reset, as after a close."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _pass_on(source, parser, sink):
    for block in _blocks(source):
        parser.feed_data(block)
        try:
            sink.sendall(block)
        except ConnectionError:
            _hang_up(source)
    _hang_up(sink)


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        client, unanswered = self.request, deque()
        client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, BLOCK)
        self.server.connections.add(client)
        try:
            with socket.create_connection(self.server.agent) as agent:
                for end in (client, agent):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                requests = _Requests(self.server, unanswered).parser
                upward = threading.Thread(target=_pass_on, args=(client, requests, agent), daemon=True)
                upward.start()
                _pass_on(agent, _Responses(unanswered).parser, client)
                upward.join()
        finally:
            self.server.connections.remove(client)


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 128

    def __init__(self, node, agent, log):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.node, self.agent, self.log, self.connections = node, agent, log, set()
        self.url = f"http://127.0.0.1:{self.server_address[1]}"


@contextmanager
def relay(node, agent, log):
    """Appends an Exchange to `log` for each request to the agent's (host, port)."""
    with Relay(node, agent, log) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield server
        finally:
            server.shutdown()
