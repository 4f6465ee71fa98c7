from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

from agent_node import wire
from agent_node.cluster import ORIGIN
from agent_node.policies import maac
from agent_node.policies.maac import MaacOptions
from agent_node.policies.maac_c import MaacCOptions
from agent_node.policies.maac_parts.actor_gradient import Adam, actor_gradient
from agent_node.policies.maac_parts.features import EVICTION_KEYS, MaacFeatures
from harness.simulation import make_run, simulate, workload_of
from orchestrator.training.learner import weights_of
from orchestrator.training.maac import Critic, Reward
from orchestrator.training.parts.networks import mlp
from orchestrator.training.parts.policy_gradient import actor_loss
from orchestrator.training.trainer import Trainer
from tests.support.learning import hit_ratio, new_core, request

QUICK = {"epoch": 2, "batch": 2}


def trainer_and_cores(name="maac", nodes=2, **options):
    spec = make_run({"name": name, **QUICK, **options}, nodes=nodes, cache=3).spec()
    trainer = Trainer(spec)
    return spec, trainer, [new_core(spec, trainer, node) for node in range(nodes)]


def next_report(core):
    while not core.outbox:
        request(core, str(core.random.randrange(6)))
    return wire.decode(wire.encode(core.outbox.pop()[2]))


def features_after(requests, residents, sizes):
    features = MaacFeatures()
    for key in requests:
        features.count(key, sizes[key])
    for key in residents:
        features.insert(key, sizes[key])
    return features


@pytest.mark.parametrize(
    ("key", "victim"),
    [
        ("size", "big"),
        ("count", "rare"),
        ("interval", "old"),
        ("last-10", "old"),
        ("last-50", "old"),
        ("last-100", "rare"),
    ],
)
def test_each_key_evicts_by_its_own_feature(key, victim):
    sizes = {"big": 5, "rare": 1, "old": 1, "new": 1}
    requests = ["old"] * 20 + ["big"] * 50 + ["rare", "big"] + ["new"] * 3
    features = features_after(requests, ["big", "rare", "old"], sizes)
    assert features.victims(key, "new", 1, shortfall=1) == [victim]


def test_a_newcomer_that_ranks_below_a_needed_victim_is_refused():
    features = features_after("aaabcc", "ab", {"a": 1, "b": 1, "c": 2})
    assert features.victims("count", "c", 2, shortfall=1) == ["b"]
    assert features.victims("count", "c", 2, shortfall=2) is None


def test_victims_are_those_of_a_plain_sort_as_the_key_keeps_changing():
    random, features = np.random.default_rng(3), MaacFeatures()
    sizes, held, past, last = random.integers(1, 6, 60).tolist(), set(), [], {}

    def rank(eviction_key, number):
        if eviction_key == "size":
            return -sizes[number], last[number]
        window = {"count": len(past), "interval": 1}.get(eviction_key) or int(eviction_key[5:])
        return past[-window:].count(number), last[number]

    for number in (random.zipf(1.2, 1500) % 60).tolist():
        past.append(number)
        last[number] = len(past)
        features.count(str(number), sizes[number])
        if number in held:
            continue
        if (shortfall := sum(sizes[each] for each in held | {number}) - 40) > 0:
            eviction_key = random.choice(EVICTION_KEYS)
            order = sorted(held | {number}, key=partial(rank, eviction_key))
            victims = order[: np.searchsorted(np.cumsum([sizes[each] for each in order]), shortfall) + 1]
            expected = None if number in victims else list(map(str, victims))
            assert features.victims(eviction_key, str(number), sizes[number], shortfall) == expected
            if expected is None:
                continue
            held -= set(victims)
            for key in expected:
                features.remove(key)
        held.add(number)
        features.insert(str(number), sizes[number])


def test_the_state_of_a_worked_example():
    features = features_after("abaa", "ba", {"a": 2, "b": 2})
    state = np.expm1(4 * features.state("c", 2, slots=3).astype(float)).reshape(4, 7)
    size = 2 * 5 / 11
    expected = [[1, size, 0, 4, 0, 0, 0], [1, size, 3, 0, 3, 3, 3], [1, size, 1, 2, 1, 1, 1], [0] * 7]
    assert state == pytest.approx(np.array(expected), abs=0.01)


def test_many_residents_are_summarised_in_the_same_slots():
    keys = [str(number) for number in range(5000)]
    features = features_after(keys, keys, dict.fromkeys(keys, 1))
    state = np.expm1(4 * features.state("new", 1, slots=4).astype(float)).reshape(5, 7)
    assert state[1:, 0] == pytest.approx([1250] * 4, rel=0.01)


def test_reward_is_equation_12_scaled_and_centred():
    reward = Reward(MaacOptions(local_weight=1, peer_weight=0.5))
    served = np.array([[6, 4, 0], [0, 4, 6]], np.float32)  # gains of 8 and 2, in epochs of 10 bytes
    assert reward(served) == pytest.approx([0.3, -0.3])
    assert reward.usual == pytest.approx(0.5)


