"""Simulated latency against what TCP's specifications and published models say."""

import math

import numpy as np
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, LOCAL
from harness.command import orchestrator, write_yaml
from harness.simulation import make_run, simulate, workload_of

SEGMENT, HEAD, WIRE = 1448, 300, 1514 / 1448
TIMED, CLOSED_LOOP = {"pace": {"speed": 1}}, {"pace": {"clients": 1}}
both_simulators = pytest.mark.parametrize("pace", [{}, CLOSED_LOOP], ids=["lockstep", "timed"])


def misses(sizes, links, *, homes=None, times=None, defaults=None, **playbook):
    """The seconds that each of these objects takes to fetch."""
    inventory = {"links": links, "defaults": {"cache": "1GB", **(defaults or {})}}
    log = simulate(
        make_run(inventory=inventory, **playbook), workload_of(range(len(sizes)), homes, sizes, times)
    )
    assert (log.outcome == FROM_ORIGIN).all()
    return log.latency


@both_simulators
@pytest.mark.parametrize(("segments", "rounds"), [(10, 1), (11, 2), (30, 2), (31, 3), (150, 4), (151, 5)])
def test_a_new_connection_takes_a_handshake_and_doubles_a_window_of_ten(pace, segments, rounds):
    [seconds] = misses([segments * SEGMENT - HEAD], {"origin": {"rtt": "100ms"}}, **pace)
    assert seconds == pytest.approx(0.1 * (1 + rounds), abs=0.002)


def test_a_connection_keeps_its_window_while_it_is_busy_and_loses_it_when_idle():
    seconds = misses(
        [150 * SEGMENT - HEAD] * 4, {"origin": {"rtt": "100ms"}}, times=[0, 0.55, 10, 300], **TIMED
    )
    assert seconds == pytest.approx([0.5, 0.1, 0.4, 0.5], abs=0.002)


def test_concurrent_fetches_need_a_connection_each():
    seconds = misses([1] * 3, {"origin": {"rtt": "100ms"}}, times=[0, 1, 1.01], **TIMED)
    assert seconds == pytest.approx([0.2, 0.1, 0.2], abs=0.002)


@both_simulators
def test_a_long_transfer_fills_its_link(pace):
    [seconds] = misses([20 * 10**6], {"origin": {"rtt": "20ms", "rate": "16Mbit"}}, **pace)
    assert seconds == pytest.approx(10 * WIRE, rel=0.02)


@both_simulators
@pytest.mark.parametrize("loss", [0.005, 0.02])
def test_throughput_under_loss_follows_the_square_root_law(pace, loss):
    """Mathis and others, "The macroscopic behavior of the TCP congestion avoidance algorithm"."""
    seconds = misses([10**7] * 2, {"origin": {"rtt": "40ms", "loss": loss, "rate": "100Mbit"}}, **pace)
    constant = 10**7 / seconds.mean() / (SEGMENT / 0.04 / math.sqrt(loss))
    assert math.sqrt(3 / 4) < constant < math.sqrt(3 / 2)  # with all acknowledgements delayed, and none


def test_jitter_spreads_round_trips_about_their_mean():
    seconds = misses([1] * 400, {"origin": {"rtt": "100ms", "jitter": "20ms"}}, **CLOSED_LOOP)[1:]
    assert seconds.mean() == pytest.approx(0.101, abs=0.003)
    assert seconds.std() == pytest.approx(0.02 * math.sqrt(2 / 3), rel=0.15)


@pytest.mark.parametrize(("is_shared", "sharers"), [(False, 1), (True, 3)])
def test_a_shared_backhaul_carries_all_nodes_bytes_at_its_one_rate(is_shared, sharers):
    links = {"origin": {"rtt": "20ms", "rate": "8Mbit", "shared": is_shared}}
    seconds = misses([3 * 10**6] * 3, links, homes=[0, 1, 2], times=[0, 0, 0], **TIMED)
    assert seconds.max() == pytest.approx(3 * sharers * WIRE, rel=0.05)
    assert seconds.min() > 0.5 * seconds.max()


def test_a_small_object_waits_in_the_queue_that_another_node_fills():
    links = {"origin": {"rtt": "20ms", "rate": "8Mbit", "shared": True}}
    seconds = misses([1, 10**7, 1], links, homes=[0, 1, 0], times=[0, 1, 8], **TIMED)
    assert 0.07 < seconds[2] < 0.15


@pytest.mark.parametrize(
    ("links", "defaults", "sharers"),
    [
        ({"rate": "8Mbit"}, {}, 1),
        ({"rate": "8Mbit", "shared": True}, {}, 3),
        ({}, {"access": {"rate": "8Mbit"}}, 2),
    ],
)
def test_a_channel_is_shared_by_all_peers_and_an_access_link_by_its_nodes_sources(links, defaults, sharers):
    inventory = {"links": {"peer": {"rtt": "4ms", **links}}, "defaults": {"cache": "1GB", **defaults}}
    workload = workload_of([0, 1, 2] * 2, [0, 1, 2, 1, 0, 0], [2 * 10**6] * 3, [0, 0, 0, 20, 20, 20])
    log = simulate(make_run(inventory=inventory, **TIMED), workload)
    assert log.latency[3:].max() == pytest.approx(2 * sharers * WIRE, rel=0.1)


