"""Ranges replayed against a folder and a stock nginx, whose log says what really crossed the backhaul."""

from dataclasses import replace

import numpy as np
import pytest

from agent_node.cluster import FROM_ORIGIN, LOCAL
from harness.content import content
from harness.live import live_testbed
from harness.nginx import nginx
from harness.ports import reserve_port
from harness.requirements import require
from harness.simulation import make_run, workload_of
from harness.waiting import wait_for
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.summary import summarise
from orchestrator.runs.observer import Observer
from orchestrator.workloads.build import build_workload
from orchestrator.workloads.slices import in_slices, with_ranges
from tests.support.live import run_live

SERVER = """
log_format sent '$body_bytes_sent';
server {{
    listen 127.0.0.1:{port}; root {root};
    location /sliced/ {{ access_log sent.log sent; expires 1d; }}
    location /slow/ {{ limit_rate 50k; expires 1d; }}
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


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Its folder, its origin as an inventory names it, and a driver."""
    require("nginx")
    folder = tmp_path_factory.mktemp("site")
    with reserve_port() as reserved:
        port = reserved.getsockname()[1]
        origin = {"url": f"http://127.0.0.1:{port}"}
        server = nginx(folder / "nginx", SERVER.format(port=port, root=folder / "www"), port)
        with server, live_testbed(folder, run_at(origin)) as driver:
            yield folder, origin, driver


def played_at(site, location):
    folder, origin, driver = site
    films(folder / "www", location)
    workload = {"video": VIDEO, "catalogue": films(folder / location, location)}
    return summary_of(driver, run_at(origin, workload=workload, pace="lockstep"))


def test_the_backhaul_is_what_the_origin_logged(site):
    summary, sent = played_at(site, "sliced"), site[0] / "nginx/sent.log"
    assert (summary["status"], summary["backhaul_bytes"] > 0) == ("complete", True)
    wait_for(lambda: sum(map(int, sent.read_text().split())) == summary["backhaul_bytes"])


@pytest.mark.parametrize("location", ["unranged", "private"])
def test_a_run_whose_files_cannot_be_sliced_is_not_complete(site, location):
    summary = played_at(site, location)
    assert summary["status"] != "complete"
    assert "could not be cached in slices" in " ".join(summary["reasons"])


def test_lockstep_waits_for_the_end_of_a_slice_whose_start_was_sent(site):
    folder, origin, driver = site
    films(folder / "www", "slow")
    files = replace(workload_of([0, 0], sizes=[200_001]), names=["slow/film%20200001.mp4"])
    log = run_live(driver, run_at(origin), in_slices(with_ranges(files, np.zeros(2), np.ones(2)), 2**16))
    assert (log.outcome.tolist(), log.shared.any()) == ([FROM_ORIGIN, LOCAL], False)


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
