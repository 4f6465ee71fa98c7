import socket
import threading

import numpy as np
import pytest

from agent_node import wire
from harness.broker import Mosquitto
from harness.waiting import wait_for


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def test_subscriptions_come_back_after_the_broker_restarts(broker):
    with broker.client("up/#") as client:
        broker.kill()
        wait_for(lambda: not client.connected.is_set())
        assert not client.offer(client.topics.up(0, "lost"), wire.encode({}))
        broker.start()
        wait_for(client.connected.is_set)
        client.publish(client.topics.up(3, "a/b"), wire.encode({"n": 1}))
        assert client.inbox.get(timeout=10) == ("up", 3, "a/b", {"n": 1})


def test_a_retained_message_is_not_replayed(broker):
    with broker.client("up/#") as earlier:
        earlier._client.publish(earlier.topics.up(0, "old"), wire.encode({}), retain=True)
        earlier.inbox.get(timeout=10)
    with broker.client("up/#") as client:
        client.publish(client.topics.up(0, "new"), wire.encode({}))
        assert client.inbox.get(timeout=10)[2] == "new"


def test_bad_messages_are_counted_and_the_next_is_handled(broker):
    heard = []
    with broker.client("up/#", handler=lambda *message: heard.append(1 / message[3]["n"])) as client:
        client.publish(client.topics.up(0, "x"), b"not a message")
        client.publish(client.topics.up("no-number", "x"), wire.encode({"n": 1}))
        client.publish(client.topics.up(0, "x"), wire.encode({"n": 0}))
        client.publish(client.topics.up(0, "x"), wire.encode({"n": 2}))
        wait_for(lambda: heard)
        assert (heard, client.bad_messages) == ([0.5], 3)


def test_messages_flow_while_the_first_networks_wait_for_numpy(broker, monkeypatch):
    imported, unpack = threading.Event(), wire._unpack_array
    monkeypatch.setattr(wire, "_unpack_array", lambda *array: imported.wait(60) and unpack(*array))
    with broker.client("down/#") as client:
        client.publish(client.topics.down(0, "command"), wire.encode({"weights": np.ones(2)}))
        client.publish(client.topics.down(0, "command"), wire.encode({"n": 1}))
        try:
            assert client.inbox.get(timeout=30)[3] == {"n": 1}
        finally:
            imported.set()
        assert client.inbox.get(timeout=30)[3]["weights"].tolist() == [1, 1]


def test_small_messages_are_not_held_back(broker):
    with broker.client() as client:
        assert client._client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
