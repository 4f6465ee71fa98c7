"""What a client changes, or a purge names, is dropped at every node, and does not come back from a peer."""

import json
from threading import Event

import pytest

from agent_node.serving.purging import Paths
from harness.content import KIB, content
from harness.ports import reserve_port
from harness.waiting import wait_for
from tests.support.http_bench import AUTHORIZED, begin, finish, ok
from tests.support.uploads import before, send, site

__all__ = ["before", "site"]


def fill(agents, *keys):
    for node in agents.services:
        for key in keys:
            agents.get(key, node=node)
            wait_for(lambda: key in agents.held(node))  # noqa: B023


def held(agents):
    return [sorted(agents.held(node)) for node in agents.services]


def purge(agents, node=0, **order):
    got = send(agents.ports[node], "POST", "_edgebed/purge", json.dumps(order), AUTHORIZED)
    return json.loads(got.body)["dropped"]


@pytest.mark.parametrize(
    ("method", "status", "is_dropped"),
    [
        ("POST", 200, True),
        ("DELETE", 303, True),
        ("M-SEARCH", 200, True),
        ("PUT", 403, False),
        ("PUT", 500, False),
        ("OPTIONS", 200, False),
        ("PROPFIND", 207, False),
    ],
)
def test_a_change_is_dropped_everywhere_before_its_response(before, site, method, status, is_dropped):
    agents = before(3, ignored_query=["sig"])
    fill(agents, "a", "ab", "a?v=1")
    site.answer("/a?sig=5", status)
    site.version = b"new"
    assert send(agents.ports[1], method, "a?sig=5").status == status
    assert held(agents) == [["a?v=1", "ab"] if is_dropped else ["a", "a?v=1", "ab"]] * 3
    assert {agents.get("a", node=node).body for node in range(3)} == {b"new" if is_dropped else b"old"}
    assert [agents.count("invalidated_files", node) for node in range(3)] == [is_dropped] * 3
    assert [agents.count("withheld_requests", node) for node in range(3)] == [0] * 3


def test_all_slices_and_variants_are_dropped(launch, origin):
    agents = launch(2, settings={"all_methods": True, "slice_size": 64 * KIB, "ttl": 3600})
    origin.serve("big", content(200 * KIB), 'ETag: "1"', "Accept-Ranges: bytes")
    origin.serve("varied", b"x", "Vary: Accept-Language")
    origin.serve("bigger", b"x")
    for key, language in ("big", "en"), ("varied", "en"), ("varied", "fr"), ("bigger", "en"):
        agents.get(key, {"Accept-Language": language})
    wait_for(lambda: len(agents.held()) == 7)
    origin.serve("big", b"", "Content-Location: varied")
    assert send(agents.ports[1], "DELETE", "big").status == 200
    assert (held(agents), agents.count("invalidated_files")) == ([["bigger"], []], 6)


def test_a_fetch_that_began_before_the_change_is_neither_kept_nor_joined(launch, origin):
    agents, go = launch(2, settings={"all_methods": True, "ttl": 3600}), Event()
    origin.answers["a"] = [go, ok(b"old")]
    waiting = begin(agents.ports[0], "a")
    wait_for(lambda: origin.count("a"))
    origin.serve("a", b"new")
    send(agents.ports[1], "DELETE", "a")
    later = begin(agents.ports[0], "a")
    wait_for(lambda: origin.count("a") == 2, 20)
    go.set()
    assert [finish(waiting).body, finish(later).body, agents.get("a").body] == [b"old", b"new", b"new"]


def test_locations_are_dropped_if_they_are_the_origins_own(before, site):
    agents = before(2, origin_url=site.url + "/base")
    node = f"http://127.0.0.1:{agents.ports[0]}"
    own = ["b", "../d/b", "/base/d/b#part", f"{site.url}/base/d/b", f"{site.url[5:]}/base/d/b", f"{node}/d/b"]
    foreign = ["/d/b", "/basement/d/b", "http://elsewhere.invalid/base/d/b", "http://[", "../../../d/b"]
    foreign += [f"https{site.url[4:]}/base/d/b", "http://127.0.0.1:x/base/d/b"]
    for name in "Location", "Content-Location":
        for reference in own + foreign:
            fill(agents, "d/b")
            site.answer("/base/d/a", 201, f"{name}: {reference}")
            assert send(agents.ports[0], "POST", "d/a").status == 201
            assert held(agents) == [[] if reference in own else ["d/b"]] * 2, reference


