import math

import numpy as np
import pytest
import torch

from agent_node import wire
from agent_node.core import PREFETCH, REPORT, SUMMARY, NodeCore
from agent_node.policies.macocache import margins
from agent_node.policies.parts.active_set import ActiveSet
from agent_node.policies.parts.periodic import SILENT_PERIODS, neighbour_weights
from harness.simulation import cost_per_byte, make_run, simulate, workload_of
from orchestrator.training.macocache import actor_loss, advantages, log_probabilities
from orchestrator.training.trainer import Trainer
from tests.support.learning import new_core, request

# Latency counts in tens of ms here. So at n0 a request to n1 costs 2 + 2·1, and one to the origin 10 + 2·5.
PAIRS = {("n0", "n1"): "20ms", ("n0", "n2"): "40ms", ("n1", "n2"): "80ms"}
LINKS = {
    "origin": {"rtt": "100ms"},
    "pairs": [{"between": list(ends), "rtt": rtt} for ends, rtt in PAIRS.items()],
}


def start(name="macocache", cache=2, **options):
    entry = {"name": name, "period": 10, "active": 4, **options}
    spec = make_run(entry, cache=cache, inventory={"links": LINKS}).spec()
    trainer = Trainer(spec)
    return trainer, new_core(spec, trainer, 0)


def ask(core, now, key, **how):
    core.now = now
    request(core, key, **how)


def summary(time, key, demand=0, reward=0, held=0, policy=0):
    return {"time": time, "keys": key, "rows": np.array([[1, demand, reward, held, policy]], float)}


def sent(core, kind):
    return [wire.decode(wire.encode(content)) for _, what, content in core.outbox if what == kind]


def worked_report(name, **options):
    trainer, core = start(name, **options)
    ask(core, 0, "a")
    ask(core, 1, "b")
    ask(core, 10, "a")  # both fit, so both are ordered from the origin: 2·5 each. This request missed: 20
    ask(core, 11, "b", source=1)  # its prefetch is not here yet: 4
    ask(core, 12, "b")
    core.policy.on_summary(2, summary(15, "b", demand=3, reward=-6, held=1, policy=0.5))
    ask(core, 20, "a")
    core.policy.on_summary(1, summary(15, "a", demand=1, reward=-8))  # late, but it is of the same period
    ask(core, 30, "a")
    (report,) = sent(core, REPORT)
    return trainer, core, report


@pytest.mark.parametrize(
    ("name", "options", "rewards"),
    [
        ("macocache", {"history": 1}, [-30 - 0.75 * 8, -14 - 0.5 * 6, 0, 0]),
        ("jal", {"report_every": 1}, [-30 - 0.75 * 8, -14 - 0.5 * 6, 0, 0]),
        ("drl", {"history": 1}, [-30, -14, 0, 0]),
    ],
)
def test_reward_is_eq_18_with_the_neighbours_weighted_by_eq_13(name, options, rewards):
    assert worked_report(name, **options)[2]["rewards"] == pytest.approx(np.array([rewards]))


def test_macocache_sees_its_neighbours_and_drl_only_itself():
    _, core, report = worked_report("macocache", history=1)
    assert np.expm1(report["states"][1, 1]) == pytest.approx([2, 1, 3, 1.5, 1, 0.5, 0.5])
    assert sent(core, SUMMARY)[1]["rows"].tolist() == [[1, 1, -30, 1, 1], [1, 2, -14, 1, 1]]
    _, core, report = worked_report("drl", history=1)
    assert np.expm1(report["states"][1, 1]) == pytest.approx([2, 1])
    assert not sent(core, SUMMARY)


def test_alike_links_weigh_neighbours_against_the_origin():
    links = {"peer": {"rtt": "10ms"}, "origin": {"rtt": "50ms"}}
    cluster = make_run(inventory={"links": links}).spec().cluster
    assert neighbour_weights(cluster, 0) == pytest.approx({1: 0.8, 2: 0.8})


def test_advantage_is_eq_14():
    values = torch.tensor([[-4.0], [-2.0], [-6.0]])
    assert advantages(torch.tensor([[-1.0], [-3.0]]), values, 0.5).tolist() == [[2.0], [-4.0]]


def test_actor_gradient_is_eq_15():
    # At margin 0, p = 1 − 1/e, and d log p is 1/(e − 1). Half of any change only moves the cut.
    logits = torch.zeros(1, 2, requires_grad=True)
    taken = {
        "logits": torch.zeros(1, 2),
        "margins": torch.zeros(1, 2),
        "actions": torch.tensor([[True, False]]),
    }
    actor_loss(logits, taken, torch.tensor([[2.0, -1.0]]), entropy_weight=0).backward()
    step = (2 / (math.e - 1) - 1) / 2
    assert (-logits.grad[0]).tolist() == pytest.approx([step, -step], rel=1e-4)


