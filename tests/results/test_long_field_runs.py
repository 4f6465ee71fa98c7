"""A field run's metrics, against those of the same requests held in memory. Small limits make it long."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_node.cluster import FAILED, LOCAL
from harness.simulation import make_run, simulate
from orchestrator.results import field_files, spilling
from orchestrator.results.analysis import field_source, pieces
from orchestrator.results.analysis.latencies import Latencies
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.metrics import paper_metrics
from orchestrator.results.analysis.summary import summarise
from orchestrator.runs.field_log import Gap, Milestone
from orchestrator.runs.run_log import SensorReading
from tests.results.field_logs import field_log, field_run, row, traffic_of, written

COUNT = 3000


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(field_source, "LONG_RUN", 500)
    monkeypatch.setattr(pieces, "CHUNK", 170)
    monkeypatch.setattr(field_files, "ROW_GROUP", 1000)
    monkeypatch.setattr(spilling, "MAX_BATCH", 60)
    monkeypatch.setattr(spilling, "SORTED_SECONDS", 7)


@pytest.fixture(scope="module")
def simulated():
    workload = {"zipf": {"objects": 500, "requests": COUNT, "size": [100, 9000]}}
    links = {"peer": {"rtt": "5ms", "rate": "40Mbit"}, "origin": {"rtt": "50ms", "rate": "10Mbit"}}
    playbook = {"warmup": "15%", "route": "hash", "metrics": list(paper_metrics())}
    run = make_run(workload=workload, inventory={"links": links}, **playbook)
    log = simulate(run)
    return run, log, traffic_of(log, np.arange(COUNT) / 3 + 0.1)


def test_a_long_run_has_the_metrics_of_its_rows(tmp_path, simulated):
    run, log, traffic = simulated
    details = written(tmp_path, field_log(traffic, run, turns=[(0, COUNT)]))
    found, expected = details["summary"], summarise(Measured(run, log))
    for name in ("warmup", "requests", "bytes", "cost_per_byte", "backhaul_bytes", *paper_metrics()):
        assert found[name] == pytest.approx(expected[name], rel=1e-12), name
    assert found["cost_bound"] == pytest.approx(expected["cost_bound"])
    latency = log.latency.astype(float) * 1000
    p50, p99 = np.percentile(latency[found["warmup"] :], [50, 99])
    assert (found["p50_latency_ms"], found["p99_latency_ms"]) == pytest.approx((p50, p99), rel=1e-4, abs=1e-4)
    slices = details["timeline"]
    assert [part["local"] for part in slices] == (log.outcome == LOCAL).reshape(30, 100).sum(1).tolist()
    assert [part["mean_latency_ms"] for part in slices] == pytest.approx(
        latency.reshape(30, 100).mean(1), abs=1e-3
    )


def test_a_long_run_keeps_every_row_but_no_trace(tmp_path, simulated):
    run, log, traffic = simulated
    written(tmp_path, field_log(traffic, run))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["requests.parquet", "run.json"]
    rows, numbers = pq.read_table(tmp_path / "requests.parquet"), {}
    keys = traffic["key"].to_pylist()
    assert rows["key"].to_pylist() == keys
    assert rows["object"].to_pylist() == [numbers.setdefault(key, len(numbers)) for key in keys]
    assert rows["time"].to_numpy() == pytest.approx(np.arange(COUNT) / 3, rel=0, abs=1e-6)
    assert rows["latency_ms"].to_numpy() == pytest.approx(log.latency * 1000, rel=1e-4)


def test_events_and_learning_find_their_requests(tmp_path, simulated):
    run, _, traffic = simulated
    learning = [[SensorReading(seconds, 0, {"loss": 1}) for seconds in (0, 333, 2000)]]
    log = field_log(traffic, run, milestones=[Milestone(333, "kill", "n0")], readings={"learning": learning})
    assert written(tmp_path, log, with_requests=False)["events"][0]["request"] == 999
    first, middle, last = pq.read_table(tmp_path / "learning.parquet")["request"].to_pylist()
    assert (first, middle, last) == (0, pytest.approx(999, abs=2 * COUNT / 500), COUNT)


@given(st.lists(st.floats(2**-12, 4096, width=32), min_size=1, max_size=30))
def test_a_histogram_gives_percentiles_to_four_digits(values):
    exact, binned = Latencies(exact=True), Latencies(exact=False)
    for latencies in (exact, binned):
        latencies.add(np.array([*values, np.nan], np.float32))
    assert binned.percentiles_ms() == pytest.approx(exact.percentiles_ms(), rel=1e-4, abs=2e-4)
    assert binned.quantiles_ms([0, 0.3, 1]) == pytest.approx(
        exact.quantiles_ms([0, 0.3, 1]), rel=1e-4, abs=2e-4
    )


@pytest.mark.parametrize(("silence", "joules"), [((), 2 * (19 + 21)), (range(45, 55), None)])
def test_energy_counts_only_the_runs_own_turns(tmp_path, silence, joules):
    """The meter read 50 W in the other run's turn, and goes on after the last request."""
    watts = {second: 50 if 21 < second < 39 else 2 for second in range(70) if second not in silence}
    readings = [[SensorReading(second, 0, {"power_w": watts[second]})] for second in reversed(watts)]
    rows = [row(1), row(60, latency=1), row(62, outcome=FAILED)]
    log = field_log(rows, field_run(nodes=1), turns=[(0, 20), (40, 65)], readings={"sensors": readings})
    assert written(tmp_path, log)["summary"]["nodes"]["n0"]["joules"] == (joules and pytest.approx(joules))


def test_the_bound_allows_for_what_others_left_in_the_cache(tmp_path):
    """One object fits. Each change of object is a miss, unless it may have come in unseen."""
    run = field_run(nodes=1, cache=100, warmup=1)
    log = field_log([row(second, key) for second, key in enumerate("aaaaaabbbbbb")], run)

    def misses(**changes):
        summary = written(tmp_path, replace(log, **changes), with_requests=False)["summary"]
        return pytest.approx(summary["cost_bound"] * 11 / 5)

    assert misses() == 1
    assert misses(turns=field_log([], turns=[(0, 5.5), (5.9, 20)]).turns) == 0
    assert misses(gaps=[Gap(5.5, 5.9, "n0", "its agent died")]) == 0
    assert misses(gaps=[Gap(1.5, 2.5, "n0", "its agent died"), Gap(1, 3, "n0", "its disk was full")]) == 1


def test_tables_are_regrouped_without_loss():
    tables = [pa.table({"n": pa.array(range(a, b), pa.int8())}) for a, b in ((0, 1), (1, 1), (1, 8), (8, 10))]
    groups = [table["n"].to_pylist() for table in field_source.regrouped(tables, 3)]
    assert groups == [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9]]
