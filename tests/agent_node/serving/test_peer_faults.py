"""Whatever a peer does, the client gets the right bytes after at most one bounded wait."""

import http.client
import time
import zlib
from threading import Event

import pytest

from agent_node.cluster import ORIGIN
from agent_node.serving import exchange, peers
from harness.content import KIB, content
from harness.waiting import wait_for
from tests.support.http_bench import CLOSE, begin, ok


def from_peer(body, upto=None, crc=None):
    lines = "X-Cache: local", f"X-Edgebed-Crc32: {zlib.crc32(body) if crc is None else crc}"
    return ok(body[:upto], *lines, length=len(body))


class Pause:
    def __init__(self, seconds):
        self.wait = lambda _: time.sleep(seconds)


@pytest.fixture
def peer(scripted):
    return scripted()


@pytest.fixture
def home(launch, peer):
    """Node 0, which believes that the scripted node 1 holds the keys a to e."""
    agents = launch(2, peers={1: peer.url})
    for key in "abcde":
        agents.directory.add(key, 1)
    return agents


def set_patience(agents, seconds):
    agents.loop.call(agents.services[0].use, agents.core(), keep_files=False, peer_patience=seconds)


def test_a_stale_directory_entry_costs_one_peer_request(launch, origin):
    agents = launch(2)
    origin.serve("a", b"x")
    agents.directory.add("a", 1)
    got = agents.get("a")
    assert (got.source, got.headers["X-Edgebed-Via"], got.body) == ("origin", None, b"x")
    assert (agents.count("stale_news"), agents.held(1), origin.count("a")) == (1, [], 1)


def test_a_peer_that_refuses_connections_is_asked_again_as_soon_as_it_is_back(launch, origin):
    agents = launch(2)
    for key in "ab":
        origin.serve(key, b"x")
        agents.get(key, node=1)
    agents.stop(1)
    assert agents.get("a").source == "origin"
    agents.start(1)
    assert agents.get("b").source == "peer"


@pytest.mark.parametrize("trickles", [False, True])
def test_a_silent_or_slow_peer_costs_one_wait_and_is_taken_back(home, peer, origin, monkeypatch, trickles):
    monkeypatch.setattr(peers, "SHUN_SECONDS", 0)
    set_patience(home, 0.5)
    back, body = Event(), content(200 * KIB)
    trickle = [step for byte in body[:2000] for step in (Pause(0.05), bytes([byte]))]
    peer.answers["_edgebed/health"] = [back, ok(b"{}")]
    for key in "abc":
        origin.serve(key, body)
        peer.answers[key] = [from_peer(body, 0), *trickle] if trickles else [back]
    assert [home.get(key).body for key in "abc"] == [body] * 3
    assert [peer.count(key) for key in "abc"] == [1, 0, 0]
    assert (home.count("peer_timeouts"), home.count("peer_skips")) == (1, 2)
    back.set()
    peer.answers["d"] = from_peer(b"again")
    wait_for(lambda: home.get("d").body == b"again")


@pytest.mark.parametrize(("size", "source"), [(10 * KIB, "origin"), (500 * KIB, "peer")])
def test_a_peer_that_dies_mid_body_is_made_up_for_by_the_origin(home, peer, origin, size, source):
    body, go = origin.serve("a", content(size)), Event()
    peer.answers["a"] = [from_peer(body, size // 3), go, CLOSE]
    waiting = begin(home.ports[0], "a")
    if source == "origin":
        go.set()
    response = waiting.getresponse()
    go.set()
    assert (response.headers["X-Cache"], response.read()) == (source, body)
    assert home.get("a")[2] == body
    assert (home.held(), origin.count("a"), home.served[0][3]) == (["a"], 1, ORIGIN)


def test_two_versions_of_an_object_are_never_spliced(home, peer, origin):
    old, go = content(500 * KIB, 1), Event()
    origin.serve("a", content(500 * KIB, 2))
    peer.answers["a"] = [from_peer(old, 1000), go, CLOSE]
    response = begin(home.ports[0], "a").getresponse()
    go.set()
    with pytest.raises((http.client.IncompleteRead, ConnectionError)):
        response.read()
    assert home.held() == []


@pytest.mark.parametrize("size", [100, 500 * KIB])
def test_wrong_bytes_from_a_peer_are_neither_stored_nor_served_whole(home, peer, origin, size):
    body = origin.serve("a", content(size))
    peer.answers["a"] = from_peer(b"!" + body[1:], crc=zlib.crc32(body))
    try:
        got = home.get("a")
        assert got.body == body or (got.status == 502 and size > 100)
    except (http.client.IncompleteRead, ConnectionError):
        assert size > 100
    home.directory.forget(1)
    assert home.get("a").body == body
    assert home.count("peer_errors") == 1


def owned_by(agents, node):
    return next(key for key in map(str, range(99)) if agents.core().lookup(key) == node)


def test_a_dead_owner_is_gone_round_and_no_other_policy_sees_the_object(launch, origin):
    agents = launch(2, route="hash")
    key = owned_by(agents, 1)
    origin.serve(key, b"x")
    agents.stop(1)
    got = agents.get(key)
    assert (got.source, got.headers["X-Edgebed-Via"], got.body, agents.held()) == ("origin", None, b"x", [])


def test_an_owner_that_waits_for_the_origin_is_not_taken_for_dead(launch, origin, monkeypatch):
    monkeypatch.setattr(exchange, "_HEARTBEAT_SECONDS", 0.05)
    agents = launch(2, route="hash")
    set_patience(agents, 0.5)
    key = owned_by(agents, 1)
    origin.answers[key] = [Pause(0.8), ok(b"x", length=2), Pause(0.8), b"y"]
    got = agents.get(key)
    assert (got.body, got.headers["X-Edgebed-Via"], origin.count(key)) == (b"xy", "1", 1)
