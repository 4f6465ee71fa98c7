"""Methods other than GET and HEAD reach the origin once, whole, and only where the inventory allows."""

import socket
from contextlib import suppress
from itertools import count
from threading import Event
from types import SimpleNamespace

import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN
from agent_node.field.clock import uptime
from agent_node.served import METHOD
from agent_node.serving import passing
from agent_node.serving.http import connection, exchange
from harness.content import KIB, MIB, content
from harness.waiting import wait_for
from tests.agent_node.serving.test_http import ReceivedBytes
from tests.support import http_bench
from tests.support.http_bench import AUTHORIZED, TOKEN
from tests.support.uploads import before, connect, response_on, send, site

__all__ = ["before", "site"]

on_both_loops = pytest.mark.parametrize("loop", ["uvloop", "asyncio"], indirect=True)
CONTINUE = b"HTTP/1.1 100 Continue\r\n\r\n"
EXPECTING = b"PUT /a HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n"


@pytest.fixture
def node(before):
    agents, places = before(ignored_query=["sig"]), count()

    def next_record():
        place = next(places)
        return wait_for(lambda: agents.served[place:])[0]

    return SimpleNamespace(
        port=agents.ports[0],
        service=agents.services[0],
        failures=lambda: agents.count("origin_errors"),
        record=next_record,
    )


@pytest.mark.parametrize(
    ("changes", "passed", "allowed", "remedy"),
    [
        ({"ours": True, "all_methods": False}, [], "GET, HEAD", b"url"),
        ({"all_methods": False}, ["OPTIONS"], "GET, HEAD, OPTIONS", b"methods: all"),
        (
            {},
            ["OPTIONS", "POST", "DELETE", "M-SEARCH"],
            "GET, HEAD, OPTIONS, POST, PUT, PATCH, DELETE",
            b"forward proxy",
        ),
    ],
)
def test_which_methods_pass(before, site, changes, passed, allowed, remedy):
    port = before(**changes).ports[0]
    got = {
        name: send(port, name, "a") for name in ("OPTIONS", "POST", "DELETE", "M-SEARCH", "TRACE", "CONNECT")
    }
    assert [method for method, _ in site.begun] == passed
    refused = [got[name] for name in got if name not in passed]
    assert {(each.status, each.headers["Allow"]) for each in refused} == {(405, allowed)}
    assert remedy in refused[0].body


def test_it_is_no_open_proxy(before, site, scripted):
    port, other = before().ports[0], scripted()
    address = other.url.partition("//")[2]
    for target, status in (f"{other.url}/a", 400), ("/../a", 400), ("/_edgebed/a", 401):
        assert http_bench.exchange(port, f"POST {target} HTTP/1.1\r\n\r\n".encode())[9:12] == b"%d" % status
    assert send(port, "MOVE", "a", headers={"Destination": f"{other.url}/b"}).status == 400
    assert site.begun == []
    assert send(port, "POST", "a", headers={"Host": address, "X-Forwarded-Host": address}).status == 200
    assert (address in str(site.seen[0].headers), other.connections) == (False, 0)


def test_headers_pass_both_ways_but_the_token_does_not(before, site):
    port = before(origin_url=site.url.replace("//", "//user:pw@") + "/base").ports[0]
    lines = f"Location: {site.url}/base/new", "Set-Cookie: a=1", "Set-Cookie: b=2", "Cache-Status: far; hit"
    site.answer("/base/a", 201, *lines, "Connection: x-hop", "X-Hop: 1", "X-Edgebed-Via: 3")
    asked = {"X-Token": "abc", "Cookie": "c=1", "Connection": "x-own", "X-Own": "1", **AUTHORIZED}
    got = send(port, "POST", "a", b"x", asked)
    assert (got.status, got.source, got.headers["Location"]) == (201, "origin", "/new")
    assert got.headers.get_all("Set-Cookie") == ["a=1", "b=2"]
    assert got.headers.get_all("Cache-Status") == ["far; hit", "Edgebed; fwd=method"]
    assert (got.headers["X-Hop"], got.headers["X-Edgebed-Via"]) == (None, None)
    heard = site.seen[0].headers
    assert [heard[name] for name in ("X-Token", "Cookie", "X-Own")] == ["abc", "c=1", None]
    for credential in f"bearer  {TOKEN}", f"Basic eA==, Bearer {TOKEN}", "Bearer mine":
        send(port, "OPTIONS", "b", headers={"Authorization": credential})
    assert [seen.headers["Authorization"] for seen in site.seen] == ["Basic dXNlcjpwdw=="] * 3 + [
        "Bearer mine"
    ]


def test_options_for_the_agent_itself(node, site):
    assert b"\r\nAllow: GET" in http_bench.exchange(node.port, b"OPTIONS * HTTP/1.1\r\n\r\n")
    assert "POST" in send(node.port, "OPTIONS", "a", headers={"Max-Forwards": "0"}).headers["Allow"]
    send(node.port, "OPTIONS", "a", headers={"Max-Forwards": "3"})
    assert [seen.headers["Max-Forwards"] for seen in site.seen] == ["2"]


