"""When a copy is reused, revalidated, or served stale."""

from email.utils import formatdate
from threading import Event

import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, PEER
from agent_node.served import NO_LIFETIME, RELOAD, REVALIDATED, STALE, UNASKED
from agent_node.serving import sources
from harness.waiting import wait_for
from tests.support.http_bench import AUTHORIZED, CLOSE, begin, finish, ok, response_of

NOW = 1_700_000_000
DATE = f"Date: {formatdate(NOW, usegmt=True)}"


def modified(seconds_ago):
    return f"Last-Modified: {formatdate(NOW - seconds_ago, usegmt=True)}"


def validated(origin, key, body, *lines, confirming=()):
    """As an origin that tags a body with itself."""
    tag = f'"{body.decode()}"'
    origin.answers[key] = lambda headers: (
        response_of(304, b"", *confirming)
        if headers["If-None-Match"] == tag
        else ok(body, f"ETag: {tag}", *lines)
    )


@pytest.fixture
def agents(launch):
    return launch(2, settings={})


@pytest.mark.parametrize(
    ("status", "lines", "ttl", "lifetime"),
    [
        (200, [modified(1000)], None, 100),
        (200, [modified(10**8)], None, 86400),
        (200, [modified(1000)], 500, 500),
        (200, ["Cache-Control: max-age=50"], 500, 50),
        (200, ["Cache-Control: no-store", "CDN-Cache-Control: max-age=70"], None, 70),
        (200, ["Cache-Control: max-age=50", "CDN-Cache-Control: max-age=soon"], None, 50),
        (301, ["Location: /b"], 500, 500),
        (302, ["Location: /b", "Cache-Control: max-age=50"], None, 50),
        (404, ["Cache-Control: max-age=50"], None, 50),
        (404, [], 500, 10),
    ],
)
def test_a_copy_serves_until_its_lifetime_ends(launch, origin, clock, status, lines, ttl, lifetime):
    agents = launch(2, settings={"ttl": ttl})
    origin.answers["a"] = response_of(status, b"old", DATE, *lines)
    agents.get("a")
    assert agents.served[0].lifetime == lifetime
    origin.answers["a"] = response_of(status, b"new", DATE, *lines)
    agents.stop()
    agents.start()
    clock.steady = lifetime // 4
    for node, source in enumerate(("local", "peer")):
        got = agents.get("a", node=node)
        assert (got.status, got.source, got.body) == (status, source, b"old")
        assert int(got.headers["Age"]) >= lifetime // 4
    clock.steady = lifetime
    assert [agents.get("a", node=node).body for node in (1, 0)] == [b"new"] * 2


def test_a_response_that_says_nothing_of_its_life_is_not_kept(agents, origin):
    origin.serve("a", b"x")
    assert [agents.get("a").source for _ in range(2)] == ["origin"] * 2
    assert [record.uncacheable for record in agents.served] == [NO_LIFETIME] * 2


def test_a_304_renews_a_copy_and_its_headers_for_clients_and_neighbours(agents, origin, clock):
    confirming = "Cache-Control: max-age=1000", "X-Note: later", "Set-Cookie: for=first"
    validated(
        origin, "a", b"x", "Cache-Control: max-age=100", "X-Note: early", "X-Kept: 1", confirming=confirming
    )
    agents.get("a")
    clock.steady = 100
    first = agents.get("a")
    assert first.headers["Cache-Status"] == "Edgebed; fwd=stale; fwd-status=304"
    clock.steady = 600
    responses = [first, agents.get("a"), agents.get("a", node=1)]
    assert [(got.body, got.headers.get_all("X-Note"), got.headers["X-Kept"]) for got in responses] == [
        (b"x", ["later"], "1")
    ] * 3
    assert [got.headers["Set-Cookie"] for got in responses] == ["for=first", None, None]
    assert origin.count("a") == 2
    assert [(record.outcome, record.marks, record.origin_bytes) for record in agents.served] == [
        (FROM_ORIGIN, 0, 1),
        (LOCAL, REVALIDATED, 0),
        (LOCAL, 0, 0),
        (PEER, 0, 0),
    ]


def test_a_304_that_forbids_caching_ends_the_copy(agents, origin):
    validated(origin, "a", b"x", "Cache-Control: no-cache", confirming=["Cache-Control: private"])
    assert [agents.get("a").body for _ in range(2)] == [b"x"] * 2
    assert agents.held() == []


def test_requests_that_meet_a_revalidation_share_it(agents, origin, clock):
    validated(origin, "a", b"x", "Cache-Control: max-age=100")
    agents.get("a")
    clock.steady, go = 100, Event()
    origin.answers["a"] = [go, response_of(304, b"")]
    waiting = [begin(agents.ports[0], "a") for _ in range(3)]
    wait_for(lambda: any(len(d.riders) == 2 for d in list(agents.services[0]._cache.downloads.values())))
    go.set()
    assert ([finish(each).body for each in waiting], origin.count("a")) == ([b"x"] * 3, 2)


@pytest.mark.parametrize("fault", [[CLOSE], response_of(503, b"busy")])
@pytest.mark.parametrize(
    ("lines", "asked", "is_served"),
    [
        (["Cache-Control: max-age=100, stale-if-error=500"], {}, True),
        (["Cache-Control: max-age=100, stale-if-error=50"], {}, False),
        (["Cache-Control: max-age=100, stale-if-error=500, must-revalidate"], {}, False),
        (["Cache-Control: max-age=100", 'ETag: "1"'], {}, False),
        (["Cache-Control: max-age=100"], {"Cache-Control": "stale-if-error=500"}, True),
        ([DATE, modified(1000)], {}, True),
    ],
)
def test_stale_if_error(agents, origin, clock, fault, lines, asked, is_served):
    origin.serve("a", b"old", *lines)
    agents.get("a")
    clock.steady, origin.answers["a"] = 200, fault
    assert [agents.get("a", asked, node=node).body == b"old" for node in (0, 1)] == [is_served] * 2
    wait_for(lambda: sum(record.outcome != UNASKED for record in agents.served) == 3)
    later = [(r.outcome == FAILED, r.marks) for r in agents.served[1:] if r.outcome != UNASKED]
    assert later == [(False, STALE) if is_served else (True, 0)] * 2


