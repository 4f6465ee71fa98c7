import json

import numpy as np
import pytest

from agent_node.cluster import LOCAL
from harness.command import orchestrator
from harness.simulation import build, make_run, simulate, workload_of
from orchestrator.workloads.statistics import describe, similar_requests
from tests.support.trace_samples import SAMPLES
from tests.support.traces import save

LOG = SAMPLES["common-log"].replace("GET ", "GET /secret") + SAMPLES["common-log"].replace(" 200 ", " 404 ")


def test_it_describes_and_converts_without_changing_the_experiment(tmp_path):
    log, native = save(tmp_path, LOG), tmp_path / "native.csv"
    facts = json.loads(orchestrator("trace", log, "--json", "--nodes", 3, "--convert", native).stdout)
    assert [facts[key] for key in ("requests", "objects", "bytes", "skipped", "clients")] == [
        3,
        2,
        3020,
        3,
        2,
    ]
    assert (facts["footprint_bytes"], facts["one_hit_share"]) == (1520, 0.5)
    assert facts["skipped_by_reason"] == {"status is not 200": {"rows": 3, "first": f"{log}:4"}}
    header, rows = native.read_text().split("\n", 1)
    assert header == "time,object,size,client" and set(rows) <= set("0123456789,\n")
    before, after = build({"trace": log}), build({"trace": native})
    for column in ("times", "objects", "homes", "sizes"):
        assert (getattr(before, column) == getattr(after, column)).all()


def test_it_cuts_and_scales_and_prints_text(tmp_path):
    path = save(tmp_path, "t,\x1b[31mo,size\n0,a,10\n60,b,10\n120,c,10\n")
    shown = orchestrator("trace", path, "--columns", "time=t,object=2", "--end", "2min", "--scale", 3).stdout
    assert "2 over 60 s" in shown and "footprint 60 B" in shown and "\x1b" not in shown


def test_it_overwrites_nothing_unasked(tmp_path):
    log, other = save(tmp_path, LOG), save(tmp_path, "kept")
    assert "input files" in orchestrator("trace", log, "--convert", log, "--force", status=2).stderr
    assert "--force" in orchestrator("trace", log, "--convert", other, status=2).stderr
    assert (log.read_text(), other.read_text()) == (LOG, "kept")


def test_a_bad_flag_is_named(tmp_path):
    done = orchestrator("trace", save(tmp_path, LOG), "--format", "sqid", "--json", status=2)
    assert "--format" in done.stderr and "Did you mean 'squid'?" in done.stderr and not done.stdout


@pytest.mark.parametrize("alpha", [0.7, 1.2])
def test_the_fit_and_the_curve_are_right(alpha):
    workload = build({"zipf": {"alpha": alpha, "requests": 30_000, "size": [1, 9000]}}, nodes=1)
    facts = describe(workload, ["only"], 3600)
    assert facts["zipf"]["alpha"] == pytest.approx(alpha, abs=0.04)
    point = facts["miss_ratio_curve"][2]
    missed = simulate(make_run(nodes=1, cache=point["cache_bytes"]), workload).outcome != LOCAL
    assert point["miss_ratio"] == pytest.approx(missed.mean())
    assert point["byte_miss_ratio"] == pytest.approx(
        np.average(missed, weights=workload.sizes[workload.objects])
    )


def test_similarity_counts_what_another_node_wants_in_the_same_window():
    workload = workload_of([0, 0, 0, 1, 1, 0], homes=[0, 0, 1, 0, 2, 2], times=[0, 1, 2, 3, 10, 11])
    assert similar_requests(workload, 3, 10).tolist() == [2, 1, 0]
    assert similar_requests(workload, 3, 100).tolist() == [3, 1, 2]
