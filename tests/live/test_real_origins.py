"""Ranges replayed against a folder and a stock nginx, whose log says what really crossed the backhaul."""

import pytest

from harness.content import content
from harness.live import live_testbed
from harness.nginx import nginx
from harness.ports import reserve_port
from harness.requirements import require
from harness.simulation import make_run
from harness.waiting import wait_for
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.summary import summarise
from orchestrator.runs.observer import Observer
from orchestrator.workloads.build import build_workload

SERVER = """
log_format sent '$body_bytes_sent';
server {{
    listen 127.0.0.1:{port}; root {root};
    location /sliced/ {{ access_log sent.log sent; expires 1d; }}
    location /unranged/ {{ max_ranges 0; expires 1d; }}
    location /private/ {{ add_header Cache-Control private; }}
}}
"""
VIDEO = {"bitrate": "4Mbit", "segment": "0.1s", "viewers": 10, "rate": 50, "seek": 0.2}


def films(root, folder):
    (root / folder).mkdir(parents=True)
    for size in (30_000, 200_001, 330_000):
        (root / folder / f"film {size}.mp4").write_bytes(content(size))
    return root


def run_at(origin, **playbook):
    return make_run(nodes=2, cache="250kB", inventory={"origin": origin | {"slice": "64KiB"}}, **playbook)


def summary_of(driver, run):
    workload = build_workload(run.playbook.workload, run.inventory, run.seed)
    return summarise(Measured(run, driver.execute(run, workload, Observer())))


def test_a_url_origin_sends_the_backhaul_that_is_reported_or_the_run_is_not_complete(tmp_path):
    require("nginx")
    with reserve_port() as reserved:
        port = reserved.getsockname()[1]
        origin, sent = {"url": f"http://127.0.0.1:{port}"}, tmp_path / "nginx/sent.log"
        server = nginx(tmp_path / "nginx", SERVER.format(port=port, root=tmp_path / "www"), port)
        with server, live_testbed(tmp_path, run_at(origin)) as driver:
            summaries = {}
            for folder in ("sliced", "unranged", "private"):
                films(tmp_path / "www", folder)
                workload = {"video": VIDEO, "catalogue": films(tmp_path / folder, folder)}
                summaries[folder] = summary_of(driver, run_at(origin, workload=workload, pace="lockstep"))
            reported = summaries.pop("sliced")
            assert (reported["status"], reported["backhaul_bytes"] > 0) == ("complete", True)
            wait_for(lambda: sum(map(int, sent.read_text().split())) == reported["backhaul_bytes"])
    for summary in summaries.values():
        assert summary["status"] != "complete"
        assert "could not be cached in slices" in " ".join(summary["reasons"])


@pytest.mark.systems
def test_a_log_with_ranges_is_replayed_from_a_folder(tmp_path):
    origin, trace = {"folder": films(tmp_path / "www", "v")}, tmp_path / "log.csv"
    trace.write_text(
        "time,url,status,size,range\n"
        "1,/v/film%20200001.mp4,206,70000,bytes=60000-129999\n"
        "2,/v/film%20200001.mp4,206,70000,bytes=130001-200000\n"
    )
    run = run_at(origin, workload={"trace": trace, "details": True})
    with live_testbed(tmp_path, run) as driver:
        summary = summary_of(driver, run)
    assert (summary["status"], sum(summary["bytes"].values())) == ("complete", 140_000)
    assert (summary["backhaul_bytes"], summary["bytes"]["peer"]) == (200_001, 2 * 2**16 - 130_001)
