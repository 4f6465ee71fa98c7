import json
import subprocess
import sys
from email import message_from_bytes
from threading import Event
from urllib.parse import urlencode

import pytest

from agent_node.front import balancer
from agent_node.front.proxy import MAX_OBJECTS, FrontProxy
from harness.content import KIB, content
from harness.ports import is_listening, reserve_port
from harness.waiting import wait_for
from tests.support.http_bench import AUTHORIZED, TOKEN, begin, finish, get, ok


@pytest.fixture
def agents(launch):
    return launch(3, route="hash")


@pytest.fixture
def front_of(loop, monkeypatch):
    monkeypatch.setattr(balancer, "CHECK_SECONDS", 0.02)
    proxies = []

    def start(urls):
        proxies.append(FrontProxy({f"n{node}": url for node, url in enumerate(urls)}, TOKEN, "127.0.0.1", 0))
        loop.call(proxies[-1].start)
        return proxies[-1].port

    yield start
    for proxy in proxies:
        loop.call(proxy.stop)


@pytest.fixture
def front(front_of, agents):
    return front_of(agents.settings[0].peer_urls)


def nodes_used(front):
    responses = [get(front, "a") for _ in range(6)]
    assert [got.body for got in responses] == [b"x"] * 6
    return {got.headers["X-Edgebed-Node"] for got in responses}


def states(front, field="state"):
    return [
        node[field] for node in json.loads(get(front, "_edgebed/health", AUTHORIZED).body)["nodes"].values()
    ]


def test_the_least_loaded_node_is_chosen(front, origin):
    go = Event()
    origin.serve("a", b"x")
    origin.answers["slow"] = [ok(b"1", length=2), go, b"2"]
    assert nodes_used(front) == {"n0", "n1", "n2"}
    slow = [begin(front, "slow").getresponse() for _ in range(2)]
    assert nodes_used(front) == {"n0", "n1", "n2"} - {response.headers["X-Edgebed-Node"] for response in slow}
    go.set()
    assert [response.read() for response in slow] == [b"12"] * 2
    assert (origin.count("a"), states(front, "load")) == (1, [0, 0, 0])


def test_nodes_that_die_or_leave_are_skipped_and_taken_back(front, agents, origin, loop):
    origin.serve("a", b"x")
    agents.stop(1)
    assert nodes_used(front) == {"n0", "n2"}
    loop.call(agents.services[2].core.set_members, [0, 1])
    wait_for(lambda: states(front) == ["live", "dead", "left"])
    assert nodes_used(front) == {"n0"}
    agents.stop(0)
    assert get(front, "a").status == 503
    agents.start(0), agents.start(1)
    loop.call(agents.services[2].core.set_members, [0, 1, 2])
    wait_for(lambda: states(front) == ["live"] * 3)
    assert nodes_used(front) == {"n0", "n1", "n2"}


def test_a_request_at_a_node_that_freezes_goes_to_another(front_of, agents, origin, scripted, monkeypatch):
    frozen, never = scripted(), Event()
    origin.serve("a", b"x")
    frozen.answers.update({"_edgebed/health": ok(b'{"member": true}'), "a": [never]})
    front = front_of([frozen.url, agents.settings[0].peer_urls[1]])
    waiting = begin(front, "a")
    wait_for(lambda: frozen.count("a"))
    frozen.answers["_edgebed/health"] = [never]
    monkeypatch.setattr(balancer, "HEALTH_PATIENCE", 0.5)
    assert finish(waiting).body == b"x"
    never.set()


def test_http_passes_through(front, origin):
    body = origin.serve("a", content(3000 * KIB), 'ETag: "1"', "Content-Type: a/b")
    origin.answers["chunked"] = ok(b"2\r\nab\r\n0\r\n\r\n", "Transfer-Encoding: chunked", length=None)
    assert get(front, "a").body == body
    assert get(front, "a", {"Range": "bytes=5-9"}).body == body[5:10]
    assert get(front, "a", {"If-None-Match": '"1"'}).status == 304
    assert get(front, "a", method="HEAD").headers["Content-Length"] == str(len(body))
    assert get(front, "chunked").body == b"ab"
    assert [get(front, key).status for key in ("missing", "../a", "_edgebed/health")] == [404, 400, 401]


def test_several_objects_are_fetched_at_once_and_merged_in_order(front, origin):
    go, big = Event(), origin.serve("dir/b%20b?v=1&w", content(700 * KIB), "Content-Type: a/b")
    origin.answers["a"] = [go, ok(b"\r\n--first\r\n")]
    origin.serve("empty", b"")
    waiting = begin(
        front, "_edgebed/objects?" + urlencode({"key": ["a", "dir/b b?v=1&w", "no", "empty"]}, True)
    )
    wait_for(lambda: len(origin.requests) == 4)
    go.set()
    got = finish(waiting)
    merged = message_from_bytes(f"Content-Type: {got.headers['Content-Type']}\r\n\r\n".encode() + got.body)
    parts = merged.get_payload()
    assert not merged.defects
    assert [(part["Content-Location"], part["Status"], part.get_payload(decode=True)) for part in parts] == [
        ("/a", "200", b"\r\n--first\r\n"),
        ("/dir/b%20b?v=1&w", "200", big),
        ("/no", "404", b"no"),
        ("/empty", "200", b""),
    ]
    assert len({part["X-Edgebed-Node"] for part in parts}) == 3
    assert states(front, "load") == [0, 0, 0]


def test_bad_lists_of_objects_are_refused(front):
    for query in ("", "keys=a", "key=../a", "key=_edgebed/health", "&".join(["key=a"] * (MAX_OBJECTS + 1))):
        assert get(front, f"_edgebed/objects?{query}").status == 400


def test_the_command(agents, origin, tmp_path):
    origin.serve("a", b"x")
    path = tmp_path / "settings.json"
    with reserve_port() as reserved:
        port = reserved.getsockname()[1]
        command = [sys.executable, "-m", "agent_node.front", path, "--port", str(port)]
        path.write_text("[]")
        bad = subprocess.run(command, capture_output=True, text=True)
        assert (bad.returncode, str(path) in bad.stderr) == (2, True)
        path.write_text(agents.settings[0].to_json())
        with subprocess.Popen(command) as process:
            try:
                wait_for(lambda: is_listening(port))
                assert nodes_used(port) == {"n0", "n1", "n2"}
            finally:
                process.terminate()
    assert process.returncode == 0