def worked_critic(**options):
    """Q is the state for the first action, and three times it for the second."""
    critic = Critic(1, 2, MaacOptions(discount=0.5, hidden=1, **options), np.random.default_rng(0))
    for name, array in critic.weights.items():
        array[:] = name.endswith("weight")
    critic.weights["4.weight"][1] = 3
    return critic


WORKED = (
    np.array([[1], [2], [4]], np.float32),
    np.array([[0.5, 0.5], [1, 0], [0, 1]], np.float32),  # so the states are worth 2, 2 and 12
    np.array([1, 0]),
    np.array([1, -1], np.float32),
)


@pytest.mark.parametrize(("baseline", "first"), [("expected", 2), ("taken", 3)])
def test_td_errors_of_a_worked_example(baseline, first):
    assert worked_critic(baseline=baseline).td_errors(*WORKED) == pytest.approx([1 + 1 - first, -1 + 6 - 2])


def test_the_critic_descends_its_loss_in_the_network_that_checkpoints_hold():
    critic = worked_critic(critic_steps=200, critic_rate=0.01)
    losses = critic.train(*(column[1:] for column in WORKED))
    assert len(losses) == 200
    assert losses[0] == pytest.approx((-1 + 6 - 2) ** 2)
    assert losses[-1] < 0.01
    q_values = critic.network(torch.from_numpy(WORKED[0])).detach().numpy()
    assert q_values[1, 0] == pytest.approx(-1 + 0.5 * q_values[2, 1], abs=0.1)


def test_a_critic_that_takes_no_steps_leaves_the_reward_as_td_error():
    critic = Critic(1, 2, MaacOptions(critic_steps=0), np.random.default_rng(0))
    assert critic.train(*WORKED) == []
    assert critic.td_errors(*WORKED).tolist() == WORKED[-1].tolist()


@pytest.mark.parametrize(("critic_actions", "is_seen"), [("own", False), ("all", True)])
def test_whether_a_critic_sees_another_nodes_action(critic_actions, is_seen):
    def td_errors(others_action):
        _, trainer, cores = trainer_and_cores(critic_actions=critic_actions)
        trainer.learner.critics[0].weights["4.weight"][:] = 1
        trainer.train(0, next_report(cores[0]))
        report = next_report(cores[1]) | {"actions": np.full(2, others_action, np.int8)}
        return dict(trainer.train(1, report))[0]["td_errors"].tolist()

    assert (td_errors(0) != td_errors(1)) == is_seen


def test_the_central_critic_refuses_to_see_actions():
    with pytest.raises(ValueError, match="critic_actions is for maac"):
        MaacCOptions(critic_actions="all")


@pytest.mark.parametrize(("reward", "amount"), [("bytes", 3), ("hits", 1)])
@pytest.mark.parametrize(("is_at_neighbour", "weight"), [(False, 1 + 0.8), (True, 1 - 0.8)])
def test_credit_is_the_worth_of_what_was_stored_less_what_was_evicted(
    reward, amount, is_at_neighbour, weight
):
    options = {"epoch": 5, "batch": 1, "eviction_keys": ["interval"], "credit": "object", "reward": reward}
    _, _, (core, _) = trainer_and_cores(**options)
    if is_at_neighbour:
        core.directory.add("a", 1)
    for key in "aaabac":  # "a" is stored with no repeat, evicted with two, and stored with three
        request(core, key, size=3)
    assert core.outbox[0][2]["credit"] == pytest.approx([weight * amount * (3 - 2) / 100 * 5])


def test_nodes_take_fixed_keys_in_turn_and_report_nothing():
    _, _, cores = trainer_and_cores(nodes=3, fixed_keys=["count", "size"])
    for core in cores:
        for key in "abcdefghij":
            request(core, key)
    assert [(core.policy.eviction_key, core.outbox) for core in cores] == [
        (key, []) for key in ("count", "size", "count")
    ]


@pytest.mark.parametrize("entropy", [0, 0.3])
def test_the_numpy_backward_pass_and_adam_match_torch(entropy):
    torch.manual_seed(0)
    actor = mlp(5, [8, 7], 6)
    optimiser, adam = torch.optim.Adam(actor.parameters(), 0.01), Adam(0.01)
    weights = weights_of(actor)
    for _ in range(3):
        batch = torch.randn(9, 5), torch.randint(6, (9,)), torch.randn(9)
        gradient = actor_gradient(weights, *(column.numpy() for column in batch), entropy)
        weights = adam.step(weights, gradient)
        optimiser.zero_grad()
        actor_loss(actor(batch[0]), *batch[1:], entropy).backward()
        optimiser.step()
        for name, parameter in actor.named_parameters():
            assert gradient[name] == pytest.approx(parameter.grad.numpy(), abs=1e-6)
            assert weights[name] == pytest.approx(parameter.detach().numpy(), abs=1e-5)


