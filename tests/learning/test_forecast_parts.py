"""The pieces of `forecast`: its history, savings, training data, and what it does on a stale directory."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from agent_node.cluster import ORIGIN
from agent_node.core import SUMMARY, NodeCore
from agent_node.policies.forecast_parts import demand_history as columns
from agent_node.policies.forecast_parts.copy_savings import CopySavings
from agent_node.policies.forecast_parts.demand_history import DemandHistory
from agent_node.policies.forecast_parts.demand_reports import MOST_WATCHED, REPORT_EVERY, DemandReports
from agent_node.policies.forecast_parts.shortlist import Shortlist
from agent_node.policies.forecast_parts.single_forecast import SPANS, SingleForecast
from harness.simulation import make_run
from orchestrator.training.forecast import DemandNetwork
from orchestrator.training.forecast_parts.waiting_times import WaitingTimes
from orchestrator.training.learner import weights_of


def request(core, key):
    if core.lookup(key) != core.index:
        core.fetched(key, 1, ORIGIN)


def test_rates_follow_their_definition_across_eras():
    history, times = DemandHistory(10, 1, []), np.arange(7, 10_001, 7)
    for clock in range(1, 10_001):
        history.add_request(int(clock % 7 == 0), 1, 0.0, False)
    counts = np.exp((times[:, None] - 10_000) / columns.DECAYS).sum(0)
    covered = columns.DECAYS * (1 - np.exp(-10_000 / columns.DECAYS))
    (features,) = history.features(np.array([history.rows[1]]))
    assert features[columns.HERE] == pytest.approx((counts + 0.05) / covered, rel=0.01)
    assert features[columns.AGE_HERE] == 10_000 - times[-1] + 1


def test_memory_is_bounded_and_a_scan_does_not_displace_the_hot():
    core = NodeCore(make_run({"name": "forecast", "history": 200}, nodes=1, cache=20).spec(), 0)
    for number in range(6000):
        request(core, f"hot{number % 30 // 3}" if number % 3 == 0 else f"once{number}")
    assert len(core.policy.history.table) < 2 * 256 + 100
    assert len(core.policy.history.rows) <= 200 + 20 + 1
    assert {f"hot{number}" for number in range(10)} <= core.contents.keys()


def test_reports_stay_bounded_when_nothing_is_requested_again():
    history, sent = DemandHistory(10**6, 1, []), []
    node = SimpleNamespace(learning=True, random=SimpleNamespace(random=float), report=sent.append)
    reports, features = DemandReports(node, history), np.ones((1, columns.FEATURES), np.float32)
    for mark in range(MOST_WATCHED + 3 * REPORT_EVERY):
        row = history.add_request(mark, 1, 0.0, True)
        reports.requested_here(mark)
        reports.sample_newcomer(row, features)
    gaps = [after["since"] != before["clock"] for before, after in pairwise(sent)]
    assert sum(gaps) == 1  # which tells the trainer to stop waiting too
    assert max(map(len, reports._watched)) < 4 * REPORT_EVERY


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 2), st.booleans()), max_size=30))
def test_one_holder_always_values_its_copy_as_the_last(steps):
    """Three nodes hold an object and know it. Their summaries come late, or never."""
    spec = make_run({"name": "forecast", "share_every": 1}, cache=1).spec()
    cores = [NodeCore(spec, index) for index in range(3)]
    for core in cores:
        request(core, "x")
        for other in cores:
            core.directory.add("x", other.index)
    for index, delivered in steps:
        request(cores[index], "x")
        _, kind, summary = cores[index].outbox.pop(0)
        if delivered and kind == SUMMARY:
            for other in cores[:index] + cores[index + 1 :]:
                other.policy.on_summary(index, summary)
    counted_on = [
        core.policy._keepers(core.holders("x"), core.policy.history.requests[core.policy.rows["x"]].tolist())
        for core in cores
    ]
    assert () in counted_on


def test_under_pressure_one_of_two_copies_goes_and_the_other_stays():
    spec = make_run({"name": "forecast", "share_every": 1}, nodes=2, cache=1).spec()
    cores = [NodeCore(spec, index) for index in range(2)]

    def both_request(keys):
        for core, key in zip(cores, keys, strict=True):
            request(core, key)
        for core, other in zip(cores, cores[::-1], strict=True):
            core.directory.add("x", other.index)  # and no directory update ever tells of an eviction
            for _, kind, content in core.outbox:
                if kind == SUMMARY:
                    other.policy.on_summary(core.index, content)
            core.outbox.clear()

    for _ in range(40):
        both_request("xx")
        both_request("ab")
    assert sum("x" in core.contents for core in cores) == 1


def test_savings_use_each_links_cost_and_who_can_reach_whom():
    nodes = {"a": {}, "b": {"neighbours": ["a", "c"]}, "c": {"neighbours": []}}
    links = {"pairs": [{"from": "a", "to": "b", "cost": 2}, {"from": "origin", "to": "b", "cost": 9}]}
    cluster = make_run(inventory={"nodes": nodes, "links": links}).inventory.cluster()
    savings, requests = CopySavings(cluster, 0, "bytes", True), [0, 2, 0]  # b has 3/4 of the others' demand
    expected = {(): 5 + 4 * 0.75 * (9 - 2), (1,): 1, (2,): 1}
    for keepers, worth in expected.items():
        assert savings.of_one(1, 5, 10, requests, keepers) == pytest.approx(worth)
        many = savings.of_many(np.array([[1.0, 5]]), np.array([10]), np.array([requests]), {0: keepers})
        assert many == pytest.approx([worth])


@pytest.mark.parametrize(
    ("shortfall", "worth", "victims"),
    [(5, 0.5, None), (5, 1.5, {"a"}), (12, 9, {"a", "c"}), (50, 9, {"big"}), (115, 2.5, None)],
)
def test_victims_are_cheap_and_no_more_than_needed(shortfall, worth, victims):
    shortlist = Shortlist(1000, {"a": 10, "big": 100, "c": 10})
    shortlist.worth = {"a": 1, "big": 2, "c": 3}
    chosen = shortlist.victims(shortfall, worth)
    assert (chosen and set(chosen)) == victims


def test_a_large_newcomer_can_displace_more_than_one_review_covers():
    core = NodeCore(make_run("forecast", nodes=1, cache=1000).spec(), 0)
    for number in range(1000):
        request(core, str(number))
    for _ in range(5):
        if core.lookup("large") == ORIGIN:
            core.fetched("large", 900, ORIGIN)
    assert "large" in core.contents
    assert len(core.contents) == 101


def report(since, clock, samples=(), events=()):
    return {
        "since": since,
        "clock": clock,
        "samples": np.array(samples, np.uint32).reshape(-1, 2),
        "features": np.zeros((len(samples), 1), np.float16),
        "events": np.array(events, np.uint32).reshape(-1, 3),
    }


def test_a_wait_ends_at_the_next_request_or_where_a_report_was_lost():
    waits = WaitingTimes(1, 1, 1)

    def labels():
        _, waited, requested = waits.draw(1, np.random.default_rng(0))
        return waited[0].tolist(), requested[0].tolist()

    waits.add(0, report(0, 100, samples=[(7, 10)], events=[(7, 10, 0)]))  # the request that was sampled
    assert labels() == ([10, 10], [False, False])
    waits.add(0, report(100, 200, events=[(7, 50, 1)]))
    assert labels() == ([110, 60], [False, True])
    waits.add(0, report(300, 400, events=[(7, 5, 0)]))
    assert labels() == ([110, 60], [False, True])
    waits.add(0, report(400, 500, samples=[(8, 0)]))
    waits.add(0, report(500, 600, samples=[(9, 1)], events=[(8, 20, 0)]))  # 8 has made room for 9
    assert labels() == ([1, 1], [False, False])


def test_demand_is_the_hazard_when_that_is_steady_and_leans_to_soon_when_it_is_not():
    network = DemandNetwork()
    fading = torch.logspace(-2, -5, SPANS)
    network.hazards = lambda _: torch.cat([torch.full((SPANS,), 0.002), fading])[None]
    (steady, near), (_, far) = (network(None, torch.tensor([[rate]]))[0].tolist() for rate in (1.0, 1e-4))
    assert steady == pytest.approx(0.002)
    assert far < near == pytest.approx(0.01)


@pytest.mark.parametrize("spread", [0.1, 3])  # the larger reaches the limits of the correction
def test_a_single_forecast_is_the_networks(spread):
    torch.manual_seed(1)
    network = DemandNetwork().requires_grad_(False)
    for parameter in network.correction.parameters():
        parameter.normal_(std=spread)
    features = (network.centre + torch.randn(50, columns.FEATURES)).exp()
    single = SingleForecast(weights_of(network))
    for discount in 1e-5, 1e-2:
        ours = [single(row, discount) for row in features.numpy()]
        assert np.allclose(ours, network(features, torch.full((1, 1), discount)), rtol=2e-3, atol=0)


def test_a_long_run_reports_more_seldom_and_without_gaps(monkeypatch):
    monkeypatch.setattr("agent_node.policies.forecast_parts.demand_reports.EASE_AFTER", 4 * REPORT_EVERY)
    history, sent = DemandHistory(10, 1, []), []
    node = SimpleNamespace(learning=True, random=SimpleNamespace(random=float), report=sent.append)
    reports = DemandReports(node, history)
    for _ in range(18 * REPORT_EVERY):
        reports.sample_newcomer(
            history.add_request(7, 1, 0.0, True), np.ones((1, columns.FEATURES), np.float32)
        )
        reports.requested_here(7)
    assert [report["clock"] // REPORT_EVERY for report in sent] == [1, 2, 3, 4, 6, 8, 9, 12, 15, 18]
    assert all(after["since"] == before["clock"] for before, after in pairwise(sent))
