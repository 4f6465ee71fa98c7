"""Large files are cached in slices, before a real nginx, and the records add up to its log."""

import http.client
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from random import Random

import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, PEER, ROUTES
from agent_node.served import CONTINUES, NO_STORE, UNASKED
from harness.content import KIB, MIB, content
from harness.nginx import nginx
from harness.ports import reserve_port
from harness.requirements import require
from harness.slow_client import slow_client
from harness.waiting import wait_for

SLICE = 128 * KIB
CUT_OFF = (http.client.IncompleteRead, ConnectionError)
SITE = """
log_format sent '$request_method $status $body_bytes_sent';
server {{
    listen 127.0.0.1:{port}; root {root}; access_log {log} sent;
    location / {{ expires 1h; }}
    location /checked/ {{ add_header Cache-Control no-cache; }}
    location /unkept/ {{ add_header Cache-Control no-store; }}
    location /unranged/ {{ expires 1h; max_ranges 0; }}
    location /unvalidated/ {{ expires 1h; proxy_pass http://127.0.0.1:{port}/inner/;
        proxy_hide_header ETag; proxy_hide_header Last-Modified; }}
    location /inner/ {{ access_log off; alias {root}/unvalidated/; }}
}}
"""


class Site:
    def __init__(self, folder, port):
        self.root, self.log_path, self.url = folder / "www", folder / "sent.log", f"http://127.0.0.1:{port}"
        self._written = 0

    def write(self, name, size):
        self._written += 1
        path, body = self.root / name, content(size, self._written)
        path.parent.mkdir(parents=True, exist_ok=True)
        (draft := path.with_name("draft")).write_bytes(body)
        os.utime(draft, (10**9 + self._written,) * 2)
        draft.replace(path)
        return body

    def log(self):
        rows = map(str.split, self.log_path.read_text().splitlines())
        return [(method, int(status), int(size)) for method, status, size in rows]

    def sent(self):
        return sum(size for _, _, size in self.log())


@pytest.fixture
def site(tmp_path):
    require("nginx")
    with reserve_port() as reserved:
        port = reserved.getsockname()[1]
        site = Site(tmp_path, port)
        with nginx(tmp_path / "nginx", SITE.format(port=port, root=site.root, log=site.log_path), port):
            yield site


@pytest.fixture
def edge(launch, site):
    def edge(nodes=1, capacity=8 * MIB, slice_size=SLICE, **spec):
        return launch(nodes, site.url, capacity=capacity, settings={"slice_size": slice_size}, **spec)

    return edge


def between(start, stop):
    return {"Range": f"bytes={start}-{stop - 1}"}


def total(agents, field):
    return sum(getattr(record, field) for record in agents.served)


def agree(agents, site):
    """The records, which wait for their downloads, come to the origin's log."""
    wait_for(lambda: not any(service._downloads.running for service in agents.services.values()))
    wait_for(lambda: total(agents, "origin_bytes") == site.sent())


def test_a_range_fetches_only_its_slices_from_the_origin_and_then_from_a_neighbour(edge, site):
    agents, body = edge(2), site.write("film", 10 * SLICE + 5)
    start, stop = 4 * SLICE - 10, 5 * SLICE + 10
    for node, source in ((0, "origin"), (0, "local"), (1, "peer")):
        got = agents.get("film", between(start, stop), node=node)
        assert (got.status, got.source, got.body) == (206, source, body[start:stop])
        assert got.headers.get_all("Content-Range") == [f"bytes {start}-{stop - 1}/{len(body)}"]
    agree(agents, site)
    assert site.log() == [("GET", 206, SLICE)] * 3
    assert agents.held(0) == agents.held(1) == ["film#3", "film#4", "film#5"]
    wait_for(lambda: len(agents.served) == 9)
    rows = [(r.key, r.outcome, r.sent, r.peer_bytes, r.offset, r.marks) for r in agents.served[6:]]
    assert sorted(rows) == [
        ("film#3", PEER, 10, SLICE, start, 0),
        ("film#4", PEER, SLICE, SLICE, 4 * SLICE, CONTINUES),
        ("film#5", PEER, 10, SLICE, 5 * SLICE, CONTINUES),
    ]


