"""An actor makes the same decisions in its environment, in `simulate`, and on containers in lockstep."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from agent_node.core import REPORT
from harness.live import live_testbed
from harness.simulation import simulate
from orchestrator.campaign.plan import plan_runs
from orchestrator.envs import EvictionEnv, PlacementParallelEnv
from tests.support.actors import OWN_FEATURES, experiment, make, play, play_periods, saved_network
from tests.support.live import run_live, updates


def run_of(made):
    return plan_runs(made.inventory, made.playbook)[0]


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    folder = tmp_path_factory.mktemp("actors")
    with live_testbed(folder, run_of(experiment(folder, policies=["lru"])), emulate=True) as driver:
        yield driver


@pytest.mark.parametrize("route", ["neighbours", "hash"])
def test_eviction_with_features_of_the_users(driver, tmp_path, route):
    (tmp_path / "mine.py").write_text(OWN_FEATURES)
    made = experiment(tmp_path, {"features": "mine.py"}, route=route)
    env = make(EvictionEnv, made, features=tmp_path / "mine.py")
    scores = saved_network(env, made)
    play(env, lambda observation: scores(observation).argmax())
    live = run_live(driver, run_of(made))
    for log in env._episode._log, simulate(run_of(made)):
        assert (live.outcome.tolist(), live.via.tolist()) == (log.outcome.tolist(), log.via.tolist())
        assert [node.metrics.evictions for node in live.nodes.values()] == [
            node.metrics.evictions for node in log.nodes.values()
        ]
    assert (live.degraded, updates(live)) == ([], 0)


def test_placement(driver, tmp_path):
    made = experiment(tmp_path)
    env = make(PlacementParallelEnv, made, candidates=12, period=0.5)
    play_periods(env, saved_network(env, made, actions=12))
    live, played = run_live(driver, run_of(made)), env._episode._log
    assert (live.outcome.tolist(), live.via.tolist()) == (played.outcome.tolist(), played.via.tolist())
    # Nodes prefetch at the same time, so one may ask the origin for what a neighbour is about to hold.
    assert sorted((each.node, each.size) for each in live.prefetches) == sorted(
        (each.node, each.size) for each in played.prefetches
    )


@pytest.fixture(params=[0, 1])
def one_node_reports_late(request, driver, monkeypatch):
    """One request makes both of these nodes report. Each node's own messages keep their order."""
    deliver, links = driver.control.connection._handler, [ThreadPoolExecutor(1) for _ in range(3)]

    def carry(direction, node, rest, payload):
        if node == request.param and rest.endswith(REPORT):
            links[node].submit(time.sleep, 0.1)
        links[node].submit(deliver, direction, node, rest, payload)

    monkeypatch.setattr(driver.control.connection, "_handler", carry)


def test_it_learns_there_as_it_does_in_simulation(driver, tmp_path, one_node_reports_late):
    made = experiment(tmp_path, {"learn": True})
    saved_network(make(EvictionEnv, made), made)
    live, simulated = run_live(driver, run_of(made)), simulate(run_of(made))
    assert updates(live) == updates(simulated) > 0
    assert live.outcome.tolist() == simulated.outcome.tolist()
    assert np.allclose(
        live.checkpoint.arrays["actor/0.weight"], simulated.checkpoint.arrays["actor/0.weight"]
    )
