import numpy as np
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, PEER
from harness.simulation import make_run, workload_of
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.paper_metrics.dmre import (
    access_cost,
    access_delay_ms,
    radio_rate,
    radio_seconds_per_byte,
)
from orchestrator.results.analysis.paper_metrics.macocache import traffic_cost, transmission_latency_ms
from orchestrator.runs.run_log import Prefetch, RunLog


def measured(outcomes):
    run = make_run(inventory={"links": {"peer": {"rtt": "10ms"}, "origin": {"rtt": "80ms"}}})
    log = RunLog(workload_of([0] * len(outcomes), sizes=[10**6]), "simulated")
    log.outcome[:] = outcomes
    log.via[log.outcome == PEER] = 1
    log.prefetches.append(Prefetch(0, 0, ORIGIN, 10**6))
    return Measured(run, log)


def test_radio_rate_is_eq_2():
    # At 100 m the path loses 104 dB, which leaves 29 dB over the noise.
    assert radio_rate(np.array(100.0)) == pytest.approx(96.35e6, rel=1e-3)


def test_costs_of_one_request_of_each_kind():
    run, radio = measured([LOCAL, PEER, FROM_ORIGIN, FAILED]), 10**6 * radio_seconds_per_byte()
    assert traffic_cost(run) == pytest.approx((0 + 1 + 5 + 5) / 3)
    assert transmission_latency_ms(run) == pytest.approx((0 + 10 + 80) / 3)
    assert access_delay_ms(run) == pytest.approx(1000 * radio + 30)
    assert access_cost(run) == pytest.approx(1000 * (10 * radio * 0.005 + 20 * 0.03 * 0.009))


def test_nothing_served_is_not_measured():
    assert [metric(measured([FAILED])) for metric in (traffic_cost, access_cost, access_delay_ms)] == [
        None
    ] * 3
