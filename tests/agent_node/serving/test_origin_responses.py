"""What the agent does with each kind of response from an origin that is not the testbed's."""

import http.client
import ssl
import subprocess
from threading import Event

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent_node.cluster import FAILED
from agent_node.serving import sources
from agent_node.store import entry
from harness.content import KIB, content
from harness.requirements import require
from harness.waiting import wait_for
from tests.support.http_bench import AUTHORIZED, CLOSE, TOKEN, begin, finish, ok

CHUNKED = ok(b"", "Transfer-Encoding: chunked", length=None)
BROKEN = (http.client.IncompleteRead, ConnectionError)


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


@pytest.mark.parametrize("size", [1, 300 * KIB])
def test_a_chunked_response_is_streamed_and_cached(agent, origin, size):
    body = content(size)
    origin.answers["a"] = [b"HTTP/1.1 103 Early Hints\r\nLink: x\r\n\r\n", CHUNKED, chunk(body), chunk(body)]
    origin.answers["a"].append(b"0\r\nTrailer-Field: 1\r\n\r\n")
    first, second = agent.get("a"), agent.get("a")
    assert (first.body, second.body, second.source) == (body * 2, body * 2, "local")
    assert (second.headers["Content-Length"], second.headers["Link"]) == (str(2 * size), None)


@pytest.mark.parametrize("start", [ok(b"half", length=8), CHUNKED + chunk(b"half")])
def test_a_cut_off_response_is_cut_off_for_the_client_and_never_cached(agent, origin, start):
    go = Event()
    origin.answers["a"] = [start, go, CLOSE]
    response = begin(agent.ports[0], "a").getresponse()
    assert response.read(4) == b"half"
    go.set()
    with pytest.raises(BROKEN):
        response.read()
    assert agent.held() == agent.files() == agent.files("arriving") == []
    assert [record[2] for record in agent.served] == [FAILED]


def test_a_response_that_ends_with_its_connection_is_served_but_not_cached(agent, origin):
    origin.answers["a"] = [ok(b"who knows", length=None), CLOSE]
    assert [agent.get("a").body for _ in range(2)] == [b"who knows"] * 2
    assert origin.count("a") == 2


@pytest.mark.parametrize("route", ["neighbours", "hash"])
def test_what_must_not_be_cached_is_not(launch, origin, route):
    lines = [f"Cache-Control: {value}" for value in ("no-store", "public, PRIVATE", "no-cache", "max-age=0")]
    lines += ["Cache-Control: max-age=soon", "Cache-Control: max-age=60, s-maxage=0", "Pragma: no-cache"]
    lines += ["Cache-Control: max-age=60\r\nCache-Control: private", "Cache-Control: max-age=60\r\nAge: 60"]
    lines += [
        "Expires: 0",
        "Expires: Sun, 06 Nov 1994 08:49:37 GMT",
        "Set-Cookie: a=1",
        "Vary: *",
        "Expires: Thu, 18 Aug 2050 02:01:18 AEST",
        "Cache-Control: max-age=60\r\nCDN-Cache-Control: private",
        "Cache-Control: max-age=60\r\nAge: old",
    ]
    responses = [ok(b"x", line) for line in lines]
    responses += [
        b"HTTP/1.1 %d X\r\nContent-Length: 1\r\n\r\nx" % code for code in (201, 206, 302, 403, 500, 599)
    ]
    agents = launch(2, route=route)
    for number, response in enumerate(responses):
        origin.answers[str(number)] = response
        for node in (0, 1, 0):
            got = agents.get(str(number), node=node)
            assert (got.status, got.source, got.body) == (int(response[9:12]), "origin", b"x")
        assert origin.count(str(number)) >= 3, response
    assert agents.held(0) == agents.held(1) == []


@pytest.mark.parametrize("line", ["Vary: Accept-Language", "Set-Cookie: id=1", "Cache-Control: private"])
def test_a_waiting_client_does_not_get_a_response_made_for_another(agent, origin, line):
    go, port = Event(), agent.ports[0]
    origin.answers["a"] = lambda headers: [go, ok(headers["Accept-Language"].encode(), line)]
    waiting = [begin(port, "a", {"Accept-Language": language}) for language in ("en", "fr")]
    wait_for(lambda: any(download.riders for download in list(agent.services[0]._cache.downloads.values())))
    go.set()
    assert [finish(connection).body for connection in waiting] == [b"en", b"fr"]


@pytest.mark.parametrize("name", ["Authorization", "Cookie"])
def test_a_request_with_credentials_passes_the_cache_by(agent, origin, name):
    origin.answers["a"] = lambda headers: ok((headers[name] or "anyone").encode(), "Vary: Accept-Encoding")
    asked = [{name: "alice"}, {}, {name: "bob"}, {}]
    assert [agent.get("a", headers).body for headers in asked] == [b"alice", b"anyone", b"bob", b"anyone"]
    assert origin.count("a") == 3


@pytest.mark.parametrize("ours", [False, True])
def test_only_the_testbeds_origin_is_sent_the_token(launch, origin, ours):
    agents = launch(2, route="hash", ours=ours)
    origin.serve("a", b"x", "Cache-Control: no-store")
    for node in range(2):
        agents.get("a", {**AUTHORIZED, "X-Edgebed-Time": "1"}, node=node)
    assert [TOKEN in str(headers) for _, headers in origin.requests] == [ours] * 2


