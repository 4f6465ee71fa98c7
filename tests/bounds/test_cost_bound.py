from dataclasses import replace
from itertools import combinations, product
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from agent_node.cluster import ORIGIN, ROUTES
from harness.simulation import build, cost_per_byte, make_run, simulate, workload_of
from orchestrator.bounds import belady, cost_bound, windows

PREFETCHER = """
from agent_node.policies.lru import Lru

class Seer(Lru):
    clairvoyant = True

    def foresee(self, future):
        self.future = future

    def on_hit(self, key, size):
        super().on_hit(key, size)
        self.on_miss(key, size, None)

    def on_miss(self, key, size, source):
        ahead = slice(int(self.node.now) + 1, None)
        mine = self.future.objects[ahead][self.future.homes[ahead] == self.node.index]
        for number in mine[:2][::-1]:
            self.node.prefetch(str(number))
"""


@st.composite
def cases(draw, max_nodes, max_objects, max_requests):
    """A testbed with any capacities, neighbourhoods and link costs; requests; a warm-up."""
    names = [f"n{number}" for number in range(draw(st.integers(1, max_nodes)))]
    nodes = {
        name: {
            "cache": draw(st.integers(1, 5)),
            "neighbours": draw(st.none() | st.lists(st.sampled_from(names))),
        }
        for name in names
    }
    pairs = [
        {"from": sender, "to": receiver, "cost": draw(st.sampled_from([1, 0, 2, 5, 9]))}
        for sender, receiver in product([*names, "origin"], names)
        if sender != receiver and draw(st.booleans())
    ]
    sizes = draw(st.lists(st.integers(1, 4), min_size=2, max_size=max_objects))
    request = st.tuples(st.integers(0, len(sizes) - 1), st.integers(0, len(names) - 1))
    objects, homes = zip(*draw(st.lists(request, min_size=4, max_size=max_requests)), strict=True)
    return (
        {"nodes": nodes, "links": {"pairs": pairs}},
        workload_of(objects, homes, sizes),
        draw(st.integers(0, 3)),
    )


def cluster_of(**keys):
    return make_run(**keys).inventory.cluster()


def brute_force_cost(workload, cluster, warmup, free=()):
    """The least total cost when, at each step, any node may fetch anything from wherever it is."""
    objects, nodes, sizes = range(len(workload.sizes)), range(len(cluster)), workload.sizes.tolist()
    subsets = [set(chosen) for count in range(len(sizes) + 1) for chosen in combinations(objects, count)]
    states = list(
        product(*([s for s in subsets if sum(sizes[o] for o in s) <= c] for c in cluster.capacities))
    )
    holders = np.array([[sum(1 << n for n in nodes if o in state[n]) for o in objects] for state in states])
    spread = np.full((2 ** len(cluster),) * 2, np.inf)  # [who has it, who is to have it]
    for have, want in product(reversed(range(len(spread))), repeat=2):
        sources = [ORIGIN, *(n for n in nodes if have >> n & 1)]
        steps = [
            min(cluster.cost[n][s] for s in sources) + spread[have | 1 << n, want]
            for n in nodes
            if n not in sources
        ]
        spread[have, want] = min(steps) if want & ~have else 0
    best = np.where(holders.any(axis=1) & (warmup == 0), np.inf, 0)
    for step in range(warmup, len(workload)):
        asked, wanted = workload.objects[step], holders.copy()
        wanted[:, asked] |= 1 << workload.homes[step]
        paid = [o for o in objects if o != asked or step not in free]
        moves = sum(sizes[o] * spread[holders[:, None, o], wanted[None, :, o]] for o in paid)
        best = (best[:, None] + moves).min(axis=0)
    return best.min()


@pytest.fixture(scope="module")
def policies(tmp_path_factory):
    seer = tmp_path_factory.mktemp("policy") / "seer.py"
    seer.write_text(PREFETCHER)
    return ["fifo", "lru", "lfu", "sieve", "s3fifo", "arc", "gdsf", "random", {"file": seer}]


@settings(max_examples=60)
@given(cases(4, 6, 40))
def test_no_policy_on_any_route_is_under_its_bound(policies, case):
    inventory, workload, warmup = case
    for policy in policies:
        run = make_run(policy, inventory=inventory, warmup=warmup)
        bound = cost_bound(workload, run.inventory.cluster(), warmup)
        for route in ROUTES:
            routed = replace(run, playbook=run.playbook.model_copy(update={"route": route}))
            assert cost_per_byte(routed, simulate(routed, workload)) >= bound - 1e-9


@settings(max_examples=150)
@given(cases(3, 3, 9), st.sets(st.integers(0, 8), max_size=2))
def test_the_bound_never_exceeds_the_brute_force_optimum(case, failed):
    inventory, workload, warmup = case
    cluster, served = cluster_of(inventory=inventory), ~np.isin(np.arange(len(workload)), list(failed))
    requested = workload.sizes[workload.objects][warmup:][served[warmup:]].sum()
    bound = cost_bound(workload, cluster, warmup, served) * requested
    assert bound <= brute_force_cost(workload, cluster, warmup, failed) + 1e-9


