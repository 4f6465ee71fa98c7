import gzip

import pyarrow.parquet as pq
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, PEER
from agent_node.served import PREFETCHED
from orchestrator.results.field_trace import write_field_trace
from orchestrator.runs.field_log import Gap, Milestone
from orchestrator.runs.run_log import SensorReading
from tests.results.field_logs import field_log, field_run, row, written
from tests.support.campaigns import Experiment

ROWS = [
    row(1.0),
    row(1.5, "", 1000, PREFETCHED),
    row(2.0, outcome=LOCAL),
    row(3.0, outcome=PEER, node=1, via=0),
    row(21.0, "", 10, PREFETCHED, node=1, via=0),
    row(22.0, "b", 200, FROM_ORIGIN, node=1, via=0),
    row(23.0, "gone", 0, FAILED, node=1, latency=30),
    row(24.0, size=150),
]
TURNS = (0, 10), (20, 25)


def series(folder, name):
    return pq.read_table(folder / f"{name}.parquet").to_pydict()


def test_metrics_of_a_worked_example(tmp_path):
    milestones, gaps = [Milestone(2.5, "kill", "n1")], [Gap(4, 5, "n1", "its agent died")]
    log = field_log(
        ROWS, field_run(warmup=2), turns=TURNS, milestones=milestones, gaps=gaps, degraded=["hot"]
    )
    details = written(tmp_path, log)
    summary = details["summary"]
    assert summary["requests"] == {"local": 0, "peer": 1, "origin": 2, "failed": 1}
    assert summary["bytes"] == {"local": 0, "peer": 100, "origin": 350}
    assert summary["cost_per_byte"] == (100 + 10 + 200 * (1 + 5) + 150 * 5) / 450
    assert (summary["prefetch_bytes"], summary["p99_latency_ms"]) == (10, 125)
    assert (summary["status"], summary["reasons"]) == ("degraded", ["hot", "1 requests failed: 1 at n1"])
    assert details["flows"] == [[0, -1, 350], [1, 0, 310]]
    assert details["events"] == [{"seconds": 2.5, "request": 2, "action": "kill", "target": "n1"}]
    assert (details["seconds"], details["turns"]) == (15, [{"begin": 0, "end": 10}, {"begin": 20, "end": 25}])
    assert details["gaps"] == [{"begin": 4, "end": 5, "node": "n1", "cause": "its agent died"}]


def test_each_request_and_prefetch_has_its_row(tmp_path):
    written(tmp_path, field_log(ROWS, field_run(warmup="50%"), turns=TURNS))
    requests = series(tmp_path, "requests")
    assert (requests["time"], requests["started"]) == ([0, 1, 2, 21, 22, 23], [1, 2, 3, 22, 23, 24])
    assert (requests["object"], requests["size"]) == ([0, 0, 0, 1, 2, 0], [100, 100, 100, 200, 0, 150])
    assert requests["measured"] == [False] * 3 + [True] * 3
    assert requests["latency_ms"] == [125, 125, 125, 125, None, 125]
    assert series(tmp_path, "prefetches") == {
        "request": [1, 3],
        "node": ["n0", "n1"],
        "source": ["origin", "n0"],
        "size": [1000, 10],
    }


def test_field_traffic_is_saved_as_a_trace_that_replays(tmp_path):
    odd = [row(25.0, 'a,"b"?c', 7), row(26.0, "", 0), row(27.0, "b", 0, FAILED)]
    written(tmp_path, field_log(ROWS + odd))
    inventory = {"nodes": {"n0": {}, "n1": {}}}
    experiment = Experiment(tmp_path / "replay", inventory, workload={"trace": "../trace.csv"})
    replay = experiment.simulate().series(0).to_pydict()
    assert replay["node"] == ["n0", "n0", "n1", "n1", "n1", "n0", "n0", "n0", "n0"]
    assert replay["object"] == [0, 0, 0, 1, 2, 0, 3, 4, 1]
    assert replay["size"] == [150, 150, 150, 200, 1024, 150, 7, 1, 200]  # 1024 is `object_size`


def test_a_trace_is_compressed_as_its_name_asks(tmp_path):
    write_field_trace(field_log(ROWS).traffic, ["n0", "n1"], tmp_path / "trace.csv.gz", with_details=False)
    lines = gzip.decompress((tmp_path / "trace.csv.gz").read_bytes()).decode().splitlines()
    assert (lines[:2], len(lines)) == (["time,object,size,client,node", '0,"/a",100,0,"n0"'], 7)


@pytest.mark.parametrize("turns", [(), TURNS])
def test_a_run_that_nobody_visited_has_no_metrics(tmp_path, turns):
    summary = written(tmp_path, field_log([], turns=turns))["summary"]
    assert (summary["status"], summary["reasons"]) == ("degraded", ["no client made a request"])
    assert summary["cost_per_byte"] is None
    assert sorted(path.name for path in tmp_path.iterdir()) == ["requests.parquet", "run.json"]


@pytest.mark.parametrize(("failure", "status"), [(None, "partial"), ("the policy failed", "failed")])
def test_a_run_so_far_is_partial_and_can_do_without_its_rows(tmp_path, failure, status):
    log = field_log(ROWS, is_partial=True, failure=failure)
    summary = written(tmp_path, log, with_requests=False)["summary"]
    assert (summary["status"], summary["reasons"]) == (status, [failure or "1 requests failed: 1 at n1"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["prefetches.parquet", "run.json"]


def test_readings_are_put_in_order_whatever_their_columns(tmp_path):
    readings = {
        "sensors": [
            [SensorReading(9000, 0, {"cpu": 3}), SensorReading(2, 0, {"cpu": 2})],
            [],
            [SensorReading(1, 1, {"power_w": 5, "cpu": None})],
        ],
        "learning": [[SensorReading(22.5, -1, {"loss": 0.5, "reward": 2}), SensorReading(0, 1, {"loss": 1})]],
    }
    written(tmp_path, field_log(ROWS, readings=readings))
    assert series(tmp_path, "sensors") == {
        "seconds": [1, 2, 9000],
        "node": ["n1", "n0", "n0"],
        "cpu": [None, 2, 3],
        "power_w": [5, None, None],
    }
    assert series(tmp_path, "learning") == {
        "request": [0, 4, 4],
        "node": ["n1", None, None],
        "name": ["loss", "loss", "reward"],
        "value": [1, 0.5, 2],
        "seconds": [0, 22.5, 22.5],
    }
