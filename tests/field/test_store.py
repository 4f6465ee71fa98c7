"""The orchestrator's store: every record once, in the order of true time, whatever befalls the disk."""

import json
import random
import subprocess

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, PEER
from agent_node.served import CONTINUES, PREFETCHED, UNASKED, ServedRecord
from harness.disks import small_disk
from orchestrator.errors import InputError
from orchestrator.field import store as store_module
from orchestrator.field.ledger import Ledger
from orchestrator.field.store import Store
from orchestrator.runs.field_log import TRAFFIC
from tests.field.deliveries import Campaign, Process


def keys(campaign):
    return [row["key"] for row in campaign.rows()]


@pytest.mark.parametrize("seed", range(3))
def test_late_repeated_and_interrupted_deliveries_give_each_request_once_and_in_order(
    tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(store_module, "LOG_BYTES", 8000)
    chance, campaign = random.Random(seed), Campaign(tmp_path, 1000)
    nodes = [Process("n0", "a", drift=1.0001), Process("n1", "b", booted=-5.0, drift=0.9999)]
    for node in nodes:
        campaign.store.add(node.note(0, begins=True).delivery(0))
    for second in range(1000):
        chance.choice(nodes).serve(second, str(second))
        node = nodes[0] if 200 < second < 900 else chance.choice(nodes)  # the other is out of contact
        if chance.random() < 0.2:
            delivery = node.delivery(second + 0.5)
            for _ in range(chance.choice([1, 1, 2])):
                campaign.store.add(delivery)
        if chance.random() < 0.01:
            campaign.store = Store(tmp_path / "field")
    for node in nodes:
        campaign.store.add(node.delivery(1000))
    assert len(campaign.store.collected.segments) > 5
    rows = campaign.rows()
    assert [row["key"] for row in rows] == [str(second) for second in range(1000)]
    assert [row["started"] for row in rows] == pytest.approx(range(1000), abs=0.02)


@pytest.mark.parametrize("is_sealed", [False, True])
def test_every_field_of_a_record_is_kept_and_only_requests_are_tallied(tmp_path, is_sealed):
    campaign, node = Campaign(tmp_path, 10), Process("n0", "a", booted=0.0).note(0, begins=True)
    records = [
        ServedRecord("v#3", 9, PEER, 1, True, 1.0, 0.5, 206, 2, 9, 0, 34, 99, 0, 31536000, 2**63 - 1, 4, 0),
        ServedRecord("v#10", 9, LOCAL, -1, False, 1.0, 8.0, 206, 9, total=99, marks=CONTINUES),
        ServedRecord("form", 0, FROM_ORIGIN, -1, False, 2.0, 0.25, 204, uncacheable=1, uploaded=2**40),
        ServedRecord("v#3", 8, UNASKED, 1, False, 3.0, 8.0, peer_bytes=5, origin_bytes=8, version=7),
    ]
    campaign.store.add(node.note(4, served=records).delivery(5))
    assert campaign.store.recent_latencies("n0") == [0.5, 0.25]
    if is_sealed:
        campaign.store.seal()
    assert campaign.rows() == [record._asdict() | {"node": 0} for record in records]
    assert campaign.log().nodes["n0"].requests == [0, 1, 1, 0]
    assert campaign.log().has_details


def test_rows_and_segments_without_details_are_of_whole_objects(tmp_path):
    campaign, node = Campaign(tmp_path, 10), Process("n0", "a", booted=0.0).note(0, begins=True)
    node.serve(1, "z", outcome=LOCAL).serve(2, "b", outcome=PEER, via=1).serve(
        3, "c", outcome=FROM_ORIGIN, via=1
    )
    node.note(5, served=[("d", 0, FAILED, -1, False, 4.0, 1.0)], prefetches=[(0, -1, 7, 5.0), (0, 1, 8, 6.0)])
    campaign.store.add(node.delivery(7))
    rows, table = campaign.rows(), campaign.store.rows.requests_table()
    assert [[row[name] for name in ("outcome", "sent", "peer_bytes", "origin_bytes")] for row in rows] == [
        [LOCAL, 100, 0, 0],
        [PEER, 100, 100, 0],
        [FROM_ORIGIN, 100, 100, 100],
        [FAILED, 0, 0, 0],
        [PREFETCHED, 0, 0, 7],
        [PREFETCHED, 0, 8, 0],
    ]
    campaign.store.seal()
    earlier = ["source", "started", "key", "size", "outcome", "via", "shared", "latency"]
    pq.write_table(table.select(earlier), tmp_path / "field/000000.requests.parquet")
    assert pa.concat_tables(campaign.log().traffic()) == pa.Table.from_pylist(rows, TRAFFIC)
    assert not campaign.log().has_details


def test_a_peer_is_known_by_name_though_the_nodes_were_numbered_anew(tmp_path):
    campaign = Campaign(tmp_path, 10)
    node = Process("n0", "a", names=["n1", "n0"]).note(0, begins=True).serve(1, "x", outcome=1, via=0)
    campaign.store.add(node.delivery(2))
    assert [(row["node"], row["via"]) for row in campaign.rows()] == [(0, 1)]


def test_what_a_full_disk_refuses_is_not_confirmed_and_comes_again(tmp_path):
    with small_disk(tmp_path / "disk") as disk:
        campaign, node = Campaign(disk, 1000), Process("n0", "a").note(0, begins=True).serve(0, "first")
        campaign.store.add(node.delivery(1))
        subprocess.run(f"cat /dev/zero > {disk}/filler", shell=True, capture_output=True)
        for second in range(1, 200):
            node.serve(second, str(second))
        refused = node.delivery(200)
        assert campaign.store.add(refused) is None and campaign.store.trouble
        assert campaign.store.stored_of("n0") == Store(disk / "field").stored_of("n0") == {"a": 3}
        with pytest.raises(OSError):
            campaign.store.seal()
        (disk / "filler").unlink()
        assert campaign.store.add(refused) is not None and not campaign.store.trouble
        assert keys(campaign) == ["first", *map(str, range(1, 200))]


def test_a_crash_in_the_middle_of_a_write_or_of_sealing_loses_nothing_that_was_confirmed(tmp_path):
    campaign, node = Campaign(tmp_path, 10), Process("n0", "a").note(0, begins=True).serve(1, "one")
    campaign.store.add(node.delivery(2))
    [log] = (tmp_path / "field").glob("*.log")
    content = log.read_bytes()
    log.write_bytes(content + content[:20])
    campaign.store = Store(tmp_path / "field")
    campaign.store.add(node.serve(3, "two").delivery(4))
    content = log.read_bytes()
    campaign.store.seal()
    log.write_bytes(content)  # as if it had died before it removed the log
    assert keys(campaign) == ["one", "two"]
    (tmp_path / "field/collected.json").unlink()  # or before it noted the segment
    assert keys(campaign) == ["one", "two"]


def test_a_damaged_segment_and_a_newer_format_are_refused_by_name(tmp_path):
    campaign = Campaign(tmp_path, 10)
    campaign.store.add(Process("n0", "a").note(0, begins=True).serve(1, "a-rather-long-key").delivery(2))
    campaign.store.seal()
    path = tmp_path / "field/000000.requests.parquet"
    path.write_bytes(path.read_bytes().replace(b"rather", b"rubber"))
    with pytest.raises(InputError, match=r"000000.requests.parquet: this file is damaged"):
        campaign.rows()
    (tmp_path / "field/ledger.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="needs a newer Edgebed"):
        Ledger.read(tmp_path)
