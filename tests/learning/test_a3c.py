import math
from pathlib import Path

import numpy as np
import pytest
import torch

from agent_node.cluster import LOCAL
from agent_node.policies import a3c
from agent_node.policies.a3c import REFUSE
from harness.simulation import make_run, simulate, workload_of
from orchestrator.training.a3c import SlotNetwork
from orchestrator.training.trainer import Trainer
from tests.support.learning import hit_ratio, new_core, request


@pytest.fixture
def scripted_core(monkeypatch):
    def build(actions, cache=2, **options):
        script = iter(actions)
        monkeypatch.setattr(a3c, "draw", lambda logits, random: next(script))
        spec = make_run({"name": "a3c", "slots": 3, **options}, nodes=1, cache=cache).spec()
        return new_core(spec, Trainer(spec), 0)

    return build


def test_states_actions_and_rewards_of_a_worked_example(scripted_core):
    core = scripted_core([REFUSE, 1, REFUSE], group=2, batch=2)
    for key in "aab" + "c" + "ab" + "c" + "c" + "d":
        request(core, key)
    report = core.outbox[0][2]
    assert set(core.contents) == {"a", "c"}  # slot 1 was b, the less requested
    assert report["actions"].tolist() == [REFUSE, 1]
    assert report["rewards"].tolist() == [2, 1]
    assert report["filled"].tolist() == [2, 2]
    # At the second decision the groups are, newest first: cb, ac, ba, a.
    expected = [[0, 1, 1, 0, 0, 0, 0], [0.5, 1, 0, 1, 0, 0, 0], [1, 0, 1, 1, 1, 0, 0], [0] * 7]
    assert np.expm1(report["states"][1].astype(float)) == pytest.approx(np.array(expected), abs=0.01)


def test_counts_leave_after_six_groups(scripted_core):
    core = scripted_core([], group=2)
    for key in "a" + "b" * 12:
        request(core, key)
    core.policy.recent.offer("c")
    state = core.policy.state(core.policy.rows())
    assert np.expm1(state[1:3]) == pytest.approx(np.array([[6, 0, 0, 0, 0, 0, 0], [0, 2, 2, 2, 2, 2, 2]]))


def test_counts_and_the_order_of_slots_are_those_of_the_last_requests(scripted_core):
    random = np.random.default_rng(0)
    core = scripted_core(random.integers(4, size=300).tolist(), cache=3, group=3)
    keys = list(map(str, random.integers(8, size=300)))
    for key in keys[:20]:
        request(core, key)
    for now, key in enumerate(keys[20:], 21):
        request(core, key)
        core.policy.recent.offer(key)
        past = keys[:now][::-1]
        held = sorted(core.contents, key=lambda each: (past[:18].count(each), -past.index(each)))
        expected = [
            [past.index(each) / 3, *(past[start : start + 3].count(each) for start in range(0, 18, 3))]
            for each in [key, *held]
        ]
        assert np.allclose(np.expm1(core.policy.state(core.policy.rows())), expected, atol=1e-4)


def test_each_action_is_charged_the_later_requests_for_what_it_drops(scripted_core):
    core = scripted_core([REFUSE] * 9, credit="each-object", horizon=3, batch=2)
    for key in "aab" + "c" + "bb" + "c" + "ac":
        request(core, key)
    assert not core.outbox  # the second decision's horizon has one request to go
    request(core, "a")
    report = core.outbox[0][2]
    # The actions drop c, b and a at the first decision, and c, a and b at the second.
    assert report["rewards"].tolist() == [[-1, -2, 0, 0], [-1, -2, 0, 0]]
    assert report["filled"].tolist() == [2, 2]


def test_charges_are_in_mean_request_sizes(scripted_core):
    core = scripted_core([REFUSE] * 2, cache=4, credit="each-object", horizon=2, batch=1)
    for key, size in [("a", 1), ("b", 3), ("c", 2), ("b", 3), ("a", 1)]:
        request(core, key, size)
    assert core.outbox[0][2]["rewards"].tolist() == [[0, -0.5, -1.5, 0]]


def test_the_loss_of_each_object_averages_over_the_possible_actions():
    policy = {"name": "a3c", "slots": 3, "credit": "each-object", "entropy": 0.1, "replacement_cost": 1}
    learner = Trainer(make_run(policy).spec()).learner
    rewards = torch.tensor([[-4.0, 0, -3, 0]])
    loss, reward = learner.each_object_loss(torch.zeros(1, 4, 7), torch.tensor([2]), rewards)
    assert reward == pytest.approx((-4 - 1 - 4) / 3)
    assert loss.item() == pytest.approx(3 - 0.1 * math.log(3))


def test_the_trainer_convolves_as_the_nodes_do():
    network, states = SlotNetwork(4, 4), torch.rand(5, 4, 7)
    torch.nn.init.normal_(network.head[-1].weight)
    assert torch.allclose(network.train()(states), network.eval()(states), atol=1e-5)