@pytest.mark.parametrize(("name", "shared"), [("maac", False), ("maac-c", True)])
def test_only_the_central_critic_gives_all_nodes_one_td_error(name, shared):
    _, trainer, cores = trainer_and_cores(name, epoch=20)
    assert trainer.train(0, next_report(cores[0])) == []
    answers = dict(trainer.train(1, next_report(cores[1])))
    assert np.array_equal(answers[0]["td_errors"], answers[1]["td_errors"]) == shared
    assert len(trainer.learner.critics) == (1 if shared else 2)


@pytest.mark.parametrize("name", ["maac", "maac-c"])
def test_a_dead_node_does_not_stop_the_others_learning(name):
    _, trainer, cores = trainer_and_cores(name)
    answered = [node for _ in range(4) for node, _ in trainer.train(0, next_report(cores[0]))]
    assert answered == [0, 0, 0]


def test_late_td_errors_apply_once_and_out_of_date_ones_never():
    spec, trainer, (core,) = trainer_and_cores(nodes=1)
    answers = [trainer.train(0, next_report(core))[0][1] for _ in range(maac.AWAITED_REPORTS + 1)]
    restarted = new_core(spec, trainer, 0)
    for key in "vwxyz":
        request(restarted, key)
    for receiver, answer, steps in (core, 0, 0), (core, 1, 1), (core, 1, 1), (restarted, 0, 0):
        receiver.apply_feedback(answers[answer])
        assert receiver.models["actor"].version == steps


def test_a_node_without_answers_keeps_serving_and_sends_its_actor_now_and_then():
    _, _, (core,) = trainer_and_cores(nodes=1)
    reports = [next_report(core) for _ in range(3 * maac.UPLOAD_EVERY)]
    assert sum("actor" in report for report in reports) == 3
    assert len(core.policy._awaited) == maac.AWAITED_REPORTS


def test_a_neighbours_bytes_and_the_origins_are_reported_apart():
    _, _, (core, _) = trainer_and_cores(epoch=3, batch=1)
    for key, size, source in ("a", 1, ORIGIN), ("a", 1, ORIGIN), ("b", 2, 1), ("c", 1, ORIGIN):
        request(core, key, size, source)
    assert core.outbox[0][2]["served"].tolist() == [[1, 2, 1]]


def favourites_among_strangers(requests, nodes):
    """Each node has 20 favourites, too seldom asked for to show in a window; the rest never returns."""
    random = np.random.default_rng(5)
    homes = np.arange(requests) % nodes
    favourites = homes * 20 + random.integers(20, size=requests)
    objects = np.where(random.random(requests) < 0.25, favourites, 20 * nodes + np.arange(requests))
    return workload_of(objects, homes)


@pytest.mark.parametrize("feedback", ["td-error", "weights"])
@pytest.mark.parametrize("name", ["maac", "maac-c"])
def test_the_actor_comes_to_pick_the_best_key_and_beats_its_untrained_self(name, feedback):
    workload = favourites_among_strangers(36_000, nodes=2)
    policy = {"name": name, "feedback": feedback, "epoch": 40, "batch": 4, "slots": 4}
    run = make_run(policy, nodes=2, cache=20)
    trained = simulate(run, workload)
    untrained = simulate(make_run({**policy, "frozen": True}, nodes=2, cache=20), workload.first(6000))
    assert hit_ratio(trained, last=4000) > 1.5 * hit_ratio(untrained, last=4000)
    assert all(node.metrics.updates > 100 for node in trained.nodes.values())

    # The checkpoint holds the trained actors, wherever they were trained.
    restored, frozen = Trainer(run.spec(), trained.checkpoint), replace(run.spec(), learning=False)
    for node in range(2):
        core, picked = new_core(frozen, restored, node), []
        for key in workload.keys(workload.objects[node:6000:2]):
            request(core, key)
            picked.append(core.policy.eviction_key)
        assert picked.count("count") > 0.8 * len(picked)


def test_both_feedback_modes_train_the_same_actor():
    workload = favourites_among_strangers(2000, nodes=2)
    at_node, at_trainer = (
        simulate(make_run({"name": "maac", "feedback": feedback}, nodes=2, cache=20), workload).checkpoint
        for feedback in ("td-error", "weights")
    )
    assert at_node.arrays["0.actor/4.bias"].any()
    for name, array in at_node.arrays.items():
        assert array == pytest.approx(at_trainer.arrays[name], abs=0.002)  # a tenth of a step


@pytest.mark.parametrize("route", ["isolated", "neighbours", "exclusive", "hash"])
def test_defaults_give_an_early_update_on_every_route(route):
    log = simulate(make_run("maac", route=route, workload={"zipf": {"requests": 1500}}))
    assert all(node.metrics.updates > 0 for node in log.nodes.values())


@pytest.mark.parametrize(
    "options",
    [
        {"epoch": 0},
        {"discount": 1},
        {"critic_steps": -1},
        {"eviction_keys": []},
        {"eviction_keys": ["size"] * 2},
        {"entropy": float("nan")},
    ],
)
def test_senseless_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MaacOptions(**options)
