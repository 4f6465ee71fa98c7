import copy
import math

import numpy as np
import pytest
import torch

from agent_node.core import REPORT, SUMMARY
from agent_node.policies.parts.holding_game import HoldingGame, bit_rows, sets_of, wishes_of
from agent_node.policies.parts.popularity import Popularity
from harness.simulation import cost_per_byte, make_run, simulate, workload_of
from orchestrator.training.deepdmre import advantages, state_of
from orchestrator.training.parts.adam import Adam
from orchestrator.training.trainer import Trainer
from tests.support.learning import new_core, request

LEARNERS = ["dmre", "deepdmre", "qlearning"]
PAPER_LINKS = {"links": {"origin": {"cost": 8}}}


def spec_of(name="dmre", nodes=2, cache=2, **options):
    return make_run({"name": name, **options}, nodes=nodes, cache=cache, inventory=PAPER_LINKS).spec()


def transition(**columns):
    return {name: np.array([row], np.float32) for name, row in columns.items()}


def test_reward_is_the_exponential_of_the_expected_overhead():
    cluster, worths = spec_of(nodes=3).cluster, np.array([[1.0, 1.0, -1.0]])
    own = HoldingGame(cluster, system=False)
    assert own.rewards(worths, [0b000])[0] == pytest.approx(np.exp([-16 / 4, -16 / 4, -4 / 4]))
    assert own.rewards(worths, [0b001])[0] == pytest.approx(np.exp([-1 / 4, -2 / 4, -0.5 / 4]))
    system = HoldingGame(cluster, system=True)
    assert system.rewards(worths, [0b001])[0] == pytest.approx([math.exp(-3.5 / 3 / 4)] * 3)
    assert (own.saving(0, 0b001), own.saving(0, 0b011), system.saving(0, 0b001)) == (8, 1, 8 + 7 + 7)


def test_best_responses_end_where_no_node_would_deviate():
    game = HoldingGame(spec_of(nodes=3).cluster, system=False)
    gains = np.array([[[1, -1]] * 3, [[2, 1], [1, -1], [2, 1]], [[1, -1], [-1, 1], [0, 0]]])
    only_if_alone, two_always, contrary = wishes_of(gains)
    assert game.equilibrium(only_if_alone, able=0b011, first=0) == 0b010
    assert game.equilibrium(only_if_alone, able=0b011, first=1) == 0b001
    assert game.equilibrium(two_always, able=0b011, first=0) == 0b001
    assert game.equilibrium(contrary, able=0b011, first=0) in range(4)  # it has none


@pytest.mark.parametrize("nodes", [3, 70])
def test_sets_of_nodes_and_rows_of_bits_are_each_others_inverse(nodes):
    sets = [0, 0b11, 1 << nodes - 1]
    rows = bit_rows(sets, nodes)
    assert [np.flatnonzero(row).tolist() for row in rows] == [[], [0, 1], [nodes - 1]]
    assert sets_of(rows > 0) == sets


def test_a_node_reports_what_was_held_and_what_that_earned():
    spec = spec_of(slot=2)
    core = new_core(spec, Trainer(spec), 0)
    core.directory.add("a", 1)
    for key in "aaaa":
        request(core, key, source=1)
    (report,) = [content for _, kind, content in core.outbox if kind == REPORT]
    assert report["actions"].tolist() == report["next_able"].tolist() == [[1, 1]]
    assert report["rewards"] == pytest.approx(np.full((1, 2), math.exp(-1 / 4)))
    assert [content for _, kind, content in core.outbox if kind == SUMMARY] == [
        {"requested": ["a", "a"], "price": pytest.approx(1)}
    ] * 2


def test_dmre_update_is_eq_14():
    trainer = Trainer(spec_of(knots=2, rate=0.5, discount=0.5))
    theta = trainer.learner.q.theta
    theta[:] = torch.tensor([[1.0, 3.0], [2.0, 2.0]])[:, :, None]  # hold only what the other does not
    step = transition(
        worths=[-8, -2.5], actions=[1, 0], rewards=[0.8, 0.6], next_worths=[3, 3], next_able=[1, 1]
    )
    trainer.train(0, step)
    # At the next equilibrium node 0 lets go: Nash Q is 3 for it, and 2 for node 1.
    assert theta[0, 1, 0].tolist() == pytest.approx([2 + 0.5 * (0.8 + 1.5 - 2), 2])
    assert theta[1, 0, 1].tolist() == pytest.approx([3 + 0.5 * (0.6 + 1 - 3) * 0.5] * 2)


@pytest.mark.parametrize(("able", "best"), [(1, 2.0), (0, 0.0)])
def test_qlearning_update_looks_only_at_its_own_node(able, best):
    trainer = Trainer(spec_of("qlearning", levels=2, discount=0.5))
    step = transition(
        worths=[3, -8], actions=[1, 0], rewards=[0, 0.6], next_worths=[3, 3], next_able=[1, able]
    )
    trainer.train(1, step)
    assert trainer.learner.tables[1].values.numpy() == pytest.approx(
        np.array([[0.6 + 0.5 * best, 2], [0, 2]])
    )


