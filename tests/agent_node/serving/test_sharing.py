"""Who may have whose response: variants, cookies, credentials and signed URLs."""

from threading import Event

import pytest

from agent_node.cluster import ORIGIN
from harness.waiting import wait_for
from tests.support.http_bench import TOKEN, begin, finish, ok, response_of

FRESH = "Cache-Control: max-age=1000"


def echo(origin, name, *lines):
    origin.answers["a"] = lambda headers: ok((headers[name] or "anyone").encode(), *lines)


@pytest.mark.parametrize("route", ["neighbours", "hash"])
@pytest.mark.parametrize(
    ("name", "control", "is_shared"),
    [
        ("Cookie", FRESH, False),
        ("Cookie", f"{FRESH}, must-revalidate", False),
        ("Cookie", f"{FRESH}, public\r\nVary: Cookie", False),
        ("Cookie", f"{FRESH}, public", True),
        ("Cookie", "CDN-Cache-Control: max-age=1000", True),
        ("Authorization", FRESH, False),
        ("Authorization", "Cache-Control: public, no-cache", False),
        ("Authorization", f"{FRESH}, public\r\nVary: Authorization", False),
        ("Authorization", "Cache-Control: s-maxage=1000", True),
    ],
)
def test_users_share_only_what_the_origin_marks(launch, origin, route, name, control, is_shared):
    agents, users = launch(3, route=route), ["alice", "bob", None, "carol", "dave", None, "alice"]
    echo(origin, name, control)
    got = [
        agents.get("a", {name: user} if user else {}, node=n % 3).body.decode()
        for n, user in enumerate(users)
    ]
    assert got == ["alice" if is_shared else user or "anyone" for user in users]
    assert not any(user in key for key in agents.directory.holders for user in ("alice", "bob"))
    assert not any(
        TOKEN in str(headers) or "edgebed-" in str(headers).lower() for _, headers in origin.requests
    )


@pytest.mark.parametrize("users", [("alice", "bob"), ("alice", None), (None, "bob")])
def test_a_waiting_user_does_not_get_the_response_of_another(agent, origin, users):
    go = Event()
    origin.answers["a"] = lambda headers: [go, ok((headers["Cookie"] or "anyone").encode(), FRESH)]
    waiting = []
    for user in users:
        waiting.append(begin(agent.ports[0], "a", {"Cookie": user} if user else {}))
        wait_for(lambda: origin.count("a"))
    wait_for(lambda: any(download.riders for download in list(agent.services[0]._cache.downloads.values())))
    go.set()
    assert [finish(each).body.decode() for each in waiting] == [user or "anyone" for user in users]


@pytest.mark.parametrize("route", ["neighbours", "hash"])
def test_the_cookie_of_a_public_response_goes_only_to_the_client_that_fetched_it(launch, origin, route):
    agents = launch(3, route=route)
    for first in range(3):
        origin.serve(str(first), b"x", f"{FRESH}, public", "Set-Cookie: a=1", "Set-Cookie: b=2")
        got = [agents.get(str(first), node=node).headers.get_all("Set-Cookie") for node in (first, 0, 1, 2)]
        assert (got, origin.count(str(first))) == ([["a=1", "b=2"], None, None, None], 1)
    assert not any(b"a=1" in path.read_bytes() for node in range(3) for path in agents.files(node=node))


@pytest.mark.parametrize("route", ["neighbours", "hash"])
def test_each_variant_is_fetched_once_for_all_nodes(launch, origin, route):
    agents = launch(3, route=route)
    echo(origin, "X-Device", FRESH, "Vary: x-device")
    for node in range(3):
        for device in ("phone", "tv", None):
            got = agents.get("a", {"X-Device": device} if device else {}, node=node)
            assert got.body.decode() == (device or "anyone")
    assert origin.count("a") == 3


def test_a_compressed_response_is_a_variant_even_without_vary(agent, origin):
    origin.answers["a"] = lambda headers: (
        ok(b"packed", FRESH, "Content-Encoding: gzip")
        if headers["Accept-Encoding"].startswith("gzip,")
        else ok(b"plain", FRESH)
    )
    offers = ["gzip, br", "BR,gzip;q=0.5", "identity", "br, gzip;q=0", "gzip, br"]
    got = [agent.get("a", {"Accept-Encoding": offer}).body for offer in offers]
    assert (got, origin.count("a")) == ([b"packed", b"packed", b"plain", b"plain", b"packed"], 2)


def test_a_variant_is_prefetched_if_its_key_says_how_or_a_neighbour_holds_it(launch, origin, loop):
    agents = launch(2)
    echo(origin, "Accept-Encoding", FRESH, "Vary: Accept-Encoding")
    assert loop.call(agents.services[0].prefetch, "a##accept-encoding=br") == (ORIGIN, 2)
    assert agents.get("a", {"Accept-Encoding": "br"}).source == "local"
    origin.serve("b", b"xyz", FRESH, "Vary: Origin")
    agents.get("b", {"Origin": "http://app"})
    hashed = agents.held()[-1]
    assert loop.call(agents.services[0].prefetch, hashed + "0") is None
    assert loop.call(agents.services[1].prefetch, hashed) == (0, 3)
    assert agents.get("b", {"Origin": "http://app"}, node=1).source == "local"


def test_a_header_that_the_origin_never_saw_does_not_choose_the_variant(agent, origin):
    echo(origin, "Accept-Language", FRESH, "Vary: Accept-Language")
    assert agent.get("a", {"Accept-Language": "fr", "Connection": "Accept-Language"}).body == b"anyone"
    assert agent.get("a", {"Accept-Language": "fr"}).body == b"fr"


def test_a_signed_token_reaches_the_origin_but_no_key_and_its_refusal_is_not_kept(launch, origin):
    agents = launch(2, settings={"ignored_query": ["token"]})
    origin.answers["a?v=1&token=bad"] = response_of(403, b"no", FRESH)
    origin.serve("a?v=1&token=good", b"x", FRESH)
    asked = [("bad", 0), ("good", 0), ("other", 0), ("third", 1)]
    got = [agents.get(f"a?v=1&token={token}", node=node) for token, node in asked]
    assert [(each.status, each.source) for each in got] == [
        (403, "origin"),
        (200, "origin"),
        (200, "local"),
        (200, "peer"),
    ]
    assert {record.key for record in agents.served} == {"a?v=1"}
