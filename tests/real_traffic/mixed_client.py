"""Clients that ask for a little of everything, of a site that changes under them."""

import random
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, IncompleteRead

from harness.content import KIB, MIB
from tests.real_traffic.edge import DAY, fetch

CACHE = 6 * MIB  # of each agent; the site has about four times as much
LOCATIONS = """
location /brief/ { add_header Cache-Control max-age=1; }
location /lenient/ { add_header Cache-Control "max-age=1, stale-while-revalidate=60"; }
location /generated/ { add_header Cache-Control max-age=3; return 200 $request_id; }
location /compressed/ { gzip on; gzip_vary on; gzip_types *; expires 1h; }
location /unkept/ { add_header Cache-Control no-store; }
location /absent/ { add_header Cache-Control max-age=3600 always; }
location /down { return 503; }
"""
_FILES = {  # by folder: how many, and their least and greatest size
    "films": (3, 3 * MIB, 6 * MIB),
    "packages": (3, MIB + 1, 3 * MIB),
    "small": (40, KIB, 200 * KIB),
    "brief": (4, 50 * KIB, 2 * MIB),
    "lenient": (2, 50 * KIB, 200 * KIB),
    "compressed": (3, 5 * KIB, 20 * KIB),
    "unkept": (3, 10 * KIB, 300 * KIB),
}
_SHARES = {
    "range": 22,
    "packages": 5,
    "abandon": 2,
    "small": 24,
    "brief": 11,
    "lenient": 4,
    "generated": 4,
    "compressed": 4,
    "unkept": 6,
    "absent": 3,
    "missing": 2,
    "down": 2,
    "head": 4,
    "conditional": 3,
    "reload": 2,
    "change": 4,
}


class MixedClient:
    def __init__(self, edge, seed):
        self._edge, self._random, self._sizes, self._tags = edge, random.Random(seed), {}, {}
        self._age = 10 * DAY
        for folder, (count, *_) in _FILES.items():
            for number in range(count):
                self._publish(f"/{folder}/{number}")

    def ask(self, url, count, pause=0.0):
        for kind in self._random.choices(list(_SHARES), list(_SHARES.values()), k=count):
            if kind == "change":
                self._publish(self._pick(self._random.choice(["brief", "brief", "lenient", "packages"])))
                continue
            if kind == "abandon":
                _abandon(url, self._pick("packages"))
                continue
            path, method, headers = self._request(kind)
            with suppress(IncompleteRead, ConnectionResetError):  # the file has changed between its slices
                self._tags[path] = fetch(url + path, method, **headers).getheader("ETag")
            time.sleep(pause)

    def _request(self, kind):
        if kind == "range":
            path = self._pick("films")
            first = int(self._sizes[path] * self._random.random() ** 2)
            return path, "GET", {"Range": f"bytes={first}-{first + self._random.randrange(MIB)}"}
        if kind in ("head", "conditional", "reload"):
            path = self._pick(self._random.choice(["small", "packages"]))
            headers = {
                "conditional": {"If-None-Match": self._tags.get(path) or '"none"'},
                "reload": {"Cache-Control": "no-cache"},
            }
            return path, "HEAD" if kind == "head" else "GET", headers.get(kind, {})
        compresses = kind == "compressed" and self._random.random() < 0.5
        return self._pick(kind), "GET", {"Accept-Encoding": "gzip"} if compresses else {}

    def _pick(self, folder):
        count = _FILES.get(folder, (3,))[0]
        return f"/{folder}/{int(count * self._random.random() ** 2)}"

    def _publish(self, path):
        self._sizes[path] = self._random.randint(*_FILES[path.split("/")[1]][1:])
        self._age -= 2  # nginx's validators count whole seconds
        self._edge.publish(path, self._random.randbytes(self._sizes[path]), self._age)


def _abandon(url, path):
    with closing(HTTPConnection(url.removeprefix("http://"), timeout=120)) as connection:
        connection.request("GET", path)
        with connection.getresponse() as response:
            response.read(KIB)
