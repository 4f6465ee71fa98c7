"""A client, an origin of the user's own, and servers that run as processes."""

import hashlib
import json
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from harness.ports import is_listening
from harness.waiting import wait_for


@contextmanager
def opened(url, key, headers=None, method="GET"):
    """A response whose body is yet to be read."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, f"/{key}", headers=headers or {})
        yield connection.getresponse()


def fetch(url, key, headers=None, method="GET"):
    with opened(url, key, headers, method) as response:
        response.body = response.read()
    return response


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def health(url, token):
    return json.loads(fetch(url, "_edgebed/health", bearer(token)).body)


def sha256(body):
    return hashlib.sha256(body).hexdigest()


class Origin(ThreadingHTTPServer):
    """Serves `objects`, each a body and its headers by key. A body's last byte waits for `gate`."""

    def __init__(self, objects, address=("127.0.0.1", 0)):
        super().__init__(tuple(address), _Handler)
        self.objects, self.url = objects, "http://{}:{}".format(*self.server_address)
        self.gate, self.last_headers = threading.Event(), None
        self.gate.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.gate.set()
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.last_headers = self.headers
        body, headers = self.server.objects[self.path[1:]]
        self.send_response(200)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:-1])
        self.server.gate.wait()
        self.wfile.write(body[-1:])

    def log_message(self, *_):
        pass


@contextmanager
def serving(port, *command, **options):
    """Runs a command, and gives its URL once it listens on `port`."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            wait_for(lambda: process.poll() is not None or is_listening(port))
            assert process.poll() is None, f"{command} ended with status {process.returncode}"
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def serving_module(port, module, *arguments, **options):
    return serving(port, sys.executable, "-m", module, *arguments, **options)
