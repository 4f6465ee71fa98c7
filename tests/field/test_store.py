"""The orchestrator's store: every record once, in the order of true time, whatever befalls the disk."""

import json
import random
import subprocess

import pytest

from harness.disks import small_disk
from orchestrator.errors import InputError
from orchestrator.field import store as store_module
from orchestrator.field.ledger import Ledger
from orchestrator.field.store import Store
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
    with pytest.raises(InputError, match=r"000000.requests.parquet: damaged"):
        campaign.rows()
    (tmp_path / "field/ledger.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="needs a newer Edgebed"):
        Ledger.read(tmp_path)
