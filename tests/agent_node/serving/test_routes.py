"""Agents decide each request as bare cores do when they are driven one request at a time."""

import zlib
from random import Random
from threading import Event

import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, PEER, ROUTES
from agent_node.core import NodeCore
from agent_node.directory import Directory
from agent_node.replay_client import Delivery, ReplayClient
from harness.content import KIB, content
from harness.waiting import wait_for
from tests.support.http_bench import AUTHORIZED, begin, finish, ok

SPY = """
from agent_node.policies.lru import Lru

class Spy(Lru):
    name = "spy"

    def __init__(self, node, options):
        super().__init__(node, options)
        self.calls = []

for hook in ("on_hit", "on_miss", "on_peer_hit", "admit", "victim", "on_insert", "on_remove"):
    def spying(self, *arguments, hook=hook):
        self.calls.append((hook, self.node.now, *arguments))
        return getattr(Lru, hook)(self, *arguments)
    setattr(Spy, hook, spying)
"""


def expected_response(cores, home, key, size, now):
    core = cores[home]
    core.now = now
    source = core.lookup(key)
    if source == home:
        return LOCAL, ORIGIN
    outcome = FROM_ORIGIN if source == ORIGIN else PEER
    if source != ORIGIN:
        cores[source].now = now
        if core.route != "hash":
            cores[source].serve_peer(key)
        elif cores[source].lookup(key, True) == ORIGIN:
            cores[source].fetched(key, size, ORIGIN)
            outcome = FROM_ORIGIN
    core.fetched(key, size, source)
    return outcome, source


@pytest.mark.parametrize("loop", ["uvloop", "asyncio"], indirect=True)
@pytest.mark.parametrize("route", ROUTES)
def test_every_request_and_policy_call_matches(launch, origin, loop, route):
    sizes = [0, 1, 64 * KIB, 64 * KIB + 1, 300 * KIB, 300 * KIB + 1, 900 * KIB, *range(5000, 99000, 7000)]
    bodies = {f"k{size}": origin.serve(f"k{size}", content(size)) for size in sizes}
    agents = launch(3, capacity=300 * KIB, route=route, policy="spy", source=SPY)
    directory = Directory()
    cores = [NodeCore(agents.spec, node, directory=directory) for node in range(3)]
    clients = [ReplayClient(settings) for settings in agents.settings]
    random, seen = Random(1), set()
    for now in range(120):
        home, key = random.randrange(3), random.choice(list(bodies))
        body = bodies[key]
        response = loop.call(clients[home].get, key, len(body), zlib.crc32(body), now / 3)
        assert response == Delivery(
            *expected_response(cores, home, key, len(body) or 1, now / 3), False, None
        )
        for core in cores:  # all calls are made by the time that the client has its last byte
            assert agents.services[core.index].core.policy.calls == core.policy.calls
            assert len(agents.files(node=core.index)) == len(core.contents)
        seen.add(response.outcome)
    assert len(seen) == (2 if route == "isolated" else 3)
    assert not any(any(service.counters().values()) for service in agents.services.values())
    for client in clients:
        loop.call(client.close)


def test_replay_client_reports_failures_without_raising(agent, origin, loop):
    body = origin.serve("a", b"hello")
    client = ReplayClient(agent.settings[0])

    def error(key, size, crc=None):
        response = loop.call(client.get, key, size, crc, 0.0)
        assert (response.outcome == FAILED) == (response.error is not None)
        assert response.wrong_bytes == (response.error or "").startswith("wrong bytes")
        return response.error

    assert error("a", 5, zlib.crc32(body)) is error("a", None) is None
    assert error("a", 4).startswith("wrong bytes")
    assert error("a", 6).startswith("wrong bytes")
    assert error("a", 5, 1).startswith("wrong bytes")
    assert error("missing", 5) == "status 404"
    assert error("../a", 5).startswith("bad key")
    assert error("a HTTP/1.1\r\n\r\nGET /a", 5) == "status 404"
    agent.stop()
    assert error("a", 5).startswith("the agent failed")
    loop.call(client.close)


def test_riders_at_a_hash_owner_are_peer_hits(launch, origin):
    agents = launch(3, route="hash")
    owner = max(agents.core().lookup("a"), 0)
    first, second = (node for node in range(3) if node != owner)
    go = Event()
    origin.answers["a"] = [ok(b"x", length=2), go, b"y"]
    responses = [begin(agents.ports[node], "a").getresponse() for node in (first, second, second)]
    go.set()
    assert [response.read() for response in responses] == [b"xy"] * 3
    names = "X-Cache", "X-Edgebed-Via", "X-Edgebed-Shared"
    assert [[response.headers[name] for name in names] for response in responses] == [
        ["origin", str(owner), None],
        ["peer", str(owner), "1"],
        ["local", None, "1"],
    ]
    assert origin.count("a") == 1
    assert [agents.held(node) for node in (owner, first, second)] == [["a"], [], []]


