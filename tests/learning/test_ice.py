import copy
import math

import numpy as np
import pytest
import torch

from agent_node.policies.ice import ADD, DELETE, KEEP, AgentOptions, IceOptions, reward
from agent_node.policies.ice_parts.victim_credit import VictimCredit
from harness.simulation import make_run, simulate, workload_of
from orchestrator.results.analysis.measured import Measured
from orchestrator.results.analysis.paper_metrics.ice import energy_reduction, hit_efficiency, time_reduction
from orchestrator.training.ac import ActorCritic
from orchestrator.training.ice import QAgent
from orchestrator.training.learner import weights_of
from orchestrator.training.parts.adam import Adam
from orchestrator.training.trainer import Trainer
from tests.support.learning import hit_ratio, new_core, request

TRANSITIONS = (  # state, action, reward and next state
    np.array([[1, 0], [0, 1]], np.float32),
    np.array([ADD, KEEP]),
    np.array([0.5, -1], np.float32),
    np.array([[2, 0], [0, 0]], np.float32),
)


def assert_same_weights(module, expected):
    for name, array in weights_of(module).items():
        assert array == pytest.approx(weights_of(expected)[name], abs=1e-4)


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


def test_an_object_starts_with_the_popularity_of_its_type_which_then_cools():
    types = {"*.mp4": 4, ">2": 2, "news/*": 1}
    core = scripted_core([KEEP] * 6, credit="next-request", cooling=math.log(2), initial_popularity=types)
    for key, size in ("a.mp4#1", 3), ("a.mp4#1", 3), ("news/b", 3), ("news/c", 2), ("d", 2), ("e", 1):
        request(core, key, size)
    assert np.expm1(core.outbox[0][2]["state"][:, 0]) == pytest.approx([5, 5 / 2 + 1, 3, 2, 1])


@pytest.mark.parametrize("types", [{"*.mp4": -1}, {">1GB": 1}])
def test_a_wrong_initial_popularity_is_refused(types):
    with pytest.raises(ValueError, match="initial_popularity"):
        make_run({"name": "ice", "initial_popularity": types})


def test_an_addition_pays_for_its_room_at_the_price_that_victims_set():
    credit = VictimCredit(horizon=10)
    credit.decided(1, "new", [], ADD)
    credit.moved("victim", -4)
    credit.moved("new", 2)
    credit.decided(2, "held", [], DELETE)
    credit.moved("held", -6)
    credit.decided(3, "refused", [], KEEP)
    for key in "new", "victim", "victim", "victim", "held", "refused":
        credit.requested(key, 1)
    assert not list(credit.settle(10))
    price = 3 / 2  # what the victim would have earned, for each byte added
    assert [gain for _, _, gain in credit.settle(13)] == pytest.approx([1 - 2 * price, 6 * price - 1, 0])


def test_charged_for_its_victims_it_learns_to_refuse_a_large_object_that_pushes_out_small_ones():
    objects = np.random.default_rng(3).integers(24, size=4000)
    workload = workload_of(objects, sizes=[1] * 20 + [20] * 4)
    policy = {"name": "ice", "learning_rate": 0.003, "train_every": 10, "batch": 32, "discount": 0}

    def hits(**options):
        return hit_ratio(simulate(make_run({**policy, **options}, nodes=1, cache=20), workload), last=1000)

    assert hits(credit="victims", horizon=50, size_weight=0) > 0.7 > 0.4 > hits(credit="same-object")


@pytest.mark.parametrize("name", ["ice", "ac"])
def test_a_node_computes_in_numpy_what_the_trainers_network_does(name):
    spec = make_run(name, nodes=1).spec()
    trainer, states = Trainer(spec), TRANSITIONS[0]
    core = new_core(spec, trainer, 0)
    expected = trainer.learner.networks(0)["agent"].module(torch.from_numpy(states)).detach().numpy()
    assert core.provider == "numpy"
    assert core.models["agent"](states)[0] == pytest.approx(expected, abs=1e-6)


def test_q_learning_takes_the_steps_that_autograd_would():
    options = IceOptions(learning_rate=0.01, target_rate=0.25)
    agent = QAgent(options, np.random.default_rng(0))
    network, target = copy.deepcopy(agent.network.module), copy.deepcopy(agent.target.module)
    optimiser = Adam(network.parameters(), options.learning_rate)
    state, action, gain, next_state = map(torch.from_numpy, TRANSITIONS)
    for _ in range(5):
        wanted = gain + options.discount * target(next_state).amax(1).detach()
        loss = (network(state)[[0, 1], action] - wanted).square().mean()
        optimiser.descend(loss)
        for follower, leader in zip(target.parameters(), network.parameters(), strict=True):
            follower.detach().lerp_(leader.detach(), options.target_rate)
        assert agent.step(*TRANSITIONS) == pytest.approx(loss.item(), rel=1e-4)
    assert_same_weights(agent.network.module, network)
    assert_same_weights(agent.target.module, target)


def test_the_actor_critic_takes_the_steps_that_autograd_would():
    options = AgentOptions(learning_rate=0.01)
    agent = ActorCritic(options)
    actor, critic = copy.deepcopy(agent.actor.module), copy.deepcopy(agent.critic.module)
    optimiser = Adam([*actor.parameters(), *critic.parameters()], options.learning_rate)
    state, action, gain, next_state = map(torch.from_numpy, TRANSITIONS)
    for _ in range(5):
        td_errors = gain + options.discount * critic(next_state)[:, 0].detach() - critic(state)[:, 0]
        log_chances = actor(state).log_softmax(1)[[0, 1], action]
        optimiser.descend((td_errors.square() - log_chances * td_errors.detach()).mean())
        agent.step(*TRANSITIONS)
    assert_same_weights(agent.actor.module, actor)
    assert_same_weights(agent.critic.module, critic)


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
