"""The report of a real field campaign, against its client's own log."""

import csv
import json
import urllib.request
from random import Random

import pytest

from harness.command import orchestrator
from harness.ports import free_port
from harness.reference_cache import reference_hits
from harness.requirements import require
from harness.simulation import workload_of
from harness.waiting import wait_for
from orchestrator.campaign.field_folder import read_field
from tests.support.campaigns import Experiment

pytestmark = pytest.mark.systems
OBJECTS, SIZE, ROOM = 300, 1024, 40 * 1024


def test_a_running_campaign_is_reported_and_the_simulator_follows_its_turns(tmp_path):
    require("mosquitto")
    (tmp_path / "files").mkdir()
    for number in range(OBJECTS):
        (tmp_path / "files" / str(number)).write_bytes(bytes(SIZE))
    port, chance, sent = free_port(), Random(1), []
    inventory = {"nodes": {"a": {"port": port}}, "origin": {"folder": "files"}}
    field = {"duration": "1h", "period": "2s"}
    campaign = Experiment(tmp_path, inventory, workload=None, field=field, policies=["lru", "lfu"])
    out, progress = campaign.out, campaign.out / "progress.json"

    def visit_until_the_sixth_turn():
        for _ in range(100):
            sent.append(int(OBJECTS ** chance.random()))
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/{sent[-1]}") as response:
                assert response.read() == bytes(SIZE)
        return len(sent) > 2000 and read_field(out).seconds > 10

    with campaign.start(command="run") as process:
        try:
            wait_for(lambda: progress.exists() and json.loads(progress.read_text()).get("nodes"), 120)
            wait_for(visit_until_the_sixth_turn, 120)
            assert "PARTIAL" in orchestrator("report", out).stderr
            orchestrator("stop", out, "--no-report")
        finally:
            process.terminate()
            process.wait()
            orchestrator("down", campaign.inventory, "--purge")
    assert "PARTIAL" not in orchestrator("export", out).stderr
    with (out / "export" / "trace.csv").open() as trace, (out / "export" / "replay.csv").open() as replay:
        assert [row["object"] for row in csv.DictReader(trace)] == [f"/{number}" for number in sent]
        rows = {row["label"]: row for row in csv.DictReader(replay)}
    hits = reference_hits("lru", ROOM, workload_of(sent, sizes=[SIZE] * OBJECTS))
    assert float(rows["lru"]["same_hit_ratio"]) == sum(hits) / len(sent)
    for row in rows.values():
        measured, simulated = (float(row[f"own_{kind}_hit_ratio"]) for kind in ("measured", "simulated"))
        assert simulated == pytest.approx(measured, abs=0.02)