@on_both_loops
@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_arrives_whole_and_is_recorded(node, site, chunked):
    body, began = content(3 * MIB + 1), uptime()
    got = send(node.port, "PUT", "a?sig=1&v=2", iter([body[:7], body[7:]]) if chunked else body)
    assert (got.body == body, got.headers["Connection"], site.seen[0].path) == (True, None, "/a?sig=1&v=2")
    record = node.record()
    assert (record.key, record.outcome, record.status, record.uncacheable) == (
        "a?v=2",
        FROM_ORIGIN,
        200,
        METHOD,
    )
    assert {record.size, record.sent, record.origin_bytes, record.uploaded} == {len(body)}
    assert began <= record.started <= record.started + record.latency <= uptime()


@on_both_loops
def test_a_pipeline_keeps_its_order_and_no_body_becomes_a_request(before, site):
    inner, big = b"GET /smuggled HTTP/1.1\r\n\r\n", content(600 * KIB)
    chunks = b"%x;a=b\r\n%b\r\n0\r\nCookie: trailer\r\n\r\n" % (len(inner), inner)
    upgrade = b"Connection: Upgrade\r\nUpgrade: h2c\r\n"
    sized = b"Content-Length: %d\r\n\r\n%b"
    posts = [
        b"POST /p HTTP/1.1\r\n" + rest
        for rest in (
            sized % (len(inner), inner),
            upgrade + sized % (len(inner), inner),
            upgrade + b"Transfer-Encoding: chunked\r\n\r\n" + chunks,
            b"Connection: content-length\r\n" + sized % (len(big), big),
            b"Transfer-Encoding: Chunked\r\n\r\n" + chunks,
        )
    ]
    raw = b"".join(post + b"GET /%d HTTP/1.1\r\n\r\n" % number for number, post in enumerate(posts))
    got = list(ReceivedBytes(http_bench.exchange(before().ports[0], raw)).responses(*["GET"] * 10))
    assert got == [(200, each) for body in (inner, inner, inner, big, inner) for each in (body, b"old")]
    assert [seen.path for seen in site.seen] == [path for n in range(5) for path in ("/p", f"/{n}")]
    assert not any(seen.headers["Cookie"] or seen.headers["Upgrade"] for seen in site.seen)


@pytest.mark.parametrize(
    "rest",
    [
        b"1.1\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        b"1.1\r\nTransfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n",
        b"1.1\r\nContent-Length: 0\r\nContent-Length: 5\r\n\r\n",
        b"1.1\r\nContent-Length: +0\r\n\r\n",
        b"1.1\r\nContent-Length : 0\r\n\r\n",
        b"1.1\r\nContent-Length: 9999999999999999999\r\n\r\n",
        b"1.1\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n",
        b"1.1\r\nTransfer-Encoding: chunked\r\nTransfer-Encoding: identity\r\n\r\n0\r\n\r\n",
        b"1.1\r\nTransfer-Encoding:\r\n\r\n0\r\n\r\n",
        b"1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        b"1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nab\r\n0\r\n\r\n",
        b"1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n" + b"X: trailer\r\n" * 5000 + b"\r\n",
        b"1.1\r\nContent-Length: 500\r\n\r\n",
    ],
    ids=lambda rest: repr(rest[:70]),
)
def test_doubtful_framing_ends_the_connection(node, site, rest):
    raw = b"POST /a HTTP/" + rest + b"POST /next HTTP/1.1\r\n\r\n"
    [(status, _)] = ReceivedBytes(http_bench.exchange(node.port, raw)).responses("POST")
    assert (status, site.seen, node.failures()) == (400, [], 0)


def test_a_body_that_the_origin_leaves_unread_answers_no_other_request(before, site):
    agents = before()
    site.scripts["/a"] = lambda handler: handler.respond(200)
    send(agents.ports[0], "OPTIONS", "a", b"POST /smuggled HTTP/1.1\r\n\r\n")
    assert agents.get("b").body == b"old"
    assert site.begun == [("OPTIONS", "/a"), ("GET", "/b")]


@pytest.mark.parametrize("origin_says_continue", [True, False])
def test_expect_continue(node, site, monkeypatch, origin_says_continue):
    monkeypatch.setattr(exchange, "LEAVE_SECONDS", 600 if origin_says_continue else 0.01)
    if not origin_says_continue:
        site.answer("/a", 200)
    with connect(node.port, EXPECTING) as sock:
        assert sock.recv(100) == CONTINUE
        sock.sendall(b"body")
        assert response_on(sock)[::2] == (200, b"body")


def test_an_origin_can_refuse_before_the_upload(node, site, monkeypatch):
    monkeypatch.setattr(exchange, "LEAVE_SECONDS", 600)
    site.scripts["/a"] = lambda handler: handler.respond(401)
    with connect(node.port, EXPECTING) as sock, sock.makefile("rb") as file:
        said = file.read()
    assert said.startswith(b"HTTP/1.1 401") and b"Connection: close" in said and CONTINUE not in said
    assert node.record().uploaded == 0