def test_the_probabilities_are_those_of_gumbel_top_k():
    rng, logits = np.random.default_rng(0), np.array([2.0, 1.0, 0.0, 0.0, -1.0])
    held, predicted = [], []
    for scores in logits + rng.gumbel(size=(4000, 5)):
        held.append(scores >= np.sort(scores)[-2])
        predicted.append(margins(logits, scores, held[-1], np.ones(5, bool)))
    probability = log_probabilities(torch.tensor(np.array(predicted)))[0].exp().mean(0)
    assert probability.numpy() == pytest.approx(np.mean(held, 0), abs=0.02)


def test_the_node_steps_through_the_lstm_that_the_trainer_unrolls_and_both_clear_a_slot_that_changes_object():
    trainer, core = start(active=2, cache=1, history=8)
    for period, keys in enumerate(["aab", "aab", "a", "aaccc", "ac", "ac", "a", "a", "a", "a"]):
        for key in keys:
            ask(core, 10 * period, key)
    actor, blank = trainer.learner.agents[0].actor, torch.zeros(1, 2, 16)
    reports = [{name: torch.from_numpy(part) for name, part in each.items()} for each in sent(core, REPORT)]
    states, logits, fresh = (
        torch.cat([report[name][:-1] for report in reports]) for name in ("states", "logits", "fresh")
    )
    assert fresh.nonzero().tolist() == [[0, 0], [0, 1], [3, 1]]  # c takes the slot of b
    unrolled, _ = actor.unroll(states[:-1], (blank, blank), leaving=fresh[1:])
    assert unrolled[~fresh[1:]].tolist() == pytest.approx(logits[:-1][~fresh[1:]].tolist(), abs=1e-4)
    from_nothing, *_ = actor(states[3], blank[0], blank[0])
    assert logits[3, 1].item() == pytest.approx(from_nothing[1].item(), abs=1e-4)
    assert logits[3, 0].item() != pytest.approx(from_nothing[0].item(), abs=1e-2)


@pytest.mark.parametrize(("networks", "answered"), [("shared", [0, 1, 2]), ("own", [0])])
def test_an_update_goes_to_the_nodes_that_use_those_networks(networks, answered):
    trainer, core, report = worked_report("macocache", history=1, networks=networks)
    answers = trainer.train(0, report)  # every object fits, so there was no choice to learn from
    assert [node for node, _ in answers] == answered
    core.apply_feedback(answers[0][1])
    assert core.updates == 1


def test_jal_averages_rewards_by_joint_action_and_follows_objects_between_rows():
    trainer, core = start("jal", active=2)
    steps = {
        "tags": np.array([[7, 9], [7, 9], [9, 7], [5, 7]]),
        "actions": np.array([[0, 0], [0, 1], [0, 1], [0, 1]], bool),
        "others": np.array([[0, 0], [0, 0], [0, 0], [1, 2]], np.uint8),
        "rewards": np.array([[-20, -1], [-40, -1], [-1, -10], [-4, -2]], np.float32),
    }
    core.apply_feedback(trainer.train(0, steps)[0][1])
    assert core.models["table"].weights["values"].tolist() == [
        [[0, -4, 0], [0, 0, 0]],
        [[-30, 0, 0], [-10, 0, -2]],
    ]
    (gain,) = core.models["table"](np.array([1]), np.array([[0.5, 0, 0.5]], np.float32))
    assert gain == pytest.approx([0.5 * 20 - 0.5 * 2])


def test_jal_pairs_a_reward_with_what_the_neighbours_held_in_that_period():
    _, core = start("jal", report_every=1)
    ask(core, 0, "a")
    core.policy.on_summary(1, summary(5, "a"))  # n1 ends its periods before this node, and n2 after it
    ask(core, 10, "a")
    core.policy.on_summary(2, summary(5, "a", held=1))
    core.policy.on_summary(1, summary(15, "a", held=1))  # not for the period from 10, but for the next
    ask(core, 20, "a")
    ask(core, 30, "a")
    (report,) = sent(core, REPORT)
    assert report["others"][:, 0].tolist() == [1, 2]