def test_the_least_recent_follow_a_slot_that_is_too_small(scripted_core):
    core = scripted_core([3], cache=3)
    for key in "abcc":
        request(core, key)
    request(core, "d", size=2)
    assert set(core.contents) == {"b", "d"}


def test_a_fuller_cache_offers_a_sample_of_its_objects(scripted_core):
    core = scripted_core([], cache=10)
    for key in "0123456789":
        request(core, key)
    samples = [core.policy.rows().tolist()[1:] for _ in range(50)]
    assert {len(set(sample)) for sample in samples} == {3}
    assert set().union(*samples) == set(range(1, 11))


@pytest.mark.parametrize(("lookahead", "advantages"), [(0, [1, -2]), (0.5, [0.5, -2])])
def test_losses_of_a_worked_example(lookahead, advantages):
    policy = {"name": "a3c", "slots": 3, "discount": 0.5, "lookahead": lookahead, "entropy": 0.1}
    learner = Trainer(make_run(policy).spec()).learner
    learner.critic = lambda states: torch.tensor([[1.0], [2.0], [0.0]])
    filled, actions, rewards = torch.tensor([1, 3]), torch.tensor([1, 0]), torch.tensor([1.0, 0.0])
    for_actor, for_critic = learner.losses(torch.zeros(3, 4, 7), filled, actions, rewards)
    # The untrained actor picks evenly among 2 actions, then among 4.
    first, second = advantages
    assert for_actor.item() == pytest.approx(((first - 0.1) * math.log(2) + (second - 0.1) * math.log(4)) / 2)
    assert for_critic.item() == pytest.approx((first**2 + second**2) / 2)


def test_workers_share_one_network_and_none_waits_for_another():
    spec = make_run({"name": "a3c", "slots": 3, "batch": 4}, cache=2).spec()
    trainer = Trainer(spec)
    core = new_core(spec, trainer, 1)
    while not core.outbox:
        request(core, str(core.random.randrange(4)))
    ((receiver, answer),) = trainer.train(1, core.outbox[0][2])
    bias = answer["weights"]["actor"]["head.2.bias"]
    assert receiver == 1
    assert bias.any()
    assert np.array_equal(trainer.models(2)["actor"]["weights"]["head.2.bias"], bias)


@pytest.mark.parametrize("training", [{}, {"pretrain": 1, "frozen": True}], ids=["online", "offline"])
def test_it_learns_to_keep_favourites_and_beats_its_untrained_self(training):
    random = np.random.default_rng(4)
    objects = np.where(random.random(8000) < 0.5, random.integers(4, size=8000), 4 + np.arange(8000))
    workload = workload_of(objects, np.arange(8000) % 2)
    policy = {"name": "a3c", "slots": 5, "batch": 64, "lookahead": 0.9, "actor_rate": 0.003}
    setting = {"nodes": 2, "cache": 5, "route": "isolated", "warmup": 7000}
    trained = simulate(make_run({**policy, **training}, **setting), workload)
    untrained = simulate(make_run({**policy, "frozen": True}, **setting), workload.first(1000))
    assert hit_ratio(trained, last=1000) > 1.25 * hit_ratio(untrained, last=900)


def test_with_credit_for_each_object_it_soon_keeps_the_favourites():
    random = np.random.default_rng(4)
    objects = np.where(random.random(2500) < 0.5, random.integers(4, size=2500), 4 + np.arange(2500))
    policy = {"name": "a3c", "slots": 5, "batch": 32, "credit": "each-object", "horizon": 50}
    log = simulate(make_run(policy, nodes=1, cache=5), workload_of(objects))
    assert hit_ratio(log, last=1000) > 0.95 * (objects[-1000:] < 4).mean()


def test_defaults_give_an_early_update():
    log = simulate(make_run("a3c", workload={"zipf": {"requests": 1500}}))
    assert all(node.metrics.updates > 0 for node in log.nodes.values())


def test_the_playbooks_control_admits_by_counts_in_its_window():
    control = Path(__file__).parents[2] / "playbooks/papers/window_lfu.py"
    run = make_run({"file": str(control), "window": 4}, nodes=1, cache=1)
    # Object 1 gets in at its third request, when object 0 has one left in the window.
    log = simulate(run, workload_of([0, 0, 0, 1, 1, 1, 1]))
    assert (log.outcome == LOCAL).tolist() == [False, True, True, False, False, False, True]


@pytest.mark.parametrize(
    ("options", "hits"),
    [({"always": True}, [1, 4, 5, 6, 7]), ({}, [1, 5, 6, 7]), ({"threshold": 3}, [1, 6, 7])],
)
def test_the_playbooks_control_replaces_the_least_requested_above_its_threshold(options, hits):
    control = Path(__file__).parents[2] / "playbooks/papers/window_lfu.py"
    run = make_run({"file": str(control), **options}, nodes=1, cache=2)
    log = simulate(run, workload_of([0, 0, 1, 2, 2, 2, 2, 0]))
    assert np.flatnonzero(log.outcome == LOCAL).tolist() == hits