def terms_of(actors, state):
    """μ, P11, P12, P22 and Ψ, each [node, object]."""
    w1, b1, w2, b2, w3, b3 = actors.parameters()
    mu, own, *rest = (((state @ w1 + b1).relu() @ w2 + b2).relu() @ w3 + b3).unbind(2)
    return mu.sigmoid(), torch.nn.functional.softplus(own), *rest


def test_advantage_is_eq_16_and_zero_at_the_equilibrium():
    mu, own = np.array([0.75, 0.25]), np.array([2.0, 4.0])
    raw = [np.log(mu / (1 - mu)), np.log(np.expm1(own)), [0.5, 0.5], [0.25, 1.0], [3.0, 1.0]]
    outputs, both = np.array(raw).T[:, None], np.ones((2, 1))
    assert advantages(outputs, both, np.array([[1.0], [0.0]]))[0].tolist() == [[0], [0]]
    assert advantages(outputs, both, np.array([[0.0], [1.0]]))[0][:, 0] == pytest.approx(
        [3 - 2 * 0.5 + 0.5 - 0.25, -1 - 4 * 0.5 + 0.5 - 1]
    )


def test_deepdmre_takes_the_steps_that_torch_would():
    learner = Trainer(spec_of("deepdmre", nodes=3, hidden=8, critic_rate=0.01)).learner
    actors, critic = copy.deepcopy(learner.actors), copy.deepcopy(learner.critic)
    for_actors, for_critic = Adam(actors.parameters(), 0.003), Adam(critic.parameters(), 0.01)
    for _ in range(5):
        batch = {name: torch.randn(64, 3) for name in ("worths", "next_worths", "rewards")}
        batch |= {name: torch.rand(64, 3).round() for name in ("able", "next_able", "actions")}
        learner.update(batch)

        state, able, actions = (
            state_of(batch["worths"], batch["able"], torch.cat),
            batch["able"],
            batch["actions"],
        )
        mu, own, cross, others, linear = (term.T for term in terms_of(actors, state))
        equilibrium = mu.detach().round()
        deviation = (actions - equilibrium) * able
        theirs, their_squares = (each.sum(1, keepdim=True) - each for each in (deviation, deviation**2))
        own_square = ((actions - mu) ** 2 - (equilibrium - mu) ** 2) * able
        advantage = linear * theirs - own * own_square - cross * deviation * theirs - others * their_squares
        next_value = critic(state_of(batch["next_worths"], batch["next_able"], torch.cat)).detach()
        target = batch["rewards"] + 0.5 * next_value
        for_critic.descend((target - critic(state) - advantage.detach()).square().mean())
        for_actors.descend((target - critic(state).detach() - advantage).square().mean())
    for ours, expected in (learner.actors, actors), (learner.critic, critic):
        torch.testing.assert_close(ours.state_dict(), expected.state_dict(), atol=1e-5, rtol=0)


def test_deepdmre_descends_eq_21_and_a_node_runs_its_own_actor():
    spec = spec_of("deepdmre", discount=0.5)
    trainer = Trainer(spec)
    learner, core = trainer.learner, new_core(spec, trainer, 1)
    with torch.no_grad():
        learner.critic[-1].weight.zero_()
        learner.critic[-1].bias.fill_(1.0)
    step = transition(
        worths=[0, 0], able=[0, 0], actions=[0, 0], rewards=[0.7, 0.1], next_worths=[0, 0], next_able=[1, 0]
    )
    batch = {name: torch.from_numpy(column) for name, column in step.items()}
    first = learner.update(batch)
    assert first == pytest.approx(((0.7 + 0.5 - 1) ** 2 + (0.1 + 0.5 - 1) ** 2) / 2)
    assert learner.update(batch) < first

    core.apply_feedback(trainer.train(1, {**step, "able": np.ones((1, 2), np.float32)})[0][1])
    worths, able = torch.rand(3, 2), torch.ones(3, 2)
    mu, own, *_ = terms_of(learner.actors, state_of(worths, able, torch.cat))
    gain = (own * mu.square() - own * (1 - mu).square())[1].detach().numpy()
    assert core.models["actor"](worths.numpy(), able.numpy())[0] == pytest.approx(gain, abs=1e-5)


