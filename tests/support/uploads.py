"""An origin that takes request bodies, on the standard library's server, and agents before it."""

import http.client
import socket
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import pytest

from harness.content import MIB
from tests.support.http_bench import Agents, finish


class Seen(NamedTuple):
    method: str
    path: str
    headers: http.client.HTTPMessage
    body: bytes


class UploadOrigin(ThreadingHTTPServer):
    """GET gives `version`. Other methods get their body back, unless `scripts[path]` takes the handler."""

    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.version, self.scripts = b"old", {}
        self.begun, self.seen, self.cut = [], [], []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def answer(self, path, status, *lines):
        self.scripts[path] = lambda handler: handler.respond(status, handler.take_body(), *lines)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self.serve
        raise AttributeError(name)

    def log_message(self, *_):
        pass

    def handle(self):
        with suppress(OSError):
            super().handle()

    def handle_expect_100(self):
        return self.path in self.server.scripts or super().handle_expect_100()

    def serve(self):
        self.server.begun.append((self.command, self.path))
        if self.command == "GET":
            self.take_body()
            self.respond(200, self.server.version, "Cache-Control: max-age=3600")
        elif self.path in self.server.scripts:
            self.server.scripts[self.path](self)
        else:
            self.respond(200, self.take_body())

    def parts(self):
        if self.headers["Transfer-Encoding"]:
            while size := int(self.rfile.readline() or b"-1", 16):
                yield self.exactly(size)
                self.exactly(2)
            self.exactly(2)
        else:
            left = int(self.headers["Content-Length"] or 0)
            for start in range(0, left, 2**16):
                yield self.exactly(min(2**16, left - start))

    def exactly(self, size):
        data = self.rfile.read(size)
        if len(data) != size:
            self.server.cut.append(self.path)
            raise ConnectionError
        return data

    def take_body(self):
        body = b"".join(self.parts())
        self.server.seen.append(Seen(self.command, self.path, self.headers, body))
        return body

    def respond(self, status, body=b"", *lines):
        head = [f"HTTP/1.1 {status} Any", f"Content-Length: {len(body)}", *lines, "", ""]
        self.wfile.write("\r\n".join(head).encode() + body)


def send(port, method, key, body=None, headers=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    with closing(connection):
        connection.request(method, "/" + key, body, headers or {})
        return finish(connection)


def connect(port, first=b""):
    sock = socket.create_connection(("127.0.0.1", port), timeout=60)
    sock.sendall(first)
    return sock


def response_on(sock):
    with closing(http.client.HTTPResponse(sock)) as response:
        response.begin()
        return response.status, response.headers, response.read()


@pytest.fixture
def site():
    made = UploadOrigin()
    yield made
    made.shutdown()
    made.server_close()


@pytest.fixture
def before(loop, site, tmp_path):
    """Starts agents before `site`, with `methods: all` unless the keywords change their settings."""
    made = []

    def start(nodes=1, peers=None, origin_url=None, ours=False, **changes):
        settings = {"all_methods": True, **changes}
        folder = tmp_path / str(len(made))
        agents = Agents(loop, folder, origin_url or site.url, nodes, 8 * MIB, ours, peers, settings)
        made.append(agents)
        for node in range(nodes):
            if node not in (peers or {}):
                agents.start(node)
        return agents

    yield start
    for agents in made:
        agents.close()
