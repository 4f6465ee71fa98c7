import time
from collections import Counter
from contextlib import contextmanager

import pytest

from agent_node import wire
from agent_node.control import uplink as uplink_module
from agent_node.control.records import Receipt, RecordBatch, Records
from agent_node.control.uplink import RecordUplink
from agent_node.served import ServedRecord
from harness.broker import Mosquitto
from harness.disks import small_disk
from harness.waiting import wait_for
from orchestrator.live.recorder import SeenNumbers


@pytest.fixture
def broker(tmp_path, monkeypatch):
    monkeypatch.setattr(uplink_module, "PROBE_SECONDS", 0.2)
    with Mosquitto(tmp_path) as broker:
        yield broker


@contextmanager
def node(broker, folder, boot="a", **options):
    with broker.client(
        "down/#", handler=lambda *message: uplink.confirm(Receipt.from_payload(message[3]))
    ) as connection:
        uplink = RecordUplink(connection, 0, boot, folder, **options)
        uplink.start()
        try:
            yield uplink
        finally:
            uplink.stop()


@contextmanager
def recorder(broker, loses=lambda value, attempt: False):
    received, attempts = set(), Counter()

    def take(_direction, _node, _rest, payload):
        batch = RecordBatch.from_payload(payload)
        for served in batch.records.served:
            attempts[served.size] += 1
            if loses(served.size, attempts[served.size]):
                return
            received.add(served.size)
        connection.publish(
            connection.topics.down(0, "receipt"), wire.encode(Receipt(batch.name).to_payload())
        )

    with broker.client("up/#", handler=take) as connection:
        yield received


def send(uplink, values, padding=0):
    for value in values:
        uplink.send("run", Records(served=[ServedRecord("k" * padding, value, 0, -1, False, 0.0, 0.0)]))


def test_what_the_broker_drops_is_sent_again(broker, tmp_path):
    with (
        recorder(broker, loses=lambda value, attempt: attempt <= value % 3) as received,
        node(broker, tmp_path) as uplink,
    ):
        send(uplink, range(500))
        wait_for(lambda: uplink.backlog == 0)
        assert received == set(range(500))


def test_a_recorder_that_is_behind_is_sent_nothing_twice(broker, tmp_path):
    attempts = []

    def slowly(value, attempt):
        attempts.append(attempt)
        time.sleep(0.02)

    with recorder(broker, loses=slowly), node(broker, tmp_path) as uplink:
        send(uplink, range(100))
        wait_for(lambda: uplink.backlog == 0)
    assert attempts == [1] * 100


def test_records_outlast_the_broker_and_the_agent(broker, tmp_path):
    with node(broker, tmp_path) as uplink:
        broker.kill()
        send(uplink, range(300))
    broker.start()
    with recorder(broker) as received, node(broker, tmp_path, boot="b") as uplink:
        send(uplink, [300])
        wait_for(lambda: uplink.backlog == 0)
        assert received == set(range(301))


def test_the_spool_keeps_its_limit_and_counts_what_is_lost(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(uplink_module, "MAX_MEMORY_BYTES", 50_000)
    with node(broker, tmp_path, spool_bytes=100_000) as uplink:
        send(uplink, range(300), padding=1000)
        wait_for(lambda: uplink.dropped > 150)
        assert (tmp_path / "spool.sqlite").stat().st_size <= 100_000
        with recorder(broker) as received:
            wait_for(lambda: uplink.backlog == 0)
            assert len(received) + uplink.dropped >= 300
            assert 0 in received


@pytest.mark.parametrize("trouble", ["unwritable", "damaged"])
def test_records_arrive_when_the_spool_is_no_use(broker, tmp_path, trouble):
    spool = tmp_path / "spool.sqlite"
    spool.mkdir() if trouble == "unwritable" else spool.write_bytes(b"noise" * 1000)
    with (
        recorder(broker, loses=lambda _, attempt: attempt == 1) as received,
        node(broker, tmp_path) as uplink,
    ):
        send(uplink, range(20))
        wait_for(lambda: uplink.backlog == 0)
        assert received == set(range(20))


def test_a_batch_that_comes_twice_is_taken_once():
    seen = SeenNumbers()
    assert [seen.add(number) for number in (0, 2, 2, 1, 0, 3)] == [True, True, False, True, False, True]


@pytest.fixture
def card(tmp_path):
    with small_disk(tmp_path / "card") as folder:
        yield folder


def test_an_agent_that_starts_on_a_full_disk_sends_its_spool(broker, card):
    with node(broker, card) as uplink:
        send(uplink, range(30))
    with pytest.raises(OSError, match="No space"):
        (card / "filler").write_bytes(bytes(2**21))
    with recorder(broker) as received, node(broker, card, boot="b") as uplink:
        wait_for(lambda: len(received) == 30 or uplink.backlog == 0)
        assert received == set(range(30))
        (card / "filler").unlink()
        wait_for(lambda: uplink.backlog == 0)