def test_headers_of_the_object_are_kept_and_others_are_not(launch, origin):
    agents = launch(origin_url=origin.url.replace("//", "//me:p%40ss@") + "/base")
    origin.serve(
        "base/a",
        b"x",
        "Content-Type: a/b",
        "Connection: X-Hop",
        "X-Hop: 1",
        "X-Cache: HIT",
        "X-Edgebed-Via: 7",
    )
    for source in ("origin", "local"):
        headers = agents.get("a").headers
        own = {"Accept-Ranges", "Age", "Cache-Status", "Content-Length", "X-Cache"}
        assert set(headers) - own == {"Content-Type", "Date"}
        assert headers["X-Cache"] == source
    assert origin.requests[0][1]["Authorization"] == "Basic bWU6cEBzcw=="
    for target, seen in ((f"{origin.url}/base/d/", "/d/"), ("/base/d/", "/d/"), ("/base//d", "/base//d")):
        origin.answers["base/d"] = (
            f"HTTP/1.1 302 X\r\nLocation: {target}\r\nContent-Length: 0\r\n\r\n".encode()
        )
        assert agents.get("d").headers["Location"] == seen


@pytest.mark.parametrize(
    "lines",
    [
        ["Cache-Control: max-age=100"],
        ['Cache-Control: max-age=5, s-maxage="130"', "Age: 30"],
        ["Date: Sun, 06 Nov 1994 08:00:00 GMT", "Expires: Sun, 06 Nov 1994 08:01:40 GMT"],
    ],
)
def test_expiry_holds_across_peers_restarts_and_clock_steps(launch, origin, clock, lines):
    agents = launch(2)
    origin.serve("a", b"old", *lines)
    agents.get("a")
    origin.serve("a", b"new", *lines)
    clock.steady, clock.wall = 50, 86400
    assert agents.get("a", node=1).source == "peer"
    clock.wall = -86400
    agents.stop(1)
    agents.start(1)
    got = agents.get("a", node=1)
    assert (got.source, got.body) == ("local", b"old")
    assert int(got.headers["Age"]) >= 50
    clock.steady = 100
    assert [agents.get("a", node=node).body for node in (1, 0)] == [b"new"] * 2
    assert agents.count("expired_files", 0) == agents.count("expired_files", 1) == 1


@pytest.mark.parametrize(("wall", "source"), [(10, "local"), (10**9, "origin"), (-100, "origin")])
def test_after_a_reboot_the_wall_clock_must_vouch_for_an_object(
    agent, origin, clock, monkeypatch, wall, source
):
    origin.serve("a", b"x", f"Cache-Control: max-age={10**9}")
    agent.get("a")
    agent.stop()
    monkeypatch.setattr(entry, "_BOOT", bytes(16))
    agent.start()
    clock.wall = wall
    assert agent.get("a").source == source


def test_an_origin_that_is_down_silent_or_garbled(launch, origin, monkeypatch):
    monkeypatch.setattr(sources, "ORIGIN_PATIENCE", 0.2)
    agents, never = launch(), Event()
    origin.answers.update(garbled=b"220 hello\r\n", huge=ok(b"", "X: " + "v" * 99_000), closed=[CLOSE])
    assert [agents.get(key).status for key in ("garbled", "huge", "closed")] == [502] * 3
    origin.answers["silent"] = [never]
    agents.loop.call(agents.services[0].use, agents.core(), keep_files=False, peer_patience=0.2)
    assert agents.get("silent").status == 504
    never.set()
    origin.stop()
    assert agents.get("a").status == 502
    assert agents.count("origin_errors") == 5


def test_a_kept_connection_that_the_origin_drops_costs_no_request(agent, origin):
    origin.serve("a", b"1")
    origin.answers["b"] = lambda _: [CLOSE] if origin.count("b") == 1 else ok(b"2")
    assert [agent.get(key).body for key in "ab"] == [b"1", b"2"]


def test_bytes_after_a_response_are_not_taken_for_the_next(agent, origin):
    origin.answers.update(a=ok(b"1") + ok(b"stray"), b=ok(b"2"))
    assert [agent.get(key).body for key in "ab"] == [b"1", b"2"]


@pytest.mark.parametrize("loop", ["uvloop", "asyncio"], indirect=True)
@pytest.mark.parametrize("trusted", [True, False])
def test_an_https_origin_is_verified(launch, scripted, tmp_path, monkeypatch, trusted):
    require("openssl")
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run(
        [*make.split(), "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    origin = scripted(tls=context)
    body = origin.serve("a", content(3000 * KIB))
    got = launch(origin_url=origin.url).get("a")
    assert got.body == body if trusted else (got.status, b"certificate" in got.body) == (502, True)


NAMES = ["Cache-Control", "Expires", "Date", "Age", "Vary", "Location", "Connection", "Last-Modified", "ETag"]
NAMES += ["Content-Length", "Transfer-Encoding"]
WORDS = [
    "max-age",
    "=",
    '"',
    ",",
    " ",
    "5",
    "9" * 30,
    "-",
    "6 Nov 1994 08:49:37",
    "+9999",
    "chunked",
    "/",
    "é",
]


def test_fuzzed_responses_harm_nothing(agent, origin):
    """The `loop` fixture fails this test on any exception inside the agent."""
    values = st.lists(st.sampled_from(WORDS), max_size=4).map("".join)

    @settings(max_examples=120)
    @given(st.lists(st.tuples(st.sampled_from(NAMES), values), max_size=4))
    def fuzz(fields):
        key = str(len(origin.requests))
        origin.answers[key] = [ok(b"12345", *map(": ".join, fields)), CLOSE]
        for _ in range(2):
            got = agent.get(key, {"If-Modified-Since": "Sat, 01 Jan 0001 00:00:00 GMT"})
            assert got.status in (304, 502) or got.body == b"12345"

    fuzz()