def test_the_end_of_a_file_of_unknown_size_costs_a_head_and_its_slice(edge, site):
    agents, body = edge(), site.write("film", 10 * SLICE + 500)
    assert agents.get("film", {"Range": "bytes=-20"}).body == body[-20:]
    assert agents.get("film", {"Range": "bytes=-30"}).body == body[-30:]
    agree(agents, site)
    assert site.log() == [("HEAD", 200, 0), ("GET", 206, 500)]


def test_a_whole_file_is_cut_from_one_response(edge, site):
    agents, body = edge(2), site.write("film", 5 * SLICE + 1)
    assert [agents.get("film", node=node).body for node in (0, 0, 1)] == [body] * 3
    agree(agents, site)
    assert site.log() == [("GET", 200, len(body))]
    assert agents.held(0) == agents.held(1) == ["film", *(f"film#{number}" for number in range(1, 6))]
    head = agents.get("film", method="HEAD")
    assert (head.status, head.source, head.headers["Content-Length"]) == (200, "local", str(len(body)))


def test_a_file_larger_than_the_cache_is_kept_in_part_and_over_a_restart(edge, site):
    agents, body = edge(capacity=3 * SLICE), site.write("film", 10 * SLICE)
    assert agents.get("film").body == body
    agents.stop()
    agents.start()
    got = agents.get("film", between(7 * SLICE + 1, 10 * SLICE))
    assert (got.source, got.body, len(site.log())) == ("local", body[7 * SLICE + 1 :], 1)


def test_slices_of_another_size_are_not_taken_for_the_present_ones(edge, site):
    before, body = edge(), site.write("film", 3 * SLICE)
    before.get("film")
    before.stop()
    after = edge(slice_size=2 * SLICE)  # its last slice has the key and the size of an earlier middle one
    assert after.get("film", between(2 * SLICE, 3 * SLICE)).body == body[2 * SLICE :]
    assert after.get("film").body == body


def test_one_revalidation_serves_for_all_slices_and_a_change_drops_them_all(edge, site):
    agents, body = edge(2), site.write("checked/film", 4 * SLICE)
    assert [agents.get("checked/film", node=node).body for node in (0, 0, 1)] == [body] * 3
    agree(agents, site)
    assert site.log() == [("GET", 200, len(body)), ("GET", 304, 0), ("HEAD", 304, 0)]
    body = site.write("checked/film", 4 * SLICE)
    assert agents.get("checked/film", between(SLICE, SLICE + 9)).body == body[SLICE : SLICE + 9]
    assert agents.held(0) == ["checked/film#1"]
    assert agents.get("checked/film", node=1).body == body


@pytest.mark.parametrize("route", ROUTES)
def test_two_versions_never_mix_and_the_next_try_gets_the_new_one(edge, site, route):
    agents = edge(3, route=route)
    site.write("film", 6 * SLICE)
    agents.get("film", between(0, 3 * SLICE))
    new = site.write("film", 6 * SLICE)
    with pytest.raises(CUT_OFF):
        agents.get("film")
    assert [agents.get("film", node=node).body for node in range(3)] == [new] * 3
    assert [record.marks for record in agents.served if record.outcome == FAILED] == [CONTINUES]


@pytest.mark.parametrize("folder", ["unranged", "unvalidated"])
def test_a_file_that_cannot_be_put_together_from_ranges_is_cached_whole(edge, site, folder):
    agents, key = edge(2), f"{folder}/film"
    body = site.write(key, 5 * SLICE)
    for node, source in ((0, "origin"), (0, "local"), (1, "peer")):
        got = agents.get(key, between(3 * SLICE, 4 * SLICE), node=node)
        assert (got.status, got.source, got.body) == (206, source, body[3 * SLICE : 4 * SLICE])
        wait_for(lambda: agents.held(node) == [key])  # noqa: B023
    agree(agents, site)


def test_ranges_of_what_cannot_be_kept_soon_pass_as_they_are(edge, site):
    agents, body = edge(), site.write("unkept/film", 5 * SLICE)
    for start in range(0, 3000, 1000):
        assert agents.get("unkept/film", between(start, start + 10)).body == body[start : start + 10]
    agree(agents, site)
    assert [size for _, _, size in site.log()] == [SLICE, 10, 10]
    assert {record.uncacheable for record in agents.served} == {NO_STORE}