@given(st.lists(st.integers(0, 4), min_size=3, max_size=25), st.integers(3, 11), st.integers(0, 2))
def test_one_node_with_equal_sizes_gets_the_optimum_itself(objects, cache, warmup):
    workload, cluster = workload_of(objects, sizes=[3] * 5), cluster_of(nodes=1, cache=cache)
    bound = cost_bound(workload, cluster, warmup) * 3 * (len(objects) - warmup)
    assert bound == pytest.approx(brute_force_cost(workload, cluster, warmup))


@pytest.mark.parametrize("chunk", [7, belady.CHUNK])
def test_unequal_sizes_get_the_optimum_of_the_linear_program(monkeypatch, chunk):
    monkeypatch.setattr(belady, "CHUNK", chunk)
    workload = build({"zipf": {"objects": 40, "requests": 300, "size": [1, 30]}}, nodes=1)
    sizes, objects = workload.sizes[workload.objects], workload.objects.tolist()
    intervals = [(a, objects.index(o, a + 1)) for a, o in enumerate(objects) if o in objects[a + 1 :]]
    held = [[start <= gap < end for start, end in intervals] for gap in range(300)]
    kept = -linprog(
        [-1] * len(intervals), held, [100] * 300, bounds=[(0, sizes[a]) for a, _ in intervals]
    ).fun
    assert cost_bound(workload, cluster_of(nodes=1, cache=100), 0) == pytest.approx(
        5 * (1 - kept / sizes.sum())
    )


def test_caches_that_hold_everything_meet_the_bound():
    run = make_run(cache="1GiB", workload={"zipf": {"size": [1, 1000]}})
    log = simulate(run)
    assert cost_bound(log.workload, run.inventory.cluster(), 0) == pytest.approx(cost_per_byte(run, log))


def test_nothing_served_gives_zero():
    workload, cluster = workload_of([0, 1]), cluster_of()
    assert cost_bound(workload, cluster, 2) == cost_bound(workload, cluster, 0, np.zeros(2, bool)) == 0


def test_timed_requests_are_bounded_in_the_order_that_they_ran():
    workload, cluster = workload_of([0, 1, 0, 1]), cluster_of(nodes=1, cache=1)
    brief = np.full(4, 0.1)
    assert (
        cost_bound(workload, cluster, 0, spans=(np.arange(4.0), brief))
        == cost_bound(workload, cluster, 0)
        == 3.75
    )
    assert cost_bound(workload, cluster, 0, spans=(np.array([0.0, 2, 1, 3]), brief)) == 2.5


def test_overlapping_requests_may_share_a_fetch_that_no_cache_could_hold():
    workload, cluster = workload_of([0, 0, 0, 0], sizes=[9]), cluster_of(nodes=1, cache=1)
    assert cost_bound(workload, cluster, 0, spans=(np.arange(4.0), np.array([2.5, 0.1, 0.1, 0.1]))) == 2.5


def test_a_late_warm_up_request_may_feed_measured_ones():
    workload, cluster = workload_of([0, 0, 0], sizes=[9]), cluster_of(nodes=1, cache=1)
    assert cost_bound(workload, cluster, 1, spans=(np.arange(3.0), np.array([1.5, 0.1, 0.1]))) == 2.5


def windowed(cluster, window, workload, ended=None, paid=None, sizes=None, starts_empty=False):
    """The total, for a request each second."""
    started = np.arange(len(workload), dtype=float)
    columns = [
        workload.keys(workload.objects),
        workload.sizes[workload.objects] if sizes is None else sizes,
        workload.homes,
        started,
        started + 0.1 if ended is None else ended,
        np.ones(len(workload), bool) if paid is None else paid,
    ]
    table = pa.table(columns, windows.WindowedBound.COLUMNS)
    with mock.patch.object(windows, "MAX_WINDOW", window):
        bound = windows.WindowedBound(cluster, [(0, 100)], starts_empty=starts_empty)
        bound.add(table[:3])
        bound.add(table[3:])
        return bound.total()


@settings(max_examples=60)
@given(cases(3, 3, 9), st.integers(1, 9), st.sets(st.integers(0, 8), max_size=2))
def test_a_sum_over_windows_never_exceeds_the_brute_force_optimum(case, window, failed):
    inventory, workload, warmup = case
    cluster, numbers = cluster_of(inventory=inventory), np.arange(len(workload))
    paid = ~np.isin(numbers, list(failed)) & (numbers >= warmup)
    assert (
        windowed(cluster, window, workload, paid=paid, starts_empty=not warmup)
        <= brute_force_cost(workload, cluster, warmup, failed) + 1e-9
    )


def test_only_the_first_window_starts_from_empty_caches():
    workload, cluster = workload_of([0, 0, 1, 1]), cluster_of(nodes=1, cache=1)
    assert windowed(cluster, 2, workload) == 0
    assert windowed(cluster, 2, workload, starts_empty=True) == 5


def test_a_request_may_feed_those_of_the_next_window():
    workload, cluster = workload_of([0, 0, 0, 0], sizes=[9]), cluster_of(nodes=1, cache=1)
    assert windowed(cluster, 2, workload) == 4 * 9 * 5
    assert windowed(cluster, 2, workload, ended=[2.5, 1.1, 2.1, 3.1]) == 2 * 9 * 5


def test_an_object_whose_size_changes_is_bounded_by_its_least():
    workload, cluster = workload_of([0, 0, 0, 0]), cluster_of(nodes=1, cache=1)
    assert windowed(cluster, 9, workload, paid=[True, True, False, True], sizes=[9, 4, None, 9]) == 3 * 4 * 5