@pytest.mark.parametrize("route", ["neighbours", "exclusive", "hash"])
def test_prefetch_takes_from_a_holder_without_telling_its_policy(launch, origin, loop, route):
    origin.serve("a", content(100))
    agents = launch(2, route=route, policy="spy", source=SPY)
    assert loop.call(agents.services[0].prefetch, "a") == (ORIGIN, 100)
    assert loop.call(agents.services[1].prefetch, "a") == (0, 100)
    for node in range(2):
        assert [call[0] for call in agents.services[node].core.policy.calls] == ["on_insert"]
        assert len(agents.files(node=node)) == 1
    origin.serve("large", bytes(2000 * KIB))
    assert loop.call(agents.services[0].prefetch, "large") == (ORIGIN, 2000 * KIB)
    assert agents.held() == ["a"]
    for key in ("a", "missing", "../x", "a b", "_edgebed/health"):
        assert loop.call(agents.services[0].prefetch, key) is None


def test_a_fetch_for_the_old_core_leaves_the_new_one_alone(agent, origin, loop):
    go = Event()
    origin.serve("old", b"1")
    origin.answers["a"] = [go, ok(b"late")]
    agent.get("old")
    waiting = begin(agent.ports[0], "a")
    wait_for(lambda: origin.count("a"))
    loop.call(agent.services[0].use, agent.core(), keep_files=False)
    go.set()
    assert finish(waiting).body == b"late"
    assert agent.held() == agent.files() == agent.files("arriving") == []


@pytest.mark.parametrize("hook", ["on_hit", "on_miss", "admit", "victim", "on_insert", "on_remove"])
def test_a_failing_policy_fails_no_request(launch, origin, hook):
    source = SPY + f"\nSpy.{hook} = lambda *_: 1 / 0\n"
    agents = launch(capacity=10, policy="spy", source=source)
    service, errors = agents.services[0], []

    def fall_back(text):
        errors.append(text)
        agents.spec.policy, agents.spec.source = "lru", None
        agents.directory.forget(0)
        service.use(agents.core(), keep_files=True)

    service.on_policy_error = fall_back
    for key in "aabbab":
        assert origin.serve(key, key.encode() * 8) == agents.get(key).body
    assert len(errors) == 1
    assert "ZeroDivisionError" in errors[0]
    assert agents.get("b").source == "local"
    assert len(agents.files()) == 1


def test_callbacks_and_the_clock(launch, origin, loop):
    agents = launch(
        2, capacity=10, policy="spy", source=SPY + "\nSpy.on_hit = lambda s, *_: s.node.share({})"
    )
    service, changes, posted = agents.services[0], [], []
    service.on_change = lambda *change: changes.append(change)
    service.on_outbox = lambda: posted.append(service.core.outbox.pop())
    origin.serve("a", b"123456")
    origin.serve("b", b"1234567")
    for key, now in (("a", "7.5"), ("a", "3"), ("b", "2")):
        agents.get(key, {**AUTHORIZED, "X-Edgebed-Time": now})
    agents.get("b", node=1)
    agents.get("b", method="HEAD", node=1)
    agents.get("b", {"Range": "bytes=1-2"}, node=1)
    origin.answers["gone"] = b"HTTP/1.1 403 No\r\nContent-Length: 2\r\n\r\nno"
    agents.get("gone")
    assert service.core.now == 7.5
    assert changes == [("a", True), ("a", False), ("b", True)]
    assert len(posted) == 1
    wait_for(lambda: len(agents.served) == 7)
    assert [(*record[:4], record.status, record.sent) for record in agents.served] == [
        ("a", 6, FROM_ORIGIN, ORIGIN, 200, 6),
        ("a", 6, LOCAL, ORIGIN, 200, 6),
        ("b", 7, FROM_ORIGIN, ORIGIN, 200, 7),
        ("b", 7, PEER, 0, 200, 7),
        ("b", 7, LOCAL, ORIGIN, 200, 0),
        ("b", 7, LOCAL, ORIGIN, 206, 2),
        ("gone", 2, FROM_ORIGIN, ORIGIN, 403, 2),
    ]
    assert len(loop.call(service.take_decision_times)) == 2
    assert loop.call(service.take_decision_times) == []
