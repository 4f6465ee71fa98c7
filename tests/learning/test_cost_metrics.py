import numpy as np
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL, ORIGIN, PEER
from harness.simulation import make_run, workload_of
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.paper_metrics.dmre import (
    access_cost,
    access_delay_ms,
    interference_mw,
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


def test_interference_as_strong_as_the_signal_leaves_one_bit_a_hertz():
    assert radio_rate(np.array(100.0), 10 ** ((38 - 104) / 10)) == pytest.approx(10e6, rel=2e-3)


def test_one_interferer_is_anywhere_in_its_cell():
    # Half of a cell lies within 141 m of its centre, where 23 dBm arrives as -86.5 dBm.
    assert 10 * np.log10(np.median(interference_mw(1, cells=1))) == pytest.approx(-86.5, abs=0.5)


def test_more_vehicles_in_a_cell_slow_the_radio_link():
    paces = [radio_seconds_per_byte(*each) for each in [(0, 3), (9, 3), (49, 3), (49, 1)]]
    assert paces == sorted(set(paces))
    assert access_delay_ms(measured([PEER]), interfered=True) == pytest.approx(10**9 * paces[2] + 10)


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