def test_an_object_in_demand_takes_the_slot_of_a_faded_one():
    active = ActiveSet(2)
    for period, demand in enumerate([{"steady": 5, "old": 2}, {"steady": 5, "rare": 1}, {"new": 3}]):
        keys = list(demand)
        active.refresh(keys, active.slots_of(keys), np.ones(len(keys)), np.array([*demand.values()]), period)
    assert (active.keys, active.since.tolist()) == (["steady", "new"], [0, 2])


def test_a_silent_neighbours_copies_are_forgotten():
    _, core = start(history=1)
    ask(core, 0, "a")
    core.policy.on_summary(1, summary(5, "a", held=1))
    for period in range(1, SILENT_PERIODS + 5):
        ask(core, 10 * period, "a")
    copies = [report["states"][0, 0, 4] > 0 for report in sent(core, REPORT)]
    assert copies == [True] * (SILENT_PERIODS + 1) + [False]


def test_a_flood_of_new_objects_leaves_memory_bounded():
    _, core = start(cache=10**6)
    for number in range(6000):
        ask(core, number / 10, str(number % 50 if number % 3 else number))
        core.policy.on_summary(1, summary(core.now, f"theirs-{number}", demand=9))
        for _, kind, key in core.outbox:
            if kind not in (REPORT, SUMMARY):
                core.store(key, 1)
        assert all(len(message["rows"]) < 50 for message in sent(core, SUMMARY))
        core.outbox.clear()
    assert len(core.contents) <= 3 * 4


def test_it_stops_learning_after_train_for():
    _, core = start(history=1, train_for=45)
    for now in range(0, 200, 10):
        ask(core, now, "a")
    assert len(sent(core, REPORT)) == 2


def fetched_ahead(periods, heard=None, **options):
    """What `periodic`, with room for one object, holds once it has fetched ahead for each period."""
    entry = {"name": "periodic", "period": 10, "active": 4, **options}
    core, placed = NodeCore(make_run(entry, cache=1, inventory={"links": LINKS}).spec(), 0), []
    for period, keys in enumerate([*periods, "z"]):
        for key in keys:
            ask(core, 10 * period, key)
        if heard:
            core.policy.on_summary(1, summary(10 * period + 5, **heard))
        for key in [key for _, kind, key in core.outbox if kind == PREFETCH]:
            core.store(key, 1)
        placed += core.contents
        assert not sent(core, REPORT)
        core.outbox.clear()
    return "".join(placed)


@pytest.mark.parametrize(("rank", "placed"), [("recency", "bab"), ("frequency", "aab")])
def test_periodic_lru_and_lfu_count_objects_that_they_do_not_hold(rank, placed):
    assert fetched_ahead(["aaab", "bba", "bb"], rank=rank) == placed


def test_periodic_saving_leaves_to_a_neighbour_what_it_holds_and_fetches_what_it_lacks():
    assert fetched_ahead(["aaabb"]) == "a"
    assert fetched_ahead(["aaabb"], {"key": "a", "held": 1}) == "b"
    assert fetched_ahead(["aaabb"], {"key": "c", "demand": 9}) == "c"
    assert fetched_ahead(["aaabb"], {"key": "a", "held": 1}, rank="own-saving") == "a"


def run_on_favourites(name, **entry):
    """Two nodes with two places each, and four objects in nine tenths of the requests."""
    rng, count = np.random.default_rng(1), 9000
    objects = np.where(rng.random(count) < 0.9, rng.integers(4, size=count), rng.integers(4, 24, count))
    options = {"period_requests": 15, "active": 24, **({} if name == "jal" else {"history": 4})}
    run = make_run({"name": name, **options, **entry}, nodes=2, cache=2, warmup="80%")
    log = simulate(run, workload_of(objects, np.arange(count) % 2))
    return cost_per_byte(run, log), log


@pytest.mark.parametrize("name", ["macocache", "drl", "jal"])
def test_it_beats_its_untrained_self(name):
    trained, log = run_on_favourites(name)
    assert trained < 0.75 * run_on_favourites(name, frozen=True)[0]
    assert log.prefetches


@pytest.mark.parametrize("name", ["macocache", "jal"])
def test_it_learns_on_through_a_dead_node_and_a_lost_broker(name):
    events = [
        {"at_request": 500, "kill": "n1"},
        {"at_request": 900, "partition": "broker"},
        {"at_request": 1300, "heal": "broker"},
        {"at_request": 1500, "restart": "n1"},
    ]
    entry = {"name": name, "period_requests": 20, "active": 32}
    workload = {"zipf": {"objects": 100, "requests": 4000, "size": [1, 3000]}}
    log = simulate(make_run(entry, cache=2500, workload=workload, events=events))
    assert any(point.node == 1 and point.request > 1500 for point in log.learning)
