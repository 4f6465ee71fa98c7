from itertools import cycle

import numpy as np
import pytest

from agent_node.cluster import FAILED, FROM_ORIGIN, ROUTES
from agent_node.registry import builtin_names, load_policy
from harness.live import live_testbed
from harness.simulation import make_run, simulate, workload_of
from tests.support.gossip import gossip
from tests.support.live import run_live, updates

HEURISTICS = [
    name for name in builtin_names() if not (load_policy(name).learns or load_policy(name).clairvoyant)
]
# Some objects are larger than a cache.
WORKLOAD = {"zipf": {"objects": 120, "requests": 400, "size": [1, "24kB"]}}


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with live_testbed(tmp_path_factory.mktemp("lockstep"), make_run(cache="10MB")) as driver:
        yield driver


def assert_same(live, simulated):
    assert FAILED not in live.outcome, live.errors
    assert np.flatnonzero(live.outcome != simulated.outcome).tolist() == []
    assert live.via.tolist() == simulated.via.tolist()


def policies_on_routes():
    """Every pair. `make test` takes lru on each route, and each other policy on one, in turn."""
    for policy, its_route in zip(HEURISTICS, cycle(ROUTES)):
        only_route = load_policy(policy).only_route
        for route in [only_route] if only_route else ROUTES:
            is_default = policy == "lru" or route == (only_route or its_route)
            yield pytest.param(policy, route, marks=[] if is_default else pytest.mark.systems)


@pytest.mark.parametrize(("policy", "route"), list(policies_on_routes()))
def test_a_heuristic_decides_every_request_as_it_does_in_simulation(driver, policy, route):
    nodes = {"n0": {"cache": "20kB"}, "n1": {"cache": "90kB"}, "n2": {"cache": "150kB"}}
    inventory = {"defaults": {"kind": "local"}, "nodes": nodes}
    run = make_run(policy, route=route, workload=WORKLOAD, inventory=inventory)
    live = run_live(driver, run)
    assert_same(live, simulate(run))
    assert live.degraded == []
    assert any(node.metrics.news_bytes for node in live.nodes.values()) == (
        route in ("neighbours", "exclusive")
    )


@pytest.mark.parametrize("feedback", ["td-error", "weights"])
def test_learning_over_mqtt_is_the_learning_of_the_simulator(driver, feedback):
    workload = {"zipf": {"objects": 200, "requests": 900, "size": ["1KiB", "5KiB"]}}
    run = make_run({"name": "maac", "feedback": feedback}, workload=workload)
    live, simulated = run_live(driver, run), simulate(run)
    assert_same(live, simulated)
    assert updates(live) == updates(simulated) > 0
    for name, array in simulated.checkpoint.arrays.items():
        assert np.allclose(live.checkpoint.arrays[name], array, atol=1e-5), name


@pytest.mark.parametrize("action", ["join", "leave"])
@pytest.mark.parametrize("policy", ["lru", "dccc"])
def test_a_change_of_members_fails_no_request_and_moves_one_share(driver, policy, action):
    run = make_run(policy, route="hash", cache="1MB", events=[{"at_request": 300, action: "n2"}])
    workload = workload_of([*range(300)] * 2, homes=[0, 1] * 300)
    log = run_live(driver, run, workload)
    simulated = simulate(run, workload)
    assert_same(log, simulated)
    assert sorted(ahead[1:] for ahead in log.prefetches) == sorted(
        ahead[1:] for ahead in simulated.prefetches
    )
    if policy == "lru":  # dccc may refuse to store an object in the first place
        assert len(log.prefetches) == pytest.approx(100, abs=25)
        assert FROM_ORIGIN not in log.outcome[300:]


def one_way(**keys):
    """n0 fetches from n1, which fetches from nobody. n2 stands alone."""
    nodes = {"n0": {"neighbours": ["n1"]}, "n1": {"neighbours": []}, "n2": {"neighbours": []}}
    return make_run(inventory={"defaults": {"kind": "local", "cache": "10MB"}, "nodes": nodes}, **keys)


def test_a_restarted_node_gets_the_list_of_a_neighbour_that_does_not_hear_its_updates(driver):
    events = [{"at_request": 1, "kill": "n0"}, {"at_request": 2, "restart": "n0"}]
    # n1 stores object 0 before the restart, and then only hits it.
    log = run_live(driver, one_way(events=events), workload_of([0, 0, 1, 0, 0], homes=[1, 2, 0, 1, 0]))
    assert log.via[-1] == 1
    assert log.nodes["n2"].metrics.news_bytes == 0 < log.nodes["n1"].metrics.news_bytes


@pytest.mark.parametrize("declaration", ["", "summary_hops = 1"])
def test_summaries_reach_the_nodes_that_they_do_in_simulation(driver, tmp_path, declaration):
    run = one_way(policy=gossip(tmp_path, declaration))
    workload = workload_of([0, 0, 0, 1, 1, 1] * 2, homes=[0, 1, 2, 2, 1, 0] * 2)
    live = run_live(driver, run, workload)
    assert_same(live, simulate(run, workload))
    assert (live.outcome[8] == FROM_ORIGIN) == (not declaration)  # n2 heard that n0 had asked, or did not


def test_a_killed_node_fails_its_own_requests_and_comes_back_with_its_files(driver):
    events = [{"at_request": 150, "kill": "n1"}, {"at_request": 250, "restart": "n1"}]
    run = make_run(cache="10MB", workload=WORKLOAD, events=events)
    live, simulated = run_live(driver, run), simulate(run)
    down = [n for n in range(150, 250) if live.workload.homes[n] == 1]
    assert np.flatnonzero(live.outcome == FAILED).tolist() == down
    assert ((live.outcome == 0) == (simulated.outcome == 0)).all()
    assert any("n1" in reason for reason in live.degraded)
