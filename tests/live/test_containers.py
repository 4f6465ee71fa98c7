import numpy as np
import pytest

from agent_node.cluster import FAILED, LOCAL, ROUTES
from agent_node.registry import builtin_names, load_policy
from harness.live import live_testbed
from harness.simulation import make_run, simulate
from tests.support.live import run_live, updates
from tests.support.selfchecks import runtime_on_a_cpu

# tests/envs has the actor, which needs a model.
LEARNERS = [name for name in builtin_names() if load_policy(name).learns and name != "actor"]
LINKS = {"links": {"peer": {"rtt": "2ms"}, "origin": {"rtt": "4ms", "rate": "100Mbit"}}}


def on_containers(policy="lru", requests=1500, **playbook):
    workload = {"zipf": {"objects": 300, "requests": requests, "size": ["1KiB", "5KiB"]}}
    return make_run(policy, inventory=LINKS, workload=workload, **playbook)


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with live_testbed(tmp_path_factory.mktemp("containers"), on_containers(), emulate=True) as driver:
        yield driver


@pytest.mark.parametrize(
    "route",
    [pytest.param(each, marks=[] if each == "neighbours" else pytest.mark.systems) for each in ROUTES],
)
def test_containers_agree_with_simulation_on_every_request(driver, route):
    run = on_containers(requests=250, route=route)
    live, simulated = run_live(driver, run), simulate(run)
    assert live.mode == "emulated"
    assert live.outcome.tolist() == simulated.outcome.tolist()
    assert live.via.tolist() == simulated.via.tolist()


@pytest.mark.parametrize("policy", LEARNERS)
def test_each_learner_is_updated_on_containers(driver, policy):
    log = run_live(driver, on_containers(policy, pace={"rate": 600}))
    assert FAILED not in log.outcome, log.errors
    assert updates(log) > 0
    assert log.checkpoint.arrays
    runtime = runtime_on_a_cpu(policy)
    for node in log.nodes.values():
        assert node.metrics.provider is None or node.metrics.provider.startswith(runtime)


@pytest.mark.timing
def test_a_partitioned_node_serves_on_and_its_records_arrive_later(driver):
    events = [{"at": 1.5, "partition": "n1"}, {"at": 3, "heal": "n1"}]
    log = run_live(driver, on_containers(requests=800, pace={"rate": 200}, events=events))
    cut_off = (log.workload.homes == 1) & (log.started > 2) & (log.started < 2.9)
    assert not np.isnan(log.started).any()
    assert LOCAL in log.outcome[cut_off]
    assert FAILED not in log.outcome[log.workload.homes != 1]
    assert any("n1" in reason for reason in log.degraded)


def test_a_link_changes_mid_run(driver):
    events = [{"at_request": 30, "link": {"between": ["n0", "origin"], "rtt": "100ms"}}]
    log = run_live(driver, on_containers(requests=60, cache=1, route="isolated", events=events))
    at_n0 = log.workload.homes == 0
    assert log.latency[:30][at_n0[:30]].min() < 0.05 < 0.1 <= log.latency[30:][at_n0[30:]].min()
