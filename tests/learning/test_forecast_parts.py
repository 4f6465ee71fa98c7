"""`forecast` on a node: its history, savings and reports, and what it does on a stale directory."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent_node.cluster import ORIGIN
from agent_node.core import SUMMARY, NodeCore
from agent_node.policies.forecast_parts import demand_history as columns
from agent_node.policies.forecast_parts.copy_savings import CopySavings
from agent_node.policies.forecast_parts.demand_history import DemandHistory
from agent_node.policies.forecast_parts.demand_reports import MOST_WATCHED, REPORT_EVERY, DemandReports
from agent_node.policies.forecast_parts.shortlist import Shortlist
from harness.simulation import make_run


def request(core, key):
    if core.lookup(key) != core.index:
        core.fetched(key, 1, ORIGIN)


def reporting_node(sent):
    return SimpleNamespace(learning=True, random=SimpleNamespace(random=float), report=sent.append)


def test_rates_follow_their_definition_across_eras():
    history, times = DemandHistory(10, 1, []), np.arange(7, 10_001, 7)
    for clock in range(1, 10_001):
        history.add_request(int(clock % 7 == 0), 1, 0.0, False)
    counts = np.exp((times[:, None] - 10_000) / columns.DECAYS).sum(0)
    covered = columns.DECAYS * (1 - np.exp(-10_000 / columns.DECAYS))
    (features,) = history.features(np.array([history.rows[1]]))
    assert features[columns.HERE] == pytest.approx(
        (counts + 0.05) / covered, rel=columns.UPKEEP_EVERY / 10_000
    )
    assert features[columns.AGE_HERE] == 10_000 - times[-1] + 1


def test_memory_is_bounded_and_a_scan_does_not_displace_the_hot():
    core = NodeCore(make_run({"name": "forecast", "history": 200}, nodes=1, cache=20).spec(), 0)
    for number in range(6000):
        request(core, f"hot{number % 30 // 3}" if number % 3 == 0 else f"once{number}")
    assert len(core.policy.history.table) < 2 * 256 + 100
    assert len(core.policy.history.rows) <= 200 + 20 + columns.UPKEEP_EVERY
    assert {f"hot{number}" for number in range(10)} <= core.contents.keys()


def test_reports_stay_bounded_when_nothing_is_requested_again():
    history, sent = DemandHistory(10**6, 1, []), []
    reports = DemandReports(reporting_node(sent), history)
    for mark in range(MOST_WATCHED + 3 * REPORT_EVERY):
        row = history.add_request(mark, 1, 0.0, True)
        reports.requested_here(mark)
        reports.sample_newcomer(row, history.features(row))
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
        core.policy._keepers(core.holders("x"), core.policy.history.requests_for(core.policy.rows["x"]))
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


@pytest.mark.parametrize("objective", ["bytes", "requests", "latency"])
def test_many_copies_are_valued_as_each_one_is(objective):
    links = {"peer": {"rtt": "5ms", "rate": "1Gbit"}, "origin": {"rtt": "50ms", "rate": "10Mbit"}}
    savings = CopySavings(make_run(inventory={"links": links}).inventory.cluster(), 0, objective, True)
    demand, sizes, requests = [[1.0, 5.0], [2.0, 1.0]], [10.0, 1e6], [[0, 2, 0], [4, 1, 9]]
    each = [savings.of_one(*demand[n], sizes[n], requests[n], ()) for n in range(2)]
    assert savings.of_only_copies(*map(np.array, (demand, sizes, requests))) == pytest.approx(each)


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


@pytest.mark.parametrize(("effort", "reports"), [(1, 8), (0.25, 2)])
def test_less_effort_means_fewer_reports_and_no_gaps(effort, reports):
    history, sent = DemandHistory(10, 1, []), []
    reporter = DemandReports(reporting_node(sent), history)
    reporter.effort = effort
    for _ in range(8 * REPORT_EVERY):
        row = history.add_request(7, 1, 0.0, True)
        reporter.requested_here(7)
        reporter.sample_newcomer(row, history.features(row))
    assert len(sent) == reports
    assert all(after["since"] == before["clock"] for before, after in pairwise(sent))


def test_a_summary_counts_each_of_its_repeats():
    history = DemandHistory(10, 2, [])
    history.hear(1, [7, 8, 7, 7], [1, 1, 2, 3])
    thrice, once = history.table[[history.rows[7], history.rows[8]]]
    assert thrice[columns.ANYWHERE] == pytest.approx(3 * once[columns.ANYWHERE])
    assert once[columns.ANYWHERE].all() and not thrice[columns.HERE].any()
    assert history.requests_for(history.rows[7]) == [0, 3]


def test_a_forgotten_objects_row_is_blank_for_the_next():
    history = DemandHistory(1, 2, [])
    for mark in range(3000):
        history.hear(1, [mark], [9])
    assert len(history.table) < 1000
    row = history.row(10**6)
    assert history.requests_for(row) == [0, 0]
    assert not history.table[row, columns.RATES].any()


def test_reviews_follow_the_caches_turnover(monkeypatch):
    reviews, due = [], Shortlist.due
    monkeypatch.setattr(Shortlist, "due", lambda *given: reviews.append(1) or due(*given))

    def reviews_when(popular_drift):
        """Nine in ten requests are for a window of 20 objects, which moves by one every so many."""
        core, random = NodeCore(make_run("forecast", nodes=1, cache=20).spec(), 0), np.random.default_rng(1)
        reviews.clear()
        for n, offset in enumerate(random.integers(20, size=5000)):
            request(core, f"hot{n // popular_drift + offset}" if n % 10 else f"once{n}")
        return len(reviews)

    assert reviews_when(popular_drift=5) > 1.5 * reviews_when(popular_drift=10**6)