@on_both_loops
def test_an_early_response_reaches_a_client_that_is_still_sending(node, site):
    def refuse(handler):
        handler.exactly(300 * KIB)
        handler.respond(413, b"too large")
        handler.rfile.close()
        handler.connection.close()  # with bytes unread, this resets the connection

    site.scripts["/a"] = refuse
    for _ in range(10):
        got = send(node.port, "PUT", "a", bytes(12 * MIB))
        assert (got.status, got.body, node.record().outcome) == (413, b"too large", FROM_ORIGIN)


def test_an_origin_may_respond_while_it_reads(node, site):
    def echo(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n")
        for _ in range(4):
            handler.wfile.write(handler.exactly(1))

    site.scripts["/a"] = echo
    with connect(node.port, EXPECTING) as sock, sock.makefile("rb") as file:
        assert file.read(len(CONTINUE)) == CONTINUE
        while file.readline().strip():
            pass
        for letter in b"b", b"o", b"d", b"y":
            sock.sendall(letter)
            assert file.read(1) == letter


@on_both_loops
def test_a_client_can_send_no_faster_than_the_origin_reads(node, site):
    go, size, sent = Event(), 64 * MIB, 0
    site.scripts["/a"] = lambda h: go.wait(60) and h.respond(200, b"%d" % sum(map(len, h.parts())))
    with connect(node.port, b"PUT /a HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % size) as sock:
        sock.settimeout(0.2)
        with suppress(socket.timeout):
            while sent < size:
                sent += sock.send(bytes(min(MIB, size - sent)))
        go.set()
        assert sent < size * 3 // 4  # what is left for the kernel's buffers
        sock.settimeout(60)
        sock.sendall(bytes(size - sent))
        assert response_on(sock)[2] == b"%d" % size


@pytest.mark.parametrize(
    "framing", [b"Content-Length: 9\r\n\r\nabc", b"Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n"]
)
@pytest.mark.parametrize("status", [400, 408])
def test_a_client_that_stops_leaves_the_origin_no_whole_request(node, site, monkeypatch, framing, status):
    monkeypatch.setattr(connection, "BODY_SECONDS", 0.1 if status == 408 else 60)
    with connect(node.port, b"PUT /a HTTP/1.1\r\n" + framing) as sock:
        if status == 400:
            wait_for(lambda: site.begun)
            sock.shutdown(socket.SHUT_WR)
        assert response_on(sock)[0] == status
    wait_for(lambda: site.cut)
    assert (site.seen, node.failures(), node.record().outcome) == ([], 0, FROM_ORIGIN)


def test_an_unsafe_request_is_sent_once_and_failures_are_recorded(node, site, monkeypatch):
    def die(handler, after=b""):
        handler.take_body()
        handler.wfile.write(after)
        handler.close_connection = True

    never = Event()
    site.scripts["/dies"], site.scripts["/hangs"] = die, lambda handler: never.wait(60)
    site.scripts["/cuts"] = lambda handler: die(handler, http_bench.ok(b"abc", length=9))
    site.answer("/errs", 503)
    assert send(node.port, "OPTIONS", "kept").status == 200
    assert send(node.port, "DELETE", "dies").status == 502
    assert send(node.port, "POST", "errs").status == 503
    with pytest.raises(ConnectionError):
        send(node.port, "POST", "cuts", b"x")
    monkeypatch.setattr(passing, "PATIENCE", 0.1)
    monkeypatch.setattr(passing, "link_allowance", lambda *_: 0)
    assert send(node.port, "PUT", "hangs", bytes(20 * MIB)).status == 504
    never.set()
    wait_for(lambda: len(site.begun) >= 5)
    assert [path for _, path in site.begun] == ["/kept", "/dies", "/errs", "/cuts", "/hangs"]
    records = [node.record() for _ in range(5)][1:]
    assert [(each.outcome, each.status, each.origin_bytes) for each in records] == [
        (FAILED, 502, 0),
        (FAILED, 503, 0),
        (FAILED, 200, 3),
        (FAILED, 504, 0),
    ]
    assert node.failures() == 3


def test_a_response_under_way_when_recording_ends_is_recorded_once(node, site, loop):
    go = Event()

    def slowly(handler):
        handler.wfile.write(http_bench.ok(b"abc", length=4))
        go.wait(60)
        handler.wfile.write(b"d")

    site.scripts["/a"] = slowly
    response = http_bench.begin(node.port, "a", method="POST").getresponse()
    assert response.read(3) == b"abc"
    loop.call(node.service.record_what_is_under_way)
    go.set()
    assert response.read() == b"d"
    send(node.port, "POST", "b")
    assert [(each.key, each.origin_bytes) for each in (node.record(), node.record())] == [("a", 3), ("b", 0)]
