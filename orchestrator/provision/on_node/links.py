"""Fetches from other nodes as this node's agent would, to prove that a link works."""

from __future__ import annotations

import json
import socket
import time
from typing import NamedTuple

TIMED_OUT, CUT_SHORT = "no response", "the response was cut short"
ATTEMPTS = 2  # so that one lost packet, or a busy moment, does not condemn a link


class Fetch(NamedTuple):
    name: str  # of who should respond
    host: str
    port: int
    patience: float  # seconds, for each silence
    opening: float = 0.0  # seconds for which a tunnel may still refuse it


class Fetched(NamedTuple):
    failure: str | None
    round_trip: float | None = None  # seconds from the request to the response's first byte


def fetch_all(fetches: list[Fetch], token: str) -> list[Fetched]:
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(32) as pool:
        return list(pool.map(lambda fetch: _insist(Fetch(*fetch), token), fetches))


def _insist(fetch: Fetch, token: str) -> Fetched:
    deadline, silences = time.monotonic() + fetch.opening, 0
    while True:
        found = _fetch(fetch, token)
        silences += found.failure == TIMED_OUT
        may_pass = silences < ATTEMPTS if found.failure == TIMED_OUT else time.monotonic() < deadline
        if not (found.failure and may_pass):
            return found
        time.sleep(0.1)


def _fetch(fetch: Fetch, token: str) -> Fetched:
    request = f"GET /_edgebed/probe HTTP/1.1\r\nHost: agent\r\nAuthorization: Bearer {token}\r\n"
    try:
        with socket.create_connection((fetch.host, fetch.port), fetch.patience) as connection:
            began = time.monotonic()
            connection.sendall(f"{request}Connection: close\r\n\r\n".encode())
            first = connection.recv(1)
            round_trip = time.monotonic() - began
            head, _, body = (first + connection.makefile("rb").read(2**16)).partition(b"\r\n\r\n")
    except socket.timeout:
        return Fetched(TIMED_OUT)
    except (OSError, UnicodeError) as error:
        return Fetched(getattr(error, "strerror", None) or str(error))
    if head and not head.startswith(b"HTTP/1.1 200"):
        return Fetched("something else responds there")
    try:
        name = json.loads(body)["name"]
    except (ValueError, KeyError, TypeError):
        return Fetched(CUT_SHORT)
    return Fetched(None, round_trip) if name == fetch.name else Fetched(f"{name} responds there")
