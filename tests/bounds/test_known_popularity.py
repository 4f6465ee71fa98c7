from dataclasses import replace

import numpy as np
import pytest

from harness.simulation import build, cost_per_byte, make_run, simulate, workload_of
from orchestrator.bounds import cost_bound, known_popularity_cost


def test_a_trace_has_none():
    assert known_popularity_cost(workload_of([0, 1]), make_run().inventory.cluster(), 0) is None


def test_one_node_holds_the_most_popular():
    workload = build({"zipf": {"size": 1}}, nodes=1)
    missed = ~np.isin(workload.objects[100:], np.argsort(-workload.popularity[0])[:50])
    cluster = make_run(nodes=1, cache=50).inventory.cluster()
    assert known_popularity_cost(workload, cluster, 100) == pytest.approx(5 * missed.mean())


@pytest.mark.parametrize("alpha", [0.7, 1.3])
def test_equal_nodes_come_within_a_percent_of_the_optimum(alpha):
    """Equal nodes and sizes have a known optimum: the copies of most gain, first or further."""
    counts = (3000 * np.arange(1, 301) ** -alpha).astype(int) + 1
    objects = np.repeat(np.arange(300), 3 * counts)
    shares = counts / counts.sum()
    workload = workload_of([0, *objects], [0, *np.arange(len(objects)) % 3])
    workload = replace(workload, popularity=np.broadcast_to(shares / 3, (3, 300)))
    gains = np.concatenate([shares * (5 - 2 / 3), shares / 3, shares / 3])
    optimum = 5 - np.sort(gains)[-60:].sum()
    assert (
        optimum - 1e-9
        <= known_popularity_cost(workload, make_run(cache=20).inventory.cluster(), 1)
        < optimum * 1.01
    )


@pytest.mark.parametrize("warmup", [0, 2000])
@pytest.mark.parametrize("neighbours", [None, []])
def test_it_lies_between_the_bound_and_lfu(warmup, neighbours):
    nodes = {"a": {"cache": 30}, "b": {"cache": 90, "neighbours": neighbours}, "c": {"cache": 3}}
    zipf = {"requests": 10_000, "size": [1, 5], "taste": 0.4}
    run = make_run("lfu", inventory={"nodes": nodes}, workload={"zipf": zipf}, warmup=warmup)
    log, cluster = simulate(run), run.inventory.cluster()
    known = known_popularity_cost(log.workload, cluster, warmup)
    assert cost_bound(log.workload, cluster, warmup) < known < cost_per_byte(run, log)


def test_without_a_warm_up_the_filling_is_paid_for():
    workload, cluster = build({"zipf": {}}), make_run(cache="1GiB").inventory.cluster()
    assert known_popularity_cost(workload, cluster, 1) == 0
    assert known_popularity_cost(workload, cluster, 0) == pytest.approx(cost_bound(workload, cluster, 0))