def test_a_link_follows_its_series_through_an_outage_and_repeats_it(tmp_path):
    series = tmp_path / "drive.csv"
    series.write_text("time_s,rate_mbit,rtt_ms\n0,8,10\n10,0,10\n13,2,10\n20,8,100\n30,8,100\n")
    sizes, times = [10**6, 1, 10**6, 1, 10**6], [0, 11, 14, 22, 44]
    seconds = misses(sizes, {"origin": {"series": str(series)}}, times=times, **TIMED)
    assert seconds == pytest.approx([WIRE, 2, 4 * WIRE, 0.1, WIRE], rel=0.05)


@both_simulators
def test_an_owner_passes_bytes_on_as_they_come(pace):
    link = {"rtt": "4ms", "rate": "8Mbit"}
    seconds = misses([10**6] * 6, {"origin": link, "peer": link}, route="hash", **pace)
    assert WIRE < seconds.min() < seconds.max() < 1.3 * WIRE  # not 2


@both_simulators
def test_a_nodes_timings_set_its_hits_and_its_disk(pace):
    timings = {"hit": "5ms", "disk_read": "80Mbit", "disk_write": "8Mbit"}
    run = make_run(inventory={"defaults": {"cache": "1GB", "timings": timings}}, **pace)
    log = simulate(run, workload_of([0, 0, 1, 1], sizes=[10**6, 1]))
    assert log.outcome.tolist() == [FROM_ORIGIN, LOCAL] * 2
    assert log.latency == pytest.approx([1.005, 0.105, 0.01, 0.005], rel=0.05)


def test_requests_queue_at_a_node_that_is_too_slow_for_them():
    run = make_run(inventory={"defaults": {"timings": {"hit": "10ms"}}}, pace={"rate": 200})
    assert simulate(run, workload_of([0] * 200)).latency[-1] == pytest.approx(1, rel=0.03)


@both_simulators
def test_only_a_policy_that_infers_pays_for_decisions(pace):
    def latency(policy, **timings):
        common = {"workload": {"zipf": {"objects": 50, "requests": 200, "size": 1000}}, **pace}
        inventory = {"defaults": {"cache": 5000, "timings": timings}}
        return simulate(make_run(policy, inventory=inventory, **common)).latency.mean()

    assert latency("lru", decision="20ms") == latency("lru")
    assert latency("ice", decision="20ms") > latency("ice") + 0.002


def test_a_long_lockstep_run_draws_latencies_like_those_that_it_would_simulate():
    links = {"origin": {"rtt": "40ms", "loss": "1%", "rate": "50Mbit"}}
    sizes = np.random.default_rng(1).integers(1000, 60_000, 3000)
    drawn, simulated = (misses(sizes, links, **pace) for pace in ({}, CLOSED_LOOP))
    assert drawn.mean() == pytest.approx(simulated.mean(), rel=0.06)
    for rounds in (1.5, 2.5, 4.5):
        assert (drawn > 0.04 * rounds).mean() == pytest.approx((simulated > 0.04 * rounds).mean(), abs=0.06)


@pytest.mark.parametrize("seed", range(12))
def test_every_request_ends_on_any_link_and_none_beats_it(seed):
    chance = np.random.default_rng(seed)
    rtt, rate = chance.choice([0, 0.002, 0.3]), chance.choice([3e5, 1e7, 1e9])
    link = {"rtt": rtt, "rate": f"{rate}bit", "loss": chance.choice([0, 0.05, 0.3]), "shared": bool(seed % 2)}
    inventory = {"links": {"origin": link, "peer": {**link, "jitter": "30ms"}}, "defaults": {"cache": 1}}
    sizes = (10 ** chance.uniform(0, 5.5, 40)).astype(int)
    run = make_run(inventory=inventory, route=["neighbours", "hash"][seed % 3 == 0], pace={"rate": 20})
    log = simulate(run, workload_of(range(40), chance.integers(0, 3, 40), sizes))
    served = log.outcome != FAILED
    assert served.all() or link["loss"] or rate < 1e6
    assert (log.latency[served] >= rtt + 8 * sizes[served] / rate).all()


def test_a_run_beyond_what_was_checked_says_so(tmp_path):
    links = {"origin": {"rtt": "80ms", "rate": "50Mbit"}, "peer": {"rtt": "900ms"}}  # no request uses a peer
    inventory = write_yaml(tmp_path / "lab.yaml", {"nodes": {"a": {"cache": 1}}, "links": links})
    plan = {
        "workload": {"zipf": {"requests": 50}},
        "policies": ["lru"],
        "sweep": {"links.origin.loss": [0, 0.05]},
    }
    done = orchestrator(
        "simulate", inventory, write_yaml(tmp_path / "plan.yaml", plan), "--out", tmp_path / "out"
    )
    said = (
        "Simulated latency may be less accurate here (1 of 2 runs), because it was not checked against "
        "containers for: loss over 2% to the origin."
    )
    assert said in done.stdout
    assert said in (tmp_path / "out/report.html").read_text()