def test_a_silent_origin_keeps_one_client_waiting_and_is_then_asked_behind(
    agents, origin, clock, monkeypatch
):
    monkeypatch.setattr(sources, "FALLBACK_PATIENCE", 0.1)
    lines, back = (DATE, modified(1000)), Event()
    origin.serve("a", b"old", *lines)
    agents.get("a")
    clock.steady, origin.answers["a"] = 200, [back, ok(b"new", *lines)]
    said = [agents.get("a").headers["Cache-Status"].split("; ")[1] for _ in range(3)]
    assert said == ["fwd=stale", "hit", "hit"]
    back.set()
    wait_for(lambda: agents.get("a").body == b"new")
    assert agents.count("origin_errors") == 0


def test_stale_while_revalidate_waits_for_nothing_and_counts_the_refresh(agents, origin, clock):
    control, go = "Cache-Control: max-age=100, stale-while-revalidate=500", Event()
    origin.serve("a", b"old", control)
    agents.get("a")
    clock.steady, origin.answers["a"] = 200, [go, ok(b"newer", control)]
    assert [agents.get("a").body for _ in range(3)] == [b"old"] * 3
    go.set()
    wait_for(lambda: len(agents.served) == 5)
    assert (agents.served[-1].outcome, agents.served[-1].origin_bytes) == (UNASKED, 5)
    got = agents.get("a")
    assert (got.source, got.body, origin.count("a")) == ("local", b"newer", 2)


@pytest.mark.parametrize(
    ("age", "asked", "body"),
    [
        (500, {"Cache-Control": "max-age=900"}, b"old"),
        (500, {"Cache-Control": "max-age=400"}, b"new"),
        (500, {"Cache-Control": "min-fresh=600"}, b"new"),
        (500, {"Cache-Control": "no-store"}, b"new"),
        (500, {"Cache-Control": "No-Cache"}, b"new"),
        (500, {"Pragma": "no-cache"}, b"new"),
        (1500, {"Cache-Control": "max-stale"}, b"old"),
        (1500, {"Cache-Control": "max-stale=400"}, b"new"),
    ],
)
@pytest.mark.parametrize("node", [0, 1])
def test_a_clients_directives_hold_at_its_node_and_at_a_neighbour(
    agents, origin, clock, age, asked, body, node
):
    validated(origin, "a", b"old", "Cache-Control: max-age=1000")
    agents.get("a")
    validated(origin, "a", b"new", "Cache-Control: max-age=1000")
    clock.steady = age
    assert agents.get("a", asked, node=node).body == body


def test_only_if_cached_asks_nobody(agents, origin):
    origin.serve("a", b"x", "Cache-Control: max-age=1000")
    asked = {"Cache-Control": "only-if-cached"}
    assert [agents.get("a", headers).status for headers in (asked, {}, asked)] == [504, 200, 200]
    assert origin.count("a") == 1


@pytest.mark.parametrize("ours", [False, True])
def test_objects_stay_whole_and_fresh_for_as_long_as_a_replay_lasts(launch, origin, clock, ours):
    agents = launch(ours=ours, settings={"slice_size": 2})
    agents.loop.call(agents.services[0].use, agents.core(), keep_files=False, is_replaying=True)
    validated(origin, "a", b"12345", "Accept-Ranges: bytes")
    asked = {**AUTHORIZED, "X-Edgebed-Time": "1"}
    agents.get("a", asked)
    clock.steady = 10**6
    assert (agents.get("a", asked).source, agents.held(), origin.count("a")) == ("local", ["a"], 1)
    agents.get("a", {**asked, "Cache-Control": "no-cache"})
    assert agents.served[-1].marks == RELOAD | REVALIDATED
    agents.loop.call(agents.services[0].use, agents.core(), keep_files=True)
    validated(origin, "a", b"6")
    assert agents.get("a").body == b"6"


def test_cache_status_follows_that_of_caches_nearer_the_origin(agents, origin):
    origin.serve("a", b"x", "Cache-Control: max-age=1000", "Cache-Status: Far; hit")
    statuses = [agents.get("a", node=node).headers.get_all("Cache-Status") for node in (0, 0, 1)]
    assert [far for far, _ in statuses] == ["Far; hit"] * 3
    assert [own.partition("; ttl")[0] for _, own in statuses] == [
        "Edgebed; fwd=uri-miss; fwd-status=200",
        "Edgebed; hit",
        "Edgebed; fwd=uri-miss; fwd-status=200; detail=peer",
    ]


@pytest.mark.parametrize("size", [10, 100_000])
def test_a_busy_object_ages_and_expires_like_any_other(agents, origin, clock, size):
    body = origin.serve("a", bytes(size), "Cache-Control: max-age=1000")
    assert [agents.get("a").body for _ in range(5)] == [body] * 5
    clock.steady = 500
    assert int(agents.get("a").headers["Age"]) >= 500
    origin.serve("a", b"new", "Cache-Control: max-age=1000")
    clock.steady = 1000
    assert [agents.get("a").body for _ in range(5)] == [b"new"] * 5
