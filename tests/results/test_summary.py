import math

import numpy as np
import pyarrow.compute as pc
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, PEER
from agent_node.metrics import NodeMetrics
from harness.simulation import make_run, workload_of
from orchestrator.results.analysis import limits, shapes
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.metrics import Metric, paper_metrics
from orchestrator.results.analysis.summary import summarise
from orchestrator.runs.run_log import NodeLog, Prefetch, RunLog, SensorReading
from tests.support.campaigns import Experiment


def worked_example():
    """One request of warm-up, then a local, a peer, an origin through a peer, and a failed one."""
    log = RunLog(workload_of([0, 0, 0, 1, 2], homes=[0, 0, 1, 1, 1], sizes=[100, 200, 400]), "emulated")
    log.outcome[:] = [FROM_ORIGIN, LOCAL, PEER, FROM_ORIGIN, FAILED]
    log.via[:] = [-1, -1, 0, 0, -1]
    log.latency[:4] = [0.5, 0.001, 0.01, 0.1]
    log.prefetches = [Prefetch(0, 0, ORIGIN, 1000), Prefetch(2, 1, ORIGIN, 10)]
    return log


def summary_of(log, **playbook):
    return summarise(Measured(make_run(nodes=2, warmup=1, **playbook), log))


def test_metrics_of_a_worked_example():
    summary = summary_of(worked_example())
    assert summary["requests"] == {"local": 1, "peer": 1, "origin": 1, "failed": 1}
    assert summary["bytes"] == {"local": 100, "peer": 100, "origin": 200}
    assert summary["cost_per_byte"] == (100 * 1 + 200 * (1 + 5) + 10 * 5) / 400
    assert (summary["hit_ratio"], summary["backhaul_bytes"], summary["prefetch_bytes"]) == (0.5, 210, 10)
    assert summary["latency_ms"]["peer"] == {"p50": 10, "p99": 10, "mean": 10}
    assert summary["mean_latency_ms"] == 37
    assert (summary["status"], summary["reasons"]) == ("degraded", ["1 of 5 requests failed"])


def test_flows_count_each_link_crossed():
    measured = Measured(make_run(nodes=2, warmup=1), worked_example())
    assert shapes.flows(measured) == [[0, ORIGIN, 200], [1, ORIGIN, 10], [1, 0, 300]]


def test_the_bound_is_over_the_same_bytes_as_the_cost():
    """Nothing fits, so each byte costs 5: but a shared request is free, and a failed one is not counted."""
    log = RunLog(workload_of([0, 1, 1, 2], sizes=[10, 10, 70]), "emulated")
    log.outcome[:], log.shared[2] = [FROM_ORIGIN, FROM_ORIGIN, LOCAL, FAILED], True
    summary = summary_of(log, cache=1)
    assert summary["cost_bound"] == pytest.approx(2.5)
    assert summary["cost_per_byte"] == 2.5


def test_policies_see_the_same_requests_and_share_one_bound(tmp_path, monkeypatch):
    calls, real = [], limits.cost_bound
    monkeypatch.setattr(limits, "_known", {})
    monkeypatch.setattr(limits, "cost_bound", lambda *arguments: calls.append(1) or real(*arguments))
    results = Experiment(tmp_path, policies=["lru", "lfu", "fifo"], seeds=[1, 2]).simulate()
    asked = [results.series(run["run"]).select(["time", "node", "object", "size"]) for run in results.runs]
    assert asked[0] == asked[2] == asked[4] != asked[1]
    assert len(calls) == 2
    assert all(0 < run["cost_bound"] < run["cost_per_byte"] for run in results.runs)


def test_the_summary_follows_from_the_request_rows(tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.results.analysis.pieces.CHUNK", 128)
    results = Experiment(tmp_path, warmup="25%", route="hash").simulate()
    (run,), rows = results.runs, results.series(0)
    assert rows["request"].to_pylist() == list(range(600))
    rows = rows.filter(rows["measured"])
    assert len(rows) == 450
    assert pc.sum(rows["cost"]).as_py() / pc.sum(rows["size"]).as_py() == pytest.approx(run["cost_per_byte"])
    assert rows["outcome"].to_pylist().count("peer") == run["requests"]["peer"] > 0


@pytest.mark.parametrize(
    ("second_meter", "joules"),
    [
        (lambda second: 2 + second, 10 * 4 + (2 * 10 + 10 * 10 / 2)),
        (lambda second: None, None),
        (lambda second: None if 3 < second < 8 else 2.0, None),
    ],
    ids=["metered", "no meter", "a gap"],
)
def test_energy_is_measured_or_absent(second_meter, joules):
    log = worked_example()
    log.started, log.latency[3] = np.array([-5, 0, 4, 9, 9.5]), 1
    for second in range(-5, 12):
        log.sensors += [SensorReading(second, 0, {"power_w": 4.0})]
        log.sensors += [SensorReading(second, 1, {"power_w": second_meter(second)})]
    summary = summary_of(log)
    assert summary["nodes"]["n0"]["joules"] == pytest.approx(40)
    assert summary["joules_per_request"] == (joules and pytest.approx(joules / 3))


def test_readings_that_thin_out_as_a_run_goes_on_are_no_gap():
    log = worked_example()
    log.started, log.latency[3] = np.array([-5, 0, 4, 1799, 1799.5]), 1
    times = [*range(600), *range(600, 1801, 10)]
    log.sensors = [SensorReading(second, node, {"power_w": 4.0}) for second in times for node in (0, 1)]
    assert summary_of(log)["nodes"]["n0"]["joules"] == pytest.approx(4 * 1800)


def test_inference_time_is_the_slowest_nodes_or_absent():
    log = worked_example()
    assert summary_of(log)["inference_us"] is None
    log.nodes = {
        "n0": NodeLog(NodeMetrics(inference_us={"p50": 9, "p99": 90})),
        "n1": NodeLog(NodeMetrics(inference_us={"p50": 20, "p99": 30})),
    }
    assert summary_of(log)["inference_us"] == {"p50": 20, "p99": 90}


def test_a_papers_metric_is_computed_when_named_and_never_breaks_the_json(tmp_path, monkeypatch):
    monkeypatch.setitem(paper_metrics(), "served", Metric("served", "Served", compute=lambda m: m.served))
    monkeypatch.setitem(paper_metrics(), "odd", Metric("odd", "Odd", compute=lambda m: math.nan))
    experiment = Experiment(tmp_path, metrics=["served", "odd"])
    assert experiment.simulate().table("policies")["served"].to_pylist() == [600]
    assert experiment.summary()["runs"][0]["odd"] is None
    assert "served" not in summary_of(worked_example())
