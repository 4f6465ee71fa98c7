"""Real clients, which check every byte and keep a log of their own.

No key is asked of a node again until it has rested. So node, key and time tell which request a record is
of, and yet the caches have hits.
"""

import http.client
import itertools
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from random import Random
from typing import NamedTuple

REST_SECONDS = 1.5
PATIENCE_SECONDS = 60.0
CONNECT_SECONDS = 1.0
RESIDENTS_PER_NODE, ROAMERS = 2, 4
_UNIX_TIME_AT_ZERO = time.time() - time.monotonic()


def now() -> float:
    """Unix time, which does not step."""
    return time.monotonic() + _UNIX_TIME_AT_ZERO


class Asked(NamedTuple):
    client: int
    node: str
    key: str
    sent: float
    ended: float
    status: int = 0  # 0 if no whole response came
    outcome: str = ""  # its X-Cache
    size: int = 0
    is_right: bool = True  # each byte that came


class Client:
    """Asks for one object at a time."""

    def __init__(self, number: int, addresses: dict[str, str], objects: dict[str, bytes]) -> None:
        self._number, self._objects = number, objects
        self._connections = {
            node: http.client.HTTPConnection(address, timeout=CONNECT_SECONDS)
            for node, address in addresses.items()
        }

    def ask(self, node: str, key: str) -> Asked | None:
        """None if the node takes no connection."""
        connection, wanted = self._connections[node], self._objects[key]
        if connection.sock is None:
            try:
                connection.connect()
            except OSError:
                return None
            connection.sock.settimeout(PATIENCE_SECONDS)
        sent, body = now(), b""
        try:
            connection.request("GET", f"/{key}")
            response = connection.getresponse()
            while piece := response.read1():
                body += piece
            if response.length:
                raise http.client.IncompleteRead(body)
            response.close()
        except (OSError, http.client.HTTPException):
            connection.close()
            return Asked(self._number, node, key, sent, now(), is_right=wanted.startswith(body))
        outcome, is_right = response.headers.get("X-Cache", ""), response.status != 200 or body == wanted
        return Asked(self._number, node, key, sent, now(), response.status, outcome, len(body), is_right)

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()


class Crowd:
    """Residents keep to one node. Roamers choose one for each request, which shows the order across nodes."""

    def __init__(self, addresses: dict[str, str], objects: dict[str, bytes], rate: float, seed: int) -> None:
        self.log: list[Asked] = []
        self.answered = 0
        self._addresses, self._objects, self._rate, self._seed = addresses, objects, rate, seed
        self._keys = list(objects)
        self._popularity = list(itertools.accumulate(1 / (rank + 10) for rank in range(len(objects))))
        self._rested_at: dict[tuple[str, str], float] = {}
        self._next_slot = 0.0
        self._lock, self._leaving = threading.Lock(), threading.Event()

    @contextmanager
    def asking(self) -> Iterator[None]:
        nodes = list(self._addresses)
        haunts = [[node] for node in nodes] * RESIDENTS_PER_NODE + [nodes] * ROAMERS
        threads = [threading.Thread(target=self._keep_asking, args=each) for each in enumerate(haunts)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._leaving.set()
            for thread in threads:
                thread.join()

    def _keep_asking(self, number: int, nodes: list[str]) -> None:
        chance = Random(f"{self._seed}/{number}")
        with closing(Client(number, self._addresses, self._objects)) as client:
            while not self._leaving.is_set():
                node = chance.choice(nodes)
                key = self._take_key(node, chance)
                asked = client.ask(node, key)
                with self._lock:
                    self._rested_at[node, key] = asked.ended + REST_SECONDS if asked else 0.0
                    if asked:
                        self.log.append(asked)
                        self.answered += asked.status == 200
                        self._next_slot = max(self._next_slot, now() - 0.1) + 1 / self._rate
                    pause = self._next_slot - now() if asked else 0.02 / len(nodes) ** 2
                time.sleep(max(pause, 0))

    def _take_key(self, node: str, chance: Random) -> str:
        while True:
            (key,) = chance.choices(self._keys, cum_weights=self._popularity)
            with self._lock:
                if self._rested_at.get((node, key), 0.0) <= now():
                    self._rested_at[node, key] = math.inf
                    return key