def test_a_peer_that_cannot_be_told_is_counted_and_waited_for_once(before, scripted):
    never, frozen, older = Event(), scripted(), scripted()
    frozen.answers["_edgebed/invalidate"] = [never]
    with reserve_port() as closed:
        agents = before(
            4, peers={1: frozen.url, 2: older.url, 3: f"http://127.0.0.1:{closed.getsockname()[1]}"}
        )
        peers = agents.services[0].peers
        peers.wait = lambda peer: 0.1 if peer == 1 else 60
        fill(agents, "a")
        assert send(agents.ports[0], "POST", "a").status == 200
        assert held(agents) == [[]]
        assert (agents.count("peer_errors"), agents.count("peer_timeouts")) == (2, 1)
        assert send(agents.ports[0], "POST", "a").status == 200
        assert peers.failures == {"n1": 2, "n2": 2, "n3": 2}
    never.set()


def test_an_old_copy_cannot_dodge_the_rounds_by_moving_between_nodes(before, site):
    agents = before(2)
    fill(agents, "a")
    site.version = b"new"
    purge(agents, 0, key="a", id="1", withhold=600)
    assert agents.get("a").body == b"old"  # from the node that is yet to be told
    wait_for(lambda: agents.held(0))
    purge(agents, 1, key="a", id="1", withhold=600)
    purge(agents, 1, key="a", id="1")
    assert agents.get("a", node=1).body == b"new"
    wait_for(lambda: agents.held(1))
    purge(agents, 0, key="a", id="1")
    assert agents.get("a")[::2] == (200, b"new")
    assert (agents.count("withheld_requests"), agents.count("purges", 1)) == (1, 1)


def test_a_node_holds_the_second_round_itself_if_none_comes(before):
    agents = before(2)
    purge(agents, prefix="", id="1", withhold=0.05)
    wait_for(lambda: not agents.services[0]._purging._withheld)
    agents.get("a")
    wait_for(agents.held)
    assert agents.get("a", node=1).source == "peer"


def test_purge_by_key_and_by_prefix(before):
    agents = before(ignored_query=["sig"])
    fill(agents, "v/a", "v/a?x=1", "v/ab", "vv", "w")
    assert (purge(agents, key="v/a?sig=1"), held(agents)) == (1, [["v/a?x=1", "v/ab", "vv", "w"]])
    assert (purge(agents, prefix="v/"), held(agents)) == (2, [["vv", "w"]])
    assert (purge(agents, prefix=""), held(agents), agents.files()) == (2, [[]], [])


@pytest.mark.parametrize("typed", ["café (1)", "caf%C3%A9%20(1)", "cafe\u0301 %281%29"])
def test_a_name_is_found_however_it_was_encoded(typed):
    keys = ["caf%C3%A9%20(1)", "caf%c3%a9%20%281%29", "cafe%CC%81%20(1)"]
    assert all(map(Paths.as_typed(typed, False), keys))
    assert all(Paths.as_typed(typed, True)(key + ".mp4") for key in keys)
    assert not any(map(Paths.as_typed(typed, False), ["cafe%20(1)", keys[0] + "x", "caf%E9%20(1)"]))


def test_orders_need_the_token_and_a_clear_meaning(before):
    agents = before()
    fill(agents, "a")
    bad = ["", "[]", "{}", "[" * 5000, '{"key": 1}', '{"key": "a", "prefix": ""}', '{"paths": "a"}']
    bad += ['{"key": "a", "paths": ["a"], %s}' % rest for rest in ('"withhold": NaN', '"id": []')]  # noqa: UP031
    for key in "_edgebed/purge", "_edgebed/invalidate":
        assert send(agents.ports[0], "POST", key, '{"key": "a", "paths": ["a"]}').status == 401
        assert {send(agents.ports[0], "POST", key, order, AUTHORIZED).status for order in bad} == {400}
        assert send(agents.ports[0], "POST", key, " " * 100_000, AUTHORIZED).status == 413
        assert send(agents.ports[0], "PUT", key, "", AUTHORIZED).headers["Allow"] == "POST"
        assert finish(begin(agents.ports[0], key, AUTHORIZED)).status == 404
    assert held(agents) == [["a"]]