def test_a_player_that_hangs_up_is_no_failure_and_little_is_fetched_ahead_of_it(edge, site):
    agents, body = edge(), site.write("film", 200 * SLICE)
    player = slow_client(agents.ports[0], "film", {"Range": "bytes=0-"})
    assert player.getresponse().read(3 * SLICE) == body[: 3 * SLICE]
    player.close()
    wait_for(lambda: not agents.services[0]._server.connections)
    agree(agents, site)
    assert 3 * SLICE <= total(agents, "sent") <= site.sent() <= 12 * SLICE
    assert {record.outcome for record in agents.served} == {FROM_ORIGIN}


def test_slices_that_were_still_in_the_agents_socket_at_a_hang_up_were_not_sent(edge, site):
    agents = edge(slice_size=64 * KIB)
    site.write("film", 4 * MIB)
    agents.get("film")
    wait_for(lambda: total(agents, "sent") == 4 * MIB)
    player = slow_client(agents.ports[0], "film")
    wait_for(lambda: len(player.sock.recv(MIB, socket.MSG_PEEK)) > 64 * KIB)
    time.sleep(0.1)  # for both sockets to fill
    player.sock.shutdown(socket.SHUT_RDWR)  # what has arrived can still be read, and no more is taken
    arrived = b""
    with closing(player), suppress(ConnectionError):
        while block := player.sock.recv(MIB):
            arrived += block
    wait_for(lambda: not agents.services[0]._server.connections)
    assert total(agents, "sent") - 4 * MIB == len(arrived.partition(b"\r\n\r\n")[2])


def test_a_response_under_way_is_recorded_when_recording_ends(edge, site):
    agents, body = edge(slice_size=64 * MIB, capacity=64 * MIB), site.write("film", 20 * MIB)
    agents.get("film")
    response = slow_client(agents.ports[0], "film").getresponse()
    assert response.read(SLICE) == body[:SLICE]
    agents.loop.call(agents.services[0].record_what_is_under_way)
    assert response.read() == body[SLICE:]
    first, second = agents.served
    assert (first.sent, second.outcome) == (len(body), LOCAL)
    assert SLICE <= second.sent < len(body)


@pytest.mark.parametrize("route", ROUTES)
def test_concurrent_ranges_are_right_and_every_request_and_byte_is_recorded(edge, site, route):
    agents, random = edge(3, capacity=6 * SLICE, route=route), Random(route)
    sizes = [0, 1, 9000, SLICE, SLICE + 1, 2 * SLICE, 7 * SLICE + 77]
    names = [f"{folder}{size}" for folder in ("", "checked/", "unkept/") for size in sizes]
    bodies = {name: site.write(name, int(name.rpartition("/")[2])) for name in names}

    def draw():
        name = random.choice(names)
        size = len(bodies[name])
        start, length = random.randrange(size + 2 * SLICE), random.randrange(1, 3 * SLICE)
        kinds = [f"bytes={start}-{start + length - 1}", f"bytes={start}-", f"bytes=-{length}", "bytes=0-"]
        parts = [slice(start, start + length), slice(start, None), slice(-length, None), slice(None)]
        kind = random.randrange(4)
        return name, {"Range": kinds[kind]}, parts[kind], random.randrange(3)

    def ask(name, headers, part, node):
        got, wanted = agents.get(name, headers, node=node), bodies[name][part]
        assert (got.status, got.body) == (206, wanted) if wanted else got.status in (200, 416), (
            name,
            headers,
        )
        return got

    with ThreadPoolExecutor(6) as pool:
        responses = list(pool.map(lambda request: ask(*request), [draw() for _ in range(150)]))
    agree(agents, site)
    wait_for(lambda: total(agents, "sent") == sum(len(got.body) for got in responses))
    firsts = [r for r in agents.served if r.outcome != UNASKED and not r.marks & CONTINUES]
    seen = [(got.status, ("local", "peer", "origin").index(got.source)) for got in responses]
    assert sorted((record.status, record.outcome) for record in firsts) == sorted(seen)
    assert all(record.via != ORIGIN for record in agents.served if record.peer_bytes)
    for node, service in agents.services.items():
        assert len(agents.files(node=node)) == len(service.core.contents)
        assert agents.files("arriving", node) == []
