"""The front proxy passes headers, methods and bodies, and repeats nothing unsafe."""

import json

import pytest

from agent_node.front import balancer
from harness.content import MIB, content
from harness.waiting import wait_for
from tests.agent_node.serving.test_front import front_of
from tests.support.http_bench import AUTHORIZED, CLOSE, get, ok
from tests.support.uploads import before, connect, response_on, send, site

__all__ = ["before", "front_of", "site"]


@pytest.fixture(autouse=True)
def only_a_request_shows_that_a_node_has_died(front_of, monkeypatch):
    monkeypatch.setattr(balancer, "CHECK_SECONDS", 600)


@pytest.fixture
def stand_in(scripted):
    node = scripted()
    node.serve("_edgebed/health", json.dumps({"member": True}).encode())
    return node


def test_end_to_end_headers_pass_both_ways(front_of, stand_in):
    stand_in.answers["a"] = ok(b"x", "Cache-Status: n0; hit", "X-Own: 1", "Age: 5", "Keep-Alive: timeout=1")
    asked = {"X-Token": "abc", "Cache-Control": "no-cache", "Accept-Encoding": "gzip"}
    front = front_of([stand_in.url])
    got = get(front, "a", {**asked, "X-Edgebed-Peer": "owner", "TE": "trailers"})
    names = "Cache-Status", "X-Own", "Age", "Keep-Alive"
    assert [got.headers[name] for name in names] == ["n0; hit", "1", "5", None]
    heard = stand_in.requests[-1][1]
    assert [heard[name] for name in (*asked, "X-Edgebed-Peer", "TE")] == [*asked.values(), None, None]
    get(front, "_edgebed/objects?key=a", {**asked, "Range": "bytes=0-0"})
    heard = stand_in.requests[-1][1]
    assert [heard[name] for name in ("X-Token", "Accept-Encoding", "Range")] == ["abc", None, None]


def test_bodies_pass_and_invalidate(front_of, before, site):
    front, body = front_of(before(2).settings[0].peer_urls), content(2 * MIB)
    assert [get(front, "a").body for _ in range(2)] == [b"old"] * 2
    site.version = b"new"
    for sent in body, iter([body]):
        got = send(front, "PUT", "a", sent)
        assert (got.body == body, got.source) == (True, "origin")
        assert got.headers["Cache-Status"] == "Edgebed; fwd=method"
    assert [get(front, "a").body for _ in range(2)] == [b"new"] * 2
    with connect(front, b"PUT /a HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n") as sock:
        assert sock.recv(100).startswith(b"HTTP/1.1 100")
        sock.sendall(b"x")
        assert response_on(sock)[::2] == (200, b"x")
    send(front, "MOVE", "a", headers={"Destination": f"http://127.0.0.1:{front}/b"})
    assert site.seen[-1].headers["Destination"] == f"{site.url}/b"


def test_refusals_come_through(front_of, before, site):
    front = front_of(before(all_methods=False).settings[0].peer_urls)
    got = send(front, "PUT", "a", bytes(8 * MIB))
    assert (got.status, got.headers["Allow"]) == (405, "GET, HEAD, OPTIONS")
    assert send(front, "POST", "_edgebed/purge", '{"prefix": ""}', AUTHORIZED).status == 405
    assert site.begun == []


@pytest.mark.parametrize(("method", "status"), [("POST", 502), ("OPTIONS", 200)])
def test_only_a_safe_request_goes_to_a_second_node(front_of, before, site, stand_in, method, status):
    stand_in.answers["a"] = [CLOSE]
    front = front_of([stand_in.url, *before().settings[0].peer_urls])
    assert send(front, method, "a", headers={"Content-Length": "0"}).status == status
    assert len(site.begun) == (status == 200)
    assert stand_in.count("a", "POST") == (method == "POST")


def test_a_node_that_takes_no_connection_is_passed_over(front_of, before, site):
    gone, there = before(), before()
    front = front_of(gone.settings[0].peer_urls + there.settings[0].peer_urls)
    gone.stop()
    got = send(front, "POST", "a", b"body")
    assert (got.body, got.headers["X-Edgebed-Node"], len(wait_for(lambda: site.seen))) == (b"body", "n1", 1)
