"""Slices, errors and responses that cannot be cached, from their records to the summary and the report."""

from collections import Counter
from dataclasses import replace
from html import unescape

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from agent_node.cluster import FAILED, LOCAL, OUTCOMES, PEER
from agent_node.served import (
    CONTINUES,
    HEAD,
    METHOD,
    NO_STORE,
    PREFETCHED,
    REVALIDATED,
    STALE,
    STATUS,
    UNASKED,
)
from harness.simulation import make_run, simulate, workload_of
from orchestrator.campaign.field_history import whole_campaign
from orchestrator.campaign.reporting import report_on
from orchestrator.campaign.writer import ResultWriter
from orchestrator.results.analysis import pieces
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.response_tables import uncacheable_table
from orchestrator.results.analysis.summary import summarise
from orchestrator.results.field_files import write_field_run
from orchestrator.results.folder import ResultFolder
from orchestrator.results.influxdb.points import lines_of
from orchestrator.runs.field_log import TRAFFIC
from orchestrator.workloads.details import Details
from tests.results.field_folders import field_folder
from tests.results.field_logs import field_log, field_run, row, written

SLICE = {"status": 206, "total": 5000, "version": 9}
ROWS = [
    row(0.5, "list", 40, UNASKED, sent=0, origin_bytes=40, latency=9),
    row(1, "v", 1000, sent=300, offset=700, **SLICE),
    row(2, "list", 40, LOCAL, marks=STALE, lifetime=2),
    row(3, "v#1", 1000, PEER, via=1, offset=1000, marks=CONTINUES, latency=9, **SLICE),
    row(3.5, "", 70, PREFETCHED, sent=0, origin_bytes=70),
    row(4, "v", 1000, LOCAL, sent=0, marks=REVALIDATED, **SLICE | {"status": 304}),
    row(5, "me", 200, node=1, via=0, uncacheable=NO_STORE),
    row(6, "down", 30, FAILED, node=1, status=503, origin_bytes=30, uncacheable=STATUS),
    row(7, "form", 10, status=201, uncacheable=METHOD, uploaded=5000),
    row(8, "v", 1000, node=1, sent=0, origin_bytes=0, marks=HEAD),
    row(9, "iso", 60_000),
    row(10, "cut", 500, FAILED, status=200, sent=100, origin_bytes=120),
    row(11, "v#2", 1000, FAILED, sent=5, origin_bytes=6, marks=CONTINUES, **SLICE),
]


def details_of(folder, rows=ROWS, **playbook):
    return written(folder, field_log(rows, field_run(**playbook), has_details=True))


def test_a_worked_example(tmp_path):
    details = details_of(tmp_path, metrics=["traffic_cost", "hit_efficiency"])
    summary = details["summary"]
    assert summary["requests"] == {"local": 2, "peer": 0, "origin": 5, "failed": 2}
    assert summary["bytes"] == {"local": 40, "peer": 1000, "origin": 60_510, "failed": 135}
    backhaul = 40 + 1000 + 70 + 200 + 30 + 10 + 60_000 + 120 + 6
    assert (summary["backhaul_bytes"], summary["total_cost"]) == (backhaul, 5 * backhaul + 1000 + 200)
    assert details["flows"] == [[0, -1, backhaul - 30], [0, 1, 1000], [1, -1, 30], [1, 0, 200]]
    assert (summary["hit_ratio"], summary["byte_hit_ratio"]) == (2 / 9, 1040 / 61_550)
    assert (summary["p99_latency_ms"], summary["prefetch_bytes"]) == (125, 70)
    assert (summary["traffic_cost"], summary["hit_efficiency"]) == ((6 * 5 + 1) / 7, None)
    assert summary["statuses"] == {"200": 5, "201": 1, "206": 1, "304": 1, "503": 1}
    assert [summary[key] for key in ("revalidations", "stale_responses", "upload_bytes")] == [1, 1, 5000]
    uncacheable = summary["uncacheable"]
    reasons = {name: (each["requests"], each["bytes"]) for name, each in uncacheable["reasons"].items()}
    assert reasons == {"method": (1, 10), "status": (1, 30), "no-store": (1, 200), "too-large": (1, 60_000)}
    assert (uncacheable["request_share"], uncacheable["byte_share"]) == (4 / 9, 60_240 / 61_685)
    assert summary["status"] == "degraded"
    assert summary["reasons"] == [
        "2 requests failed: 1 at n0, 1 at n1 (1 cut off, 1 with status 503)",
        "1 later slices failed, which cut their responses off: 1 at n0",
    ]


def test_a_response_that_was_cut_off_degrades_a_run_with_no_failed_request(tmp_path):
    summary = details_of(tmp_path, [ROWS[1], ROWS[-1]])["summary"]
    assert (summary["status"], summary["failed_ratio"]) == ("degraded", 0)


def test_a_run_in_which_every_request_failed_names_the_statuses(tmp_path):
    log = field_log([ROWS[7]], has_details=True, failure="every request failed")
    assert written(tmp_path, log)["summary"]["reasons"][1] == "1 requests failed: 1 at n1 (1 with status 503)"


def test_bytes_that_nobody_asked_for_are_no_visit(tmp_path):
    summary = details_of(tmp_path, ROWS[:1])["summary"]
    assert (summary["reasons"], summary["backhaul_bytes"]) == (["no client made a request"], 40)


