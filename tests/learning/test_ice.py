import math

import numpy as np
import pytest
import torch

from agent_node.policies.ice import ADD, DELETE, KEEP, AgentOptions, IceOptions, reward
from harness.simulation import make_run, simulate, workload_of
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.paper_metrics.ice import energy_reduction, hit_efficiency, time_reduction
from orchestrator.training.ac import ActorCritic
from orchestrator.training.ice import QAgent
from orchestrator.training.learner import weights_of
from orchestrator.training.trainer import Trainer
from tests.support.learning import hit_ratio, new_core, request

TRANSITIONS = {
    "state": torch.tensor([[1.0, 0.0], [0.0, 1.0]]),
    "action": torch.tensor([ADD, KEEP]),
    "reward": torch.tensor([0.5, -1.0]),
    "next_state": torch.tensor([[2.0, 0.0], [0.0, 0.0]]),
}


def scripted_core(actions, name="ice", cache=10, **options):
    spec = make_run({"name": name, "report_steps": 1, **options}, nodes=1, cache=cache).spec()
    core, script = new_core(spec, Trainer(spec), 0), iter(actions)
    core.policy.choose = lambda state: next(script)
    return core


def sigmoid(x):
    return 1 / (1 + math.exp(-x))


def test_reward_is_equation_28():
    assert reward(0.6, 0.4, hit=True) == pytest.approx(0.731059)
    assert reward(0, 0, hit=False) == -0.5


def test_an_action_is_rewarded_at_its_objects_next_request():
    core = scripted_core([ADD, KEEP, KEEP, ADD], cooling=math.log(2), population=2, train_every=2)
    for key, size in ("a", 4), ("b", 2), ("a", 4), ("b", 2):
        request(core, key, size)
    report = core.outbox[0][2]
    warmed = 0.5 / 4 + 0.5  # halved twice, then requested again
    assert report["action"].tolist() == [ADD, KEEP]
    assert report["reward"] == pytest.approx([sigmoid(warmed + 1), -sigmoid(warmed + 0.5)])
    assert report["state"].ravel() == pytest.approx([math.log(1.5), 1, math.log(1.5), 0.5])
    assert report["next_state"][:, 0] == pytest.approx([math.log1p(warmed)] * 2)


def test_as_the_paper_has_it_the_next_request_of_any_object_gives_the_reward():
    core = scripted_core([ADD, KEEP, KEEP], credit="next-request", cooling=0, train_every=2)
    for key in "aba":
        request(core, key)
    assert core.outbox[0][2]["reward"] == pytest.approx([-sigmoid(1 + 1), sigmoid(2 + 1)])


def test_dqn_knows_no_popularity():
    core = scripted_core([ADD] * 3, "dqn", train_every=2)
    for key in "aaa":
        request(core, key)
    report = core.outbox[0][2]
    assert report["next_state"].tolist() == [[0, 1]] * 2
    assert report["reward"] == pytest.approx([sigmoid(1)] * 2)


@pytest.mark.parametrize(("name", "kept"), [("ice", {"hot", "new"}), ("dqn", {"large", "new"})])
def test_the_object_of_least_reward_leaves(name, kept):
    core = scripted_core([ADD] * 5, name)
    for key, size in [("hot", 2)] * 3 + [("large", 6), ("new", 4)]:
        request(core, key, size)
    assert set(core.contents) == kept


def test_only_add_admits_and_a_deleted_object_stays_until_it_has_been_served():
    core = scripted_core([KEEP, DELETE, ADD, DELETE, KEEP])
    held = []
    for key in "aaaab":
        request(core, key)
        held.append("a" in core.contents)
    assert held == [False, False, True, True, False]


def test_q_loss_of_a_worked_example():
    agent = QAgent(IceOptions(discount=0.5), np.random.default_rng(0))
    agent.network = lambda state: state @ torch.tensor([[1.0, 2, 3], [4, 5, 6]])
    agent.target = lambda state: state @ torch.tensor([[1.0, 3, 2], [0, 0, 0]])
    assert agent.loss(**TRANSITIONS).item() == pytest.approx(((0.5 + 3 - 1) ** 2 + (-1 + 0 - 6) ** 2) / 2)


def test_the_target_network_follows_by_its_rate():
    agent = QAgent(IceOptions(learning_rate=0.1, target_rate=0.25), np.random.default_rng(0))
    before = weights_of(agent.target)
    agent.replay.add(**{name: column.numpy() for name, column in TRANSITIONS.items()})
    agent.step()
    leader = weights_of(agent.network)
    assert not np.array_equal(leader["4.bias"], before["4.bias"])
    for name, array in weights_of(agent.target).items():
        assert array == pytest.approx(0.75 * before[name] + 0.25 * leader[name], abs=1e-6)


def test_actor_critic_loss_of_a_worked_example():
    agent = ActorCritic(AgentOptions(discount=0.5))
    agent.critic = lambda state: state @ torch.tensor([[1.0], [2.0]])  # TD errors: 0.5 and -3
    agent.actor = lambda state: torch.tensor([[0.5, 0.25, 0.25]] * 2).log()
    expected = (0.5**2 + 3**2) / 2 - (0.5 * math.log(0.5) - 3 * math.log(0.25)) / 2
    assert agent.loss(**TRANSITIONS).item() == pytest.approx(expected)


@pytest.mark.parametrize(("name", "nodes"), [("ice", 1), ("dccc", 2), ("dqn", 1), ("ac", 1)])
def test_it_learns_to_keep_what_comes_back_and_beats_its_untrained_self(name, nodes):
    random = np.random.default_rng(3)
    workload = workload_of(random.integers(30, size=2500), np.arange(2500) % nodes)
    policy = {"name": name, "learning_rate": 0.003, "train_every": 10, "report_steps": 2}

    def hits(seed, requests, **entry):
        run = make_run({**policy, **entry}, nodes=nodes, cache=30, seed=seed)
        return hit_ratio(simulate(run, workload.first(requests)), last=400)

    # An untrained network adds everything or nothing by the luck of its seed.
    trained = [hits(seed, 2500) for seed in (1, 2, 3)]
    untrained = [hits(seed, 600, frozen=True) for seed in (1, 2, 3)]
    assert min(trained) > 0.9
    assert np.mean(trained) > np.mean(untrained) + 0.2


@pytest.mark.parametrize("name", ["ice", "dccc", "dqn", "ac"])
def test_defaults_give_an_early_update(name):
    log = simulate(make_run(name, workload={"zipf": {"requests": 1500}}))
    assert all(node.metrics.updates > 0 for node in log.nodes.values())


def test_time_and_energy_reduction_of_a_worked_example():
    links = {"peer": {"rate": "40Mbit", "cost": 1}, "origin": {"rate": "10Mbit", "cost": 5}}
    run = make_run("lru", nodes=2, inventory={"links": links})
    # 10 bytes from the origin, then from a peer; 30 bytes from the origin, then from the node itself.
    measured = Measured(run, simulate(run, workload_of([0, 0, 1, 1], [0, 1, 0, 0], [10, 30])))
    assert time_reduction(measured) == pytest.approx(1 - (10 + 10 / 4 + 30) / 80)
    assert energy_reduction(measured) == pytest.approx(1 - (50 + 10 + 150) / 400)


def test_hit_efficiency_counts_the_five_largest_and_time_needs_a_rate():
    run = make_run("lru", nodes=1)
    measured = Measured(run, simulate(run, workload_of([*range(7), 0, 1, 1, 6], sizes=range(1, 8))))
    assert hit_efficiency(measured) == 0.25
    assert time_reduction(measured) is None