@pytest.mark.parametrize("name", LEARNERS)
def test_a_grid_gives_the_networks_utilities_and_follows_new_weights(name):
    spec = spec_of(name, cache=10, slot=50, grid=64)
    trainer = Trainer(spec)
    core = new_core(spec, trainer, 0)
    policy, keys = core.policy, [str(number) for number in range(10)]
    core.directory.add("1", 1)
    for number in np.random.default_rng(1).zipf(1.3, 200) % 30:
        request(core, str(number))
    before = policy._value(keys)
    for report in [content for _, kind, content in core.outbox if kind == REPORT]:
        core.apply_feedback(trainer.train(0, report)[0][1])
    worths = policy._worths([policy.popularity.share(key) for key in keys])
    exact = policy.utilities(worths, [0b11 if key == "1" else 0b01 for key in keys])
    assert policy._value(keys) != before
    assert list(policy._value(keys).values()) == pytest.approx(exact, abs=0.005)
    assert len(policy._tables) == (1 if name == "qlearning" else 2)


def test_a_grid_values_a_resident_whose_count_has_decayed_to_nothing():
    spec = spec_of("qlearning", cache=10, slot=50, grid=8, half_life=1)
    core = new_core(spec, Trainer(spec), 0)
    for key in "old", *["new"] * 1500:
        request(core, key)
    assert core.policy.popularity.share("old") == 0
    assert math.isfinite(core.policy._value(["old"])["old"])


def test_a_grid_out_of_range_is_refused():
    with pytest.raises(ValueError, match="grid must be from 0 to 64"):
        spec_of(grid=65)


def test_qlearning_can_be_rewarded_for_the_cost_of_all_and_still_shares_nothing():
    spec = spec_of("qlearning", slot=2, reward="system")
    core = new_core(spec, Trainer(spec), 0)
    for key in "aaaa":
        request(core, key)
    ((_, kind, report),) = core.outbox
    neighbours_cost = 2 ** float(report["worths"][0, 1])
    assert kind == REPORT
    assert report["rewards"] == pytest.approx(np.full((1, 2), math.exp(-(1 + neighbours_cost) / 2 / 4)))


def test_popularity_keeps_the_popular_within_its_bound():
    popularity = Popularity(tracked=100, half_life=50)
    for number in range(20_000):
        popularity.count(["hot", str(number)])
        assert len(popularity) <= 100
    assert popularity.share("hot") == pytest.approx(0.5, abs=0.01)
    assert popularity.share("unknown") < 0.02


@pytest.mark.parametrize("name", LEARNERS)
def test_it_beats_its_untrained_self(name):
    """The caches first fill with objects that never come back; then twenty favourites take nine tenths."""
    rng, count = np.random.default_rng(1), 6000
    favourite = (rng.random(count) < 0.9) & (np.arange(count) > 100)
    workload = workload_of(
        np.where(favourite, rng.integers(20, size=count), 20 + np.arange(count)), np.arange(count) % 2
    )
    costs = {}
    for frozen in True, False:
        entry = {"name": name, "slot": 20, "frozen": frozen}
        run = make_run(entry, nodes=2, cache=20, warmup="75%", inventory=PAPER_LINKS)
        costs[frozen] = cost_per_byte(run, simulate(run, workload))
    assert costs[False] < 0.5 * costs[True]
    assert costs[False] < 1.3  # the one-off requests alone cost 0.8


@pytest.mark.parametrize("name", [*LEARNERS, "iub"])
def test_it_goes_on_through_a_dead_node_and_a_lost_broker(name):
    events = [
        {"at_request": 500, "kill": "n1"},
        {"at_request": 900, "partition": "broker"},
        {"at_request": 1300, "heal": "broker"},
        {"at_request": 1500, "restart": "n1"},
    ]
    workload = {"zipf": {"objects": 300, "requests": 2500, "size": [1, 3000]}}
    log = simulate(make_run(name, cache=2500, workload=workload, events=events))
    assert name == "iub" or any(point.node == 1 and point.request > 1500 for point in log.learning)
    assert (log.outcome[1500:][log.workload.homes[1500:] == 1] == 0).any()


def test_a_large_newcomer_may_replace_more_than_the_shortlist():
    spec = spec_of(cache=200, epsilon=0.99)
    core = new_core(spec, Trainer(spec), 0)
    for number in range(200):
        request(core, str(number))
    for _ in range(20):
        request(core, "large", size=150)
    assert "large" in core.contents
    assert core.used == 200


def test_iub_on_one_node_is_beladys_rule_with_bypass():
    objects = [0, 1, 2, 0, 1, 3, 0, 3, 1, 3]
    log = simulate(make_run("iub", nodes=1, cache=2), workload_of(objects, times=[0] * 10))
    assert np.flatnonzero(log.outcome == 0).tolist() == [3, 4, 6, 7, 9]


def test_iub_keeps_an_object_for_a_neighbour_and_no_second_copy():
    objects, homes = [0, 1, 2, 1, 2, 1, 2], [0, 1, 0, 0, 1, 0, 1]
    log = simulate(make_run("iub", nodes=2, cache=1), workload_of(objects, homes))
    assert log.outcome.tolist() == [2, 2, 2, 1, 1, 1, 1]