@pytest.mark.parametrize(("chunk", "warmup"), [(7, 0), (13, 101), (2**18, "50%")])
def test_the_rows_add_up_to_the_summary_and_the_timeline(tmp_path, monkeypatch, chunk, warmup):
    monkeypatch.setattr(pieces, "CHUNK", chunk)
    chance = np.random.default_rng(chunk)
    rows = [ROWS[kind] | {"started": n} for n, kind in enumerate(chance.integers(len(ROWS), size=500))]
    details = details_of(tmp_path, rows, warmup=warmup)
    summary, table = details["summary"], pq.read_table(tmp_path / "requests.parquet").to_pylist()
    ahead = pq.read_table(tmp_path / "prefetches.parquet").to_pylist()
    count = sum(each["outcome"] <= FAILED and not each["marks"] & CONTINUES for each in rows)
    assert [each["request"] for each in table if each["is_request"]] == list(range(count))
    assert summary["warmup"] == (count // 2 if warmup == "50%" else warmup)
    measured = [each for each in table if each["measured"]]
    requests = [each for each in measured if each["is_request"]]
    assert len(requests) == count - summary["warmup"]
    assert +Counter(summary["requests"]) == Counter(each["outcome"] for each in requests)
    assert summary["statuses"] == Counter(str(each["status"]) for each in requests)

    def total(column, **where):
        return sum(each[column] for each in measured if where.items() <= each.items())

    prefetched = sum(each["size"] for each in ahead if each["request"] >= summary["warmup"])
    assert summary["bytes"] == {name: total("sent", outcome=name) for name in OUTCOMES}
    assert summary["backhaul_bytes"] == total("origin_bytes") + prefetched
    assert summary["total_cost"] == total("cost") + 5 * prefetched
    assert summary["total_cost"] == total("peer_bytes") + 5 * summary["backhaul_bytes"]
    assert (summary["revalidations"], summary["upload_bytes"]) == (total("revalidated"), total("uploaded"))
    for reason, amounts in summary["uncacheable"]["reasons"].items():
        assert amounts["requests"] == total("is_request", uncacheable=reason)
        assert amounts["bytes"] == total("sent", uncacheable=reason)
    first = 0
    for part in details["timeline"]:
        own = [each for each in table if first <= each["request"] < part["request"]]
        assert sum(part[name] for name in OUTCOMES) == part["request"] - first
        cost = sum(each["cost"] for each in own)
        cost += 350 * sum(first <= min(each["request"], count - 1) < part["request"] for each in ahead)
        served = sum(each["sent"] for each in own if each["outcome"] != "failed")
        assert part["cost_per_byte"] == pytest.approx(cost / served)
        first = part["request"]


def test_a_simulation_moves_whole_slices_and_fails_what_the_origin_failed():
    asked = [ROWS[n] for n in (1, 3, 5, 7, 9)]
    table = pa.Table.from_pylist(asked, TRAFFIC)
    details = Details.of_records(table)
    workload = workload_of([0, 1, 0, 2, 0], table["node"].to_numpy(), [1000, 1000, 1])
    run = make_run(nodes=2, route="isolated")
    log = simulate(run, replace(workload, details=details))
    summary = summarise(Measured(run, log))
    assert summary["requests"] == {"local": 1, "peer": 0, "origin": 2, "failed": 1}
    assert summary["bytes"] == {"local": 0, "peer": 0, "origin": 1300, "failed": 30}
    assert (summary["backhaul_bytes"], summary["revalidations"], summary["upload_bytes"]) == (2030, 0, None)
    assert (summary["status"], summary["statuses"]["503"]) == ("complete", 1)
    log.mode = "local"
    assert summarise(Measured(run, log))["revalidations"] is None


def folder_of(path, rows):
    out, (run,) = field_folder(path, ["lru"])
    with ResultWriter(out).adding(0) as folder:
        write_field_run(folder, field_log(rows, run, has_details=True))
    return out


def test_a_run_is_read_back_from_its_files_alone(tmp_path):
    folder = ResultFolder(folder_of(tmp_path, ROWS))
    campaign, recorded = whole_campaign(folder, None), pa.Table.from_pylist(ROWS, TRAFFIC)
    assert campaign.course.requests.sum(0).tolist() == [2, 0, 5, 2]
    found, expected = (
        table.filter(pc.field("outcome") != PREFETCHED).drop_columns("latency").to_pylist()
        for table in (pa.concat_tables(campaign.traffic()), recorded)
    )
    assert found == expected
    (line,) = (line for line in lines_of(folder, 0) if line.startswith("edgebed_run"))
    assert "statuses_503=1," in line
    assert "uncacheable_reasons_no-store_bytes=200," in line


def test_the_report_says_what_could_not_be_cached(tmp_path):
    out = folder_of(tmp_path, ROWS)
    page = unescape(report_on(out, 0).read_text())
    assert "44.4% of the requests and 97.7% of the bytes could not be cached." in page
    assert "The main reason: it was larger than the cache" in page
    table = uncacheable_table(ResultFolder(out)).plain()
    assert table["reason"] == ["too-large", "no-store", "status", "method"]
    assert table["bytes"] == [60_000, 200, 30, 10]


@pytest.mark.filterwarnings("error")
def test_a_run_that_sent_no_byte_has_a_report(tmp_path):
    page = report_on(folder_of(tmp_path, [ROWS[5], ROWS[9]])).read_text()
    assert "Every response could be cached." in page
