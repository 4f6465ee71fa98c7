"""Agents on an event loop in a thread, with a scripted origin, for tests that talk real HTTP."""

import asyncio
import http.client
import inspect
import socket
import socketserver
import threading
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from agent_node.core import NodeCore
from agent_node.directory import Directory
from agent_node.run_spec import RunSpec
from agent_node.serving.service import CacheService
from agent_node.settings import AgentSettings, BrokerAccess
from harness.clusters import cluster_of
from harness.content import MIB
from harness.ports import reserve_port

TOKEN = "test-token"
DAY = 86400
AUTHORIZED = {"Authorization": f"Bearer {TOKEN}"}


def ok(body, *lines, length=True):
    framing = [f"Content-Length: {len(body) if length is True else length}"] if length is not None else []
    return "\r\n".join(["HTTP/1.1 200 OK", *framing, *lines, "", ""]).encode() + body


def response_of(status, body, *lines):
    return ok(body, *lines).replace(b"200 OK", b"%d Other" % status, 1)


class Got(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def source(self):
        return self.headers["X-Cache"]


def begin(port, key, headers=None, method="GET"):
    """Sends a request, and returns the connection."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, "/" + key, headers=headers or {})
    return connection


def finish(connection):
    with closing(connection):
        response = connection.getresponse()
        return Got(response.status, response.headers, response.read())


def get(port, key, headers=None, method="GET"):
    return finish(begin(port, key, headers, method))


def exchange(port, data):
    """Sends raw bytes, and returns all that comes back."""
    with socket.create_connection(("127.0.0.1", port), timeout=60) as sock:
        sock.sendall(data)
        sock.shutdown(socket.SHUT_WR)
        with sock.makefile("rb") as file:
            return file.read()


CLOSE = object()


class ScriptedServer(socketserver.ThreadingTCPServer):
    """Answers a key with `answers[key]`: bytes, or a list of bytes, events to wait for, and CLOSE.

    A function of the request's headers may give either.
    """

    daemon_threads = allow_reuse_address = True
    request_queue_size = 1024

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Script)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_address[1]}"
        self.answers, self.requests, self.connections, self.sent = {}, [], 0, 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def serve(self, key, body, *lines):
        self.answers[key] = ok(body, *lines)
        return body

    def count(self, key, method="GET"):
        return [(asked, headers.method) for asked, headers in self.requests].count((key, method))

    def stop(self):
        self.shutdown()
        self.server_close()


class _Script(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        self.server.connections += 1
        with suppress(OSError):
            while (line := self.rfile.readline()) and self.answer(*line.decode().split()[:2]):
                pass

    def answer(self, method, target):
        headers = http.client.parse_headers(self.rfile)
        headers.method = method
        self.server.requests.append((target[1:], headers))
        answer = self.server.answers.get(target[1:], b"HTTP/1.1 404 Not Found\r\nContent-Length: 2\r\n\r\nno")
        answer = answer(headers) if callable(answer) else answer
        if method == "HEAD":
            answer = answer if isinstance(answer, bytes) else answer[0]
            answer = answer[: answer.index(b"\r\n\r\n") + 4]
        for step in [answer] if isinstance(answer, bytes) else answer:
            if step is CLOSE:
                return False
            if isinstance(step, bytes):
                self.wfile.write(step)
                self.server.sent += len(step)
            else:
                step.wait(60)
        return True


class Loop:
    def __init__(self, kind="uvloop"):
        self._loop = asyncio.new_event_loop()
        with suppress(ImportError):
            if kind == "uvloop":
                import uvloop

                self._loop.close()
                self._loop = uvloop.new_event_loop()
        self.errors = []
        self._loop.set_exception_handler(lambda _, context: self.errors.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def call(self, function, *arguments, **keywords):
        async def call():
            result = function(*arguments, **keywords)
            return await result if inspect.isawaitable(result) else result

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result(60)

    def stop(self):
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


class Agents:
    """Nodes that share one directory, so that its updates are instant. `peers` replaces some nodes' URLs.

    Without `settings`, a response that states no lifetime is fresh for a day.
    """

    def __init__(
        self, loop, folder, origin_url, nodes=1, capacity=MIB, ours=False, peers=None, settings=None, **spec
    ):
        self.loop = loop
        self.spec = RunSpec(cluster_of(nodes, capacity), **spec)
        self.directory = Directory()
        self._reserved = [reserve_port() for _ in range(nodes)]
        self.ports = [sock.getsockname()[1] for sock in self._reserved]
        urls = [(peers or {}).get(node, f"http://127.0.0.1:{port}") for node, port in enumerate(self.ports)]
        broker = BrokerAccess("127.0.0.1", 1, "test")
        settings = {"ttl": DAY} if settings is None else settings
        self.settings = [
            AgentSettings(
                node, self.spec.cluster, "127.0.0.1", port, urls, origin_url, broker, TOKEN,
                str(folder / f"n{node}"), origin_is_ours=ours, **settings,
            )
            for node, port in enumerate(self.ports)
        ]  # fmt: skip
        self.services, self._served = {}, []

    @property
    def served(self):
        """Taken on the loop: a record is made just after its client has been sent the last byte."""
        return self.loop.call(self._served.copy)

    def core(self, node=0):
        return NodeCore(self.spec, node, directory=self.directory)

    def start(self, node=0):
        self.directory.forget(node)
        service = self.services[node] = self.loop.call(CacheService, self.settings[node], self.core(node))
        service.on_served = self._served.append
        self.loop.call(service.start)

    def stop(self, node=0):
        self.loop.call(self.services[node].stop)

    def close(self):
        for node in self.services:
            self.stop(node)
        for sock in self._reserved:
            sock.close()

    def get(self, key, headers=None, method="GET", node=0):
        return get(self.ports[node], key, headers, method)

    def held(self, node=0):
        return self.loop.call(lambda: list(self.services[node].core.contents))

    def count(self, name, node=0):
        return self.services[node].counters()[name]

    def files(self, kind="objects", node=0):
        return sorted((Path(self.settings[node].folder) / "cache" / kind).iterdir())
