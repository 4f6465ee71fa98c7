"""One fetch serves all who wait for it, each at their own pace, in bounded memory."""

import asyncio
import tracemalloc
import zlib
from threading import Event

import pytest

from agent_node.serving import download
from agent_node.serving.http.client import Upstream
from harness.content import KIB, MIB, content
from harness.slow_client import slow_client
from harness.waiting import wait_for
from tests.support.http_bench import CLOSE, begin, finish, get, ok, response_of

BLOCK = content(256 * KIB)


def large(blocks, chunked=False):
    if not chunked:
        return [ok(b"", length=blocks * len(BLOCK)), *[BLOCK] * blocks]
    framed = b"%x\r\n%b\r\n" % (len(BLOCK), BLOCK)
    return [ok(b"", "Transfer-Encoding: chunked", length=None), *[framed] * blocks, b"0\r\n\r\n"]


def blocks_in(response):
    count = 0
    while block := response.read(len(BLOCK)):
        assert block == BLOCK
        count += 1
    return count


def test_concurrent_misses_share_one_streaming_fetch(agent, origin):
    go, body = Event(), content(600 * KIB)
    origin.answers["a"] = [ok(body[: 400 * KIB], length=len(body)), go, body[400 * KIB :]]
    responses = []
    for _ in range(10):
        responses.append(begin(agent.ports[0], "a").getresponse())
        assert responses[-1].read(400 * KIB) == body[: 400 * KIB]
    assert agent.files() == agent.held() == []
    go.set()
    assert all(response.read() == body[400 * KIB :] for response in responses)
    marks = [(response.headers["X-Cache"], response.headers["X-Edgebed-Shared"]) for response in responses]
    assert marks == [("origin", None)] + [("local", "1")] * 9
    assert (origin.count("a"), agent.held(), agent.files("arriving")) == (1, ["a"], [])


def test_the_first_client_may_leave(agent, origin):
    go = Event()
    origin.answers["a"] = [ok(b"", length=2 * len(BLOCK)), go, BLOCK, BLOCK]
    begin(agent.ports[0], "a").getresponse().close()
    second = begin(agent.ports[0], "a").getresponse()
    go.set()
    assert (blocks_in(second), origin.count("a"), agent.held()) == (2, 1, ["a"])


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(("capacity", "fetches"), [(64 * MIB, 1), (MIB, 2)])
def test_a_slow_client_holds_up_nobody(launch, origin, monkeypatch, capacity, fetches, chunked):
    monkeypatch.setattr(download, "HOLD_UP_SECONDS", 0.5)
    agents, go = launch(capacity=capacity), Event()
    head, *rest = large(80, chunked)
    origin.answers["a"] = [head, go, *rest]
    slow = slow_client(agents.ports[0], "a").getresponse()
    fast = begin(agents.ports[0], "a").getresponse()
    go.set()
    assert blocks_in(fast) == 80
    assert blocks_in(slow) == 80
    assert origin.count("a") == fetches
    assert (agents.held(), agents.files("arriving")) == (["a"] if fetches == 1 else [], [])


@pytest.mark.parametrize("loop", ["uvloop", "asyncio"], indirect=True)
def test_an_object_larger_than_the_cache_is_relayed_in_flat_memory(agent, origin):
    origin.answers["a"] = large(400)
    origin.serve("b", b"quick")
    tracemalloc.start()
    try:
        slow = slow_client(agent.ports[0], "a").getresponse()
        for _ in range(30):
            assert agent.get("b").body == b"quick"
        assert origin.sent < 60 * MIB  # what the kernel's buffers hold
        assert blocks_in(slow) == 400
        assert tracemalloc.get_traced_memory()[1] < 5 * MIB
    finally:
        tracemalloc.stop()
    assert agent.held() == ["b"]


def test_a_relay_that_nobody_reads_is_dropped(agent, origin):
    origin.answers["a"] = large(4000)
    slow_client(agent.ports[0], "a").getresponse().close()
    wait_for(lambda: not agent.services[0]._downloads.running)
    assert origin.sent < 100 * MIB


def test_eviction_does_not_disturb_a_transfer(launch, origin):
    agents = launch(capacity=20 * MIB)
    origin.answers.update(a=large(80), b=ok(b"1"))
    get(agents.ports[0], "a")
    slow = slow_client(agents.ports[0], "a").getresponse()
    agents.get("b")
    assert agents.held() == ["b"]
    assert (slow.headers["X-Cache"], blocks_in(slow)) == ("local", 80)


def test_stopping_ends_transfers_and_leaves_no_partial_file(agent, origin):
    never = Event()
    origin.answers["a"] = [never]
    origin.answers["b"] = [ok(b"half", length=8), never]
    waiting, reading = begin(agent.ports[0], "a"), begin(agent.ports[0], "b").getresponse()
    assert reading.read(4) == b"half"
    agent.stop()
    never.set()
    with pytest.raises(ConnectionError):
        finish(waiting)
    assert agent.files("arriving") == []


@pytest.mark.parametrize("route", ["neighbours", "hash"])
def test_many_clients_on_small_caches_get_the_right_bytes(launch, origin, loop, route):
    bodies = [origin.serve(str(number), content(1 + number * 5000)) for number in range(30)]
    agents = launch(3, capacity=300 * KIB, route=route)

    async def client(number):
        upstream = Upstream(f"http://127.0.0.1:{agents.ports[number % 3]}")
        for turn in range(4):
            key, crc = (number // 3 + turn * number) % 30, 0
            response = await upstream.request(str(key), b"", 60)
            while chunk := await response.read():
                crc = zlib.crc32(chunk, crc)
            response.close()
            assert crc == zlib.crc32(bodies[key])
        upstream.close()

    loop.call(lambda: asyncio.gather(*map(client, range(150))))
    for node, service in agents.services.items():
        assert len(agents.files(node=node)) == len(service.core.contents) > 0
        assert agents.files("arriving", node) == []
        assert service._store.arriving_bytes == 0


def test_a_large_response_that_its_origin_gives_up_is_finished_by_ranges(launch, origin):
    agents, body = launch(settings={"slice_size": 10}), content(30)
    lines = 'ETag: "1"', "Accept-Ranges: bytes", "Cache-Control: max-age=1000"

    def answer(headers):
        if not headers["Range"]:
            return [ok(body[:15], *lines, length=30), CLOSE]
        first = int(headers["Range"][6:8])
        return response_of(
            206, body[first : first + 10], *lines, f"Content-Range: bytes {first}-{first + 9}/30"
        )

    origin.answers["a"] = answer
    assert (agents.get("a").body, agents.count("origin_errors")) == (body, 0)
    assert sum(record.origin_bytes for record in agents.served) == 35
