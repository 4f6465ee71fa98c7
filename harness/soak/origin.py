"""The objects of a soak, and a plain web server for them that no fault touches."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random

from harness.content import KIB, content


def make_objects(count: int, seed: int) -> dict[str, bytes]:
    """One in fifty is too large to be sent in one write."""
    chance = Random(seed)
    sizes = [chance.randint(*(70 * KIB, 200 * KIB) if n % 50 == 49 else (200, 4 * KIB)) for n in range(count)]
    return {f"f{number}": content(size, number) for number, size in enumerate(sizes)}


@contextmanager
def serving(objects: dict[str, bytes], address: str) -> Iterator[str]:
    """Gives its URL."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_GET(self) -> None:
            body = objects.get(self.path[1:], b"")
            status = b"200 OK" if body else b"404 Not Found"
            head = b"HTTP/1.1 %b\r\nCache-Control: max-age=31536000\r\nContent-Length: %d\r\n\r\n"
            self.wfile.write(head % (status, len(body)) + body)

        def handle(self) -> None:
            with suppress(OSError):  # its client was killed
                super().handle()

        def log_message(self, *_: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 128

    with Server((address, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"http://{address}:{server.server_port}"
        finally:
            server.shutdown()
